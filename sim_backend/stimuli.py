"""Test signals. Each is a function of the sample's index, so blocks of any size agree."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from core import InputError
from core.arrays import Array, Complexes, Floats
from sim_backend.iq_file import IqFile

PERIOD = 1 << 20
"""Samples after which the random stimuli repeat. It lets their peak be set exactly."""

_DEFAULT_FREQUENCY = 0.000618034  # cycles per sample: slow, and no simple fraction
_DEFAULT_BANDWIDTH = 0.125
_CHIRP_SAMPLES = 1 << 16
_ROLL_OFF = 0.35


class Stimulus(Protocol):
    """A signal whose largest |Re| or |Im| is 1.

    Attributes:
        name: What to call it.
        length: Its number of samples, or None if it never ends.
        sample_rate: The rate at which a recording was made, Hz, if it states one.
    """

    @property
    def name(self) -> str: ...
    @property
    def length(self) -> int | None: ...
    @property
    def sample_rate(self) -> float | None: ...

    def render(self, start: int, count: int) -> Array:
        """Return `count` samples from index `start`, which may lie outside the signal."""


@dataclass(frozen=True, slots=True)
class _Shape:
    frequency: float  # cycles per sample
    bandwidth: float
    real: bool
    rng: np.random.Generator


_Waveform = Callable[[Array], Array]


@dataclass(frozen=True, slots=True)
class _BuiltIn:
    name: str
    waveform: _Waveform
    real: bool
    length: int | None = None
    sample_rate: float | None = None

    def render(self, start: int, count: int) -> Array:
        samples = self.waveform(np.arange(start, start + count))
        return samples.real if self.real else samples


class Raised:
    """A stimulus moved into a range that starts at zero: each part then lies from 0.1 to 1."""

    def __init__(self, stimulus: Stimulus, *, real: bool) -> None:
        self._stimulus, self._level = stimulus, 0.55 if real else 0.55 + 0.55j
        self.name, self.length, self.sample_rate = (
            stimulus.name,
            stimulus.length,
            stimulus.sample_rate,
        )

    def render(self, start: int, count: int) -> Array:
        return self._level + 0.45 * self._stimulus.render(start, count)


def _turns(cycles: Floats) -> Complexes:
    turns: Complexes = np.exp(2j * np.pi * (cycles - np.floor(cycles)))
    return turns


def _tone(shape: _Shape) -> _Waveform:
    return lambda n: _turns(shape.frequency * n)


def _two_tones(shape: _Shape) -> _Waveform:
    return lambda n: (_turns(shape.frequency * n) + _turns(-1.7 * shape.frequency * n)) / 2


def _chirp(shape: _Shape) -> _Waveform:
    # Up and down again, since a jump in frequency would spill outside the band.
    place = np.arange(_CHIRP_SAMPLES) / _CHIRP_SAMPLES
    frequency = 0.9 * shape.bandwidth * (1 - 4 * np.abs(place - 0.5))
    return _repeated(_turns(np.cumsum(frequency)), shape)


def _noise(shape: _Shape) -> _Waveform:
    inside = np.abs(np.fft.fftfreq(PERIOD)) <= shape.bandwidth
    spectrum = np.zeros(PERIOD, complex)
    spectrum[inside] = shape.rng.normal(size=(inside.sum(), 2)) @ [1, 1j]
    return _repeated(np.fft.ifft(spectrum), shape)


def _qam(shape: _Shape) -> _Waveform:
    """16-QAM with raised-cosine pulses."""
    symbols = max(2, int(2 * shape.bandwidth / (1 + _ROLL_OFF) * PERIOD))
    points = shape.rng.choice([-3, -1, 1, 3], size=(symbols, 2)) @ [1, 1j]
    bins = np.rint(np.fft.fftfreq(PERIOD) * PERIOD).astype(int)
    edge = np.clip((np.abs(bins) / symbols - (1 - _ROLL_OFF) / 2) / _ROLL_OFF, 0, 1)
    spectrum = np.fft.fft(points)[bins % symbols] * np.cos(np.pi / 2 * edge) ** 2
    return _repeated(np.fft.ifft(spectrum), shape)


def _sincs(shape: _Shape) -> _Waveform:
    """The paper's sum of 61 sincs with uniform coefficients, once every 128 Nyquist intervals."""
    size = min(round(64 / shape.bandwidth), PERIOD)
    bins = np.rint(np.fft.fftfreq(size) * size).astype(int)
    coefficients = np.zeros(128, complex)
    coefficients[34:95] = shape.rng.uniform(-1, 1, (61, 2)) @ [1, 1j]
    inside = (bins >= -64) & (bins < 64)
    return _repeated(np.fft.ifft(np.fft.fft(coefficients)[bins % 128] * inside), shape)


def _repeated(table: Complexes, shape: _Shape) -> _Waveform:
    table = table / np.abs(table.real if shape.real else table.view(np.float64)).max()
    return lambda n: table[n % len(table)]


BUILT_IN: dict[str, Callable[[_Shape], _Waveform]] = {
    "tone": _tone,
    "two_tones": _two_tones,
    "chirp": _chirp,
    "qam": _qam,
    "noise": _noise,
    "sincs": _sincs,
}


def make_stimulus(
    name: str | Path,
    *,
    sample_rate: float | None = 1.0,
    frequency: float | None = None,
    bandwidth: float | None = None,
    real: bool = False,
    loop: bool = False,
    seed: int = 0,
) -> Stimulus:
    """Make a built-in stimulus, or open an IQ file.

    Args:
        name: One of `BUILT_IN`, or the path of a SigMF, WAV or bare IQ file.
        sample_rate: Hz. A file needs none.
        frequency: Of `tone`, Hz; `two_tones` adds one at −1.7 times this. Default: a slow one.
        bandwidth: The other built-in stimuli lie within ± this, Hz. Default: an eighth of the rate.
        real: Keep only the real part.
        loop: Repeat a file without end.
        seed: For the random stimuli.
    """
    if not isinstance(name, str) or name not in BUILT_IN:
        if not Path(name).suffix:
            raise InputError(
                f"there is no stimulus {Path(name).name!r}; "
                f"choose one of {', '.join(BUILT_IN)}, or name an IQ file"
            )
        return IqFile(Path(name), real=real, loop=loop)
    if sample_rate is None:
        raise InputError(f"the stimulus {name!r} needs a sample_rate")
    shape = _Shape(
        frequency=_DEFAULT_FREQUENCY if frequency is None else frequency / sample_rate,
        bandwidth=_DEFAULT_BANDWIDTH if bandwidth is None else bandwidth / sample_rate,
        real=real,
        rng=np.random.default_rng(seed),
    )
    if not (abs(shape.frequency) <= 0.5 and 0 < shape.bandwidth <= 0.5):
        raise InputError(
            "the stimulus's frequency and bandwidth must lie within half the sample rate, "
            f"{sample_rate / 2:g} Hz"
        )
    return _BuiltIn(name, BUILT_IN[name](shape), real)
