"""Spectra, envelopes, interpolation and confidence intervals."""
