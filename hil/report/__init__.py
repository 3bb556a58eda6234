"""Turning findings into plots, CSV files and a page."""
