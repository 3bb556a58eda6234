"""Decoders: from one sample's readings to its value."""
