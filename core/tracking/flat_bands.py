"""The models with which a signal that spans many periods is probed, before one can be learned."""

from functools import lru_cache

import numpy as np

from core.tracking.board import Record
from core.tracking.signal_model import SignalModel, flat_band

MOST_CHOICES = 1e12
"""Beyond this, the widest beam finds nothing."""

_BANDS = (1 / 512, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 6, 1 / 4, 1 / 3)  # shares of the rate
_POWERS = (1, 4, 16, 64, 256)  # periods rms; a model within a factor of 2 finds a lock
_CELL_SIGMAS = 11.0  # each band allows for the noise at which the period is this many errors
_QUIETEST = 2e-5  # periods; no board has less noise
_FINE = 8  # M over the noise that is allowed for several ADCs, whose outliers that then shows


def flat_bands(board: Record, stated: float | None) -> list[SignalModel]:
    """Those of the `stated` share of the rate come first, and then the others by their cost."""
    period, axes = abs(board["period"]), int(board["axes"])
    half = float(board["half"] / period)
    powers = tuple(each for each in _POWERS if each == 1 or each < half)
    noise = 1.0 if board["adcs"] == axes else float(board["scale"] / period) / _FINE
    models = _bank(_BANDS, powers, axes, noise)
    if stated:  # with a peak of 3.5 rms, as noise has
        own = flat_band(stated, round(half / 3.5, 1) + 0.1, float(f"{board['noise'] / period:.1g}"))
        models = (
            [own] * (_CELL_SIGMAS * own.error < 2) + _bank((stated,), powers, axes, noise) + models
        )
    return [SignalModel(model.taps, model.variance * period**2) for model in models]


def choices(model: SignalModel, period: float, axes: int) -> float:
    """The number of plausible sequences of fold counts, before the predictor has its full reach."""
    each = np.maximum(1, 4 * np.sqrt(model.variance[1:9]) / period)
    return float(np.prod(each) ** axes)


@lru_cache(maxsize=16)
def _bank(
    bands: tuple[float, ...], powers: tuple[int, ...], axes: int, noise: float
) -> list[SignalModel]:
    """In periods."""
    models = [model for band in bands for rms in powers if (model := _noisiest(band, rms, noise))]
    models = [model for model in models if choices(model, 1.0, axes) < MOST_CHOICES]
    return sorted(models, key=lambda model: choices(model, 1.0, axes))


def _noisiest(band: float, rms: float, most: float) -> SignalModel | None:
    """The band in the most noise that it can be followed in, up to `most`; in periods."""
    noise = 1 / _CELL_SIGMAS
    for _ in range(5):  # the error grows as this power of the noise (Kolmogorov and Szegő)
        excess = flat_band(band, rms, noise).error * _CELL_SIGMAS
        noise = max(noise / excess ** (1 / max(1 - 2 * band, 0.2)), _QUIETEST)
    model = flat_band(band, rms, min(noise, most))
    return model if model.error * _CELL_SIGMAS < 2 else None
