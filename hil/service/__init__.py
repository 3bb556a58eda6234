"""The service that publishes a bench: its threads, commands and previews."""
