"""Writing samples to files."""
