"""Procedures for a bench: check, calibrate and sweep."""
