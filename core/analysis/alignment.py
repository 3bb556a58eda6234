"""Fitting the gain, offset and delay with which a reference shows a signal."""

from dataclasses import dataclass

import numpy as np

from core.analysis.interpolation import taps_for
from core.arrays import Array, Bools, Floats

MAX_DELAY = 64
"""Samples, either way."""

_SINC_REACH = 16  # good to 0.4 of the rate, and short enough for bursts
REACH = MAX_DELAY + _SINC_REACH + 1
"""Samples on each side that a sample's comparison can depend on."""

_FITTED = 4096  # samples
_LEAST = 32
_GUESSES = 64
_AS_GOOD = 1.03  # mean squares that are closer than this do not tell two delays apart
_SMOOTHER = 1.25  # interpolating alone can take this much off the noise of a reference
_OUTLIER_SIGMAS = 4.0
_VAGUEST = 0.3  # of the signal's rms; a reference with more error does not follow it


@dataclass(frozen=True, slots=True)
class Alignment:
    """The reference reads `gain`·(the signal's parts, `delay` samples earlier) + `offset`.

    Attributes:
        gain: (axes, axes).
        offset: (axes,) volts.
        sigma: What is left of the difference, wrong samples aside; volts rms at the input, for
            each part.
        delay_known: False if another delay fits as well, as it does for one complex tone.
    """

    gain: Floats
    offset: Floats
    delay: float = 0.0
    sigma: float = 0.0
    delay_known: bool = False

    @property
    def mean_gain(self) -> float:
        """Of I and Q together. It is negative for a real reference that is inverted."""
        determinant = float(np.linalg.det(self.gain))
        return determinant if len(self.gain) == 1 else abs(determinant) ** 0.5

    def signal(self, reference: Floats) -> Array:
        """The signal that consecutive (axes, n) readings show. NaN where they do not reach."""
        parts = np.linalg.inv(self.gain) @ (_advanced(reference, self.delay) - self.offset[:, None])
        signal: Array = parts[0] + 1j * parts[1] if len(parts) == 2 else parts[0]
        return signal


def align(values: Array, reference: Floats, wrong_by: float) -> Alignment | None:
    """Fit consecutive (axes, n) readings of a reference to a signal; None if they do not follow it.

    Both may hold NaN. Most of the `values` may be wrong, if each of those is off by more than
    `wrong_by` volts.
    """
    span = _liveliest(reference)
    parts, reference = (
        np.array([values.real, values.imag])[: len(reference), span],
        reference[:, span],
    )
    right = np.isfinite(parts).all(axis=0)
    for _ in range(2):  # the wrong samples are known only once the delay roughly is
        delay, known = _best_delay(np.where(right, parts, np.nan), reference)
        seen = _advanced(reference, delay)
        right = _consensus(parts, seen, wrong_by)
        if np.count_nonzero(right) < _LEAST:
            return None
    spread = parts[:, right].std(axis=1).max()
    for _ in range(6):  # a coarse reference has errors of its own beyond `wrong_by`
        solution: Array = np.linalg.lstsq(_with_ones(parts[:, right]).T, seen[:, right].T)[0].T
        gain, offset = solution[:, :-1], solution[:, -1]
        if not np.linalg.cond(gain) < 100:
            return None
        errors = np.linalg.solve(gain, seen - offset[:, None]) - parts
        sigma = float(np.sqrt(np.mean(errors[:, right] ** 2)))
        usual = 1.4826 * np.median(np.abs(errors[:, right]))
        right = np.abs(errors).max(axis=0) < max(wrong_by, _OUTLIER_SIGMAS * usual)
    return Alignment(gain, offset, delay, sigma, known) if sigma < _VAGUEST * spread else None


def _liveliest(reference: Floats) -> slice:
    last = max(reference.shape[1] - _FITTED, 0)
    starts = [*range(0, last, _FITTED), last]
    parts = (reference[0, start : start + _FITTED] for start in starts)
    readings = (part[np.isfinite(part)] for part in parts)
    start = starts[
        int(np.argmax([each.var() * len(each) if len(each) else 0 for each in readings]))
    ]
    return slice(start, start + _FITTED)


def _advanced(reference: Floats, delay: float) -> Floats:
    whole, count = int(np.floor(delay)), reference.shape[1]
    if delay == 0:
        return reference
    padded = np.pad(reference, [(0, 0), (REACH, REACH)], constant_values=np.nan)
    if delay != whole:
        taps = taps_for(delay - whole, _SINC_REACH)
        padded = np.array([np.convolve(row, taps, "same") for row in padded])
    return padded[:, REACH + whole : REACH + whole + count]


def _with_ones(parts: Floats) -> Floats:
    return np.vstack([parts, np.ones(parts.shape[1])])


def _best_delay(parts: Floats, reference: Floats) -> tuple[float, bool]:
    """The shortest delay that fits as well as any, and whether its neighbours fit worse."""
    from scipy.optimize import minimize_scalar  # slow to import, and most benches never need it

    def misfit(delay: float) -> float:
        both = np.vstack([parts, _advanced(reference, delay)])
        both = both[:, np.isfinite(both).all(axis=0)]
        if both.shape[1] < _LEAST:
            return 1e100
        cov, axes = np.cov(both), len(parts)
        explained = cov[axes:, :axes] @ np.linalg.pinv(cov[:axes, :axes]) @ cov[:axes, axes:]
        return float(np.trace(cov[axes:, axes:] - explained) + 1e-12 * np.trace(cov[axes:, axes:]))

    def refined(whole: int) -> float:
        bounds = max(whole - 1, -MAX_DELAY), min(whole + 1, MAX_DELAY)
        return float(minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-4}).x)

    def first_as_good(delays: list[float], margin: float) -> float:
        misfits = np.array([misfit(delay) for delay in delays])
        return delays[int(np.argmax(misfits <= margin * misfits.min()))]

    whole = int(first_as_good(sorted(range(-MAX_DELAY, MAX_DELAY + 1), key=abs), _AS_GOOD))
    # A tone fits again a period later, so a short fractional delay gets its turn first.
    finer = [first_as_good([near, refined(near)], _SMOOTHER) for near in (0, whole)]
    delay = first_as_good(finer, _SMOOTHER if finer[1] % 1 else _AS_GOOD)
    beside = min(misfit(other) for other in (delay - 1, delay + 1) if abs(other) <= MAX_DELAY)
    return delay, beside > _AS_GOOD**2 * misfit(delay)


def _consensus(parts: Floats, seen: Floats, tolerance: float) -> Bools:
    """The most samples that lie within `tolerance` of one line through a few of them."""
    usable = np.flatnonzero(np.isfinite(parts).all(axis=0) & np.isfinite(seen).all(axis=0))
    agreeing = np.zeros(parts.shape[1], bool)
    if len(usable) < _LEAST:
        return agreeing
    basis, wanted = _with_ones(seen[:, usable]).T, parts[:, usable].T
    # Drawn from the larger readings mostly, because silence fits any gain.
    size = np.abs(basis - np.median(basis, axis=0)).sum(axis=1) + 1e-30
    drawn = np.random.default_rng(0).choice(
        len(usable), (_GUESSES, len(parts) + 2), p=size / size.sum()
    )
    errors = np.abs(basis @ (np.linalg.pinv(basis[drawn]) @ wanted[drawn]) - wanted).max(axis=2)
    best = np.minimum(errors, tolerance).sum(axis=1).argmin()
    agreeing[usable] = errors[best] < tolerance
    return agreeing
