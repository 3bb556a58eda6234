"""Choosing the moduli to build."""
