"""Measuring a bench's ADCs from a capture.

docs/calibration.md describes the behaviour. There are three entry points: `fitting` for a slow
tone, `any_signal` for an unknown signal, and `following` for self-calibration on a stream.

Terms used in this package:
    blind: Of a fit: the signal is not known.
    pivot: The sample at which a blind fit starts.
    edges: The lowest and the highest level of an ADC's output, where it folds.
    held out: Of samples: not used for the fit, so that they can test it.
"""
