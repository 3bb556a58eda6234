"""Blocks in motion: results, events, buffers, and reading a device."""
