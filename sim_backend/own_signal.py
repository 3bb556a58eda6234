"""A user's own signal in volts, as a stimulus: an array, a function of time, or a .npy file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from core import InputError
from core.arrays import Array

_SEEN_FOR_THE_PEAK = 1 << 20  # samples of a function


@dataclass(frozen=True, eq=False)
class OwnSignal:
    """As it was given. An array is copied, so that a later change to it has no effect."""

    name: str
    given: Array | Callable[[Array], Any]

    @classmethod
    def of(cls, given: Any) -> "OwnSignal":
        """For a function from seconds to volts, or a sequence of volts."""
        if callable(given):
            return cls(f"the function {getattr(given, '__name__', type(given).__name__)}", given)
        return cls("an array", _checked(given, "the stimulus").copy())

    @classmethod
    def load(cls, path: Path) -> "OwnSignal":
        """For a .npy file, which is read in place."""
        try:
            volts = np.load(path, mmap_mode="r", allow_pickle=False)
        except FileNotFoundError:
            raise InputError(f"the stimulus file {path} does not exist") from None
        except (ValueError, EOFError):
            raise InputError(f"{path} is not a whole .npy file of numbers") from None
        return cls(path.name, _checked(volts, str(path)))

    def playing(self, rate: float | None, *, real: bool, loop: bool) -> "Playing":
        """The stimulus, still in volts. `rate` is the bench's, Hz."""
        if rate is None:
            raise InputError(f"to play {self.name}, set sample_rate")
        length = None if loop or callable(self.given) else len(self.given)
        return Playing(self.name, length, self.given, rate, real)


@dataclass(frozen=True, eq=False)
class Playing:
    """A `Stimulus` whose values are `given` / `unit`. An array is zero outside its `length`."""

    name: str
    length: int | None
    given: Array | Callable[[Array], Any]
    rate: float
    real: bool
    unit: float = 1.0
    sample_rate: None = None

    def normalised(self) -> "Playing":
        """The same with a largest |Re| or |Im| of 1."""
        volts = self.render(0, _SEEN_FOR_THE_PEAK) if callable(self.given) else self.given
        if not (peak := max(np.abs(part, dtype=float).max() for part in (volts.real, volts.imag))):
            raise InputError(f"{self.name} is all zero, so it cannot be scaled to a peak")
        return replace(self, unit=float(peak))

    def render(self, start: int, count: int) -> Array:
        """Return `count` samples from index `start`."""
        places = np.arange(start, start + count)
        if callable(self.given):
            volts = self._called(self.given, places / self.rate) if count else places
        else:
            volts = self.given[places % len(self.given)]
            if self.length:
                volts = np.where((places >= 0) & (places < self.length), volts, 0)
        if self.real and np.any(volts.imag):
            raise InputError(f"{self.name} is complex, and the bench takes a real signal")
        volts = volts.real.astype(float) if self.real else volts.astype(complex)
        return np.asarray(volts / self.unit)

    def _called(self, function: Callable[[Array], Any], seconds: Array) -> Array:
        volts = np.asarray(function(seconds))
        if volts.shape not in ((), seconds.shape):
            raise InputError(f"{self.name} gave shape {volts.shape} for {len(seconds):,} times")
        return _checked(np.broadcast_to(volts, seconds.shape), f"the result of {self.name}")


def _checked(given: Any, name: str) -> Array:
    try:
        volts = np.asarray(np.ma.filled(given, np.nan))
    except (ValueError, TypeError):  # rows of unequal lengths, or masked integers
        volts = np.asarray(None)
    if volts.dtype.kind not in "iufc" or volts.ndim != 1 or not len(volts):
        raise InputError(
            f"{name} must be one row of real or complex volts, not {volts.dtype} of shape "
            f"{volts.shape}"
        )
    if not (finite := np.isfinite(volts)).all():
        raise InputError(f"{name} holds {volts[finite.argmin()]}, which no ADC can be given")
    return volts
