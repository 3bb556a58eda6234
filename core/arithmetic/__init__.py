"""Gaussian integers, remainders, and sets of moduli."""
