"""Measuring a bench's ADCs from a capture."""
