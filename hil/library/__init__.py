"""The functions that `sradc` exports. The commands call them too."""
