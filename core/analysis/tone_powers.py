"""Dividing the power of a record among its tones, their distortion and noise, as IEEE 1241 does."""

from dataclasses import dataclass

import numpy as np

from core.analysis.lines import Lines, aliased, line_powers
from core.analysis.spectrum import one_sided
from core.analysis.timing_fit import Timing, solve
from core.arrays import Array, Bools, Floats

LONGEST_SEGMENT = 1 << 16
"""Samples in one transform of a measured spectrum."""

KAISER_BETA = 16.0
"""Of its window, whose sidelobes are 122 dB down."""

_LIMIT_DB = 300.0  # beyond what double precision resolves; it keeps a perfect signal finite


@dataclass(frozen=True, eq=False)
class TonePowers:
    """Powers in V², of I and Q together.

    Attributes:
        level: (axes,) volts of DC.
        multiples: (lines, tones), as in `Lines`.
        frequencies: (lines,) turns per sample, before aliasing.
        lines: (2, lines), as `line_powers` gives them.
        resolved: (lines,) false for a line that cannot be told from the earlier ones.
        noise_and_distortion: All but the tones and DC. The images are part of it.
        noise: All but the lines and DC.
        spur, spur_frequency: The strongest line but for the tones and DC, and where it shows.
    """

    level: Floats
    multiples: Array
    frequencies: Floats
    lines: Floats
    resolved: Bools
    noise_and_distortion: float
    noise: float
    spur: float
    spur_frequency: float

    @property
    def tones(self) -> Floats:
        """(tones,) their own power."""
        return self.lines[0, : self.multiples.shape[1]]

    @property
    def images(self) -> Floats:
        """(tones,) the power at minus their frequencies."""
        return self.lines[1, : self.multiples.shape[1]]

    @property
    def orders(self) -> Array:
        """(lines,) 1 for a tone, 2 for a second harmonic or for f₁ ± f₂, and so on."""
        return np.asarray(np.abs(self.multiples).sum(axis=1))

    @property
    def is_product(self) -> Bools:
        """(lines,) whether each is made by two tones together."""
        return np.asarray(np.count_nonzero(self.multiples, axis=1) > 1)


def tone_powers(timing: Timing, used: Bools) -> TonePowers:
    """Fit the lines to the `used` samples by plain least squares, so that every outlier counts."""
    record, tones = timing.record, len(timing.frequencies)
    lines = Lines.with_distortion(tones)
    gram, moments = timing.moments(lines, used)
    lines, count, own = lines.resolved(gram), gram[0, 0], slice(1 + 2 * tones)
    timing_unknowns = tones * np.count_nonzero(record.per_run(used))

    def rest_of(shape: Lines, coefficients: Floats) -> tuple[Floats, float]:
        rest = record.parts - timing.values(shape, coefficients)
        # Each unknown of the fit has taken up one reading's worth of the noise.
        free = count - np.count_nonzero(shape.kept) - timing_unknowns / record.axes
        return rest, float(np.sum(rest**2 @ used) / max(free, 1))

    _, all_but_tones = rest_of(
        Lines.of_tones(tones), alone := solve(gram[own, own], moments[own]).T
    )
    coefficients = solve(gram * np.outer(lines.kept, lines.kept), moments * lines.kept[:, None]).T
    rest, noise = rest_of(lines, coefficients)

    powers = line_powers(coefficients)
    kept = lines.kept[1:].reshape(-1, 2)
    # At half the sample rate a line has only one row, and its power is what the samples hold.
    for line in np.flatnonzero(kept.sum(axis=1) == 1):
        row = 1 + 2 * line + int(kept[line, 1])
        powers[:, line] = np.sum(coefficients[:, row] ** 2) * gram[row, row] / count, 0
    powers[:, :tones] = line_powers(alone)

    frequencies = lines.multiples @ timing.frequencies
    size = min(record.usual_length(used), LONGEST_SEGMENT)
    spectrum = record.spectrum(rest, used, size, KAISER_BETA)
    spectrum = one_sided(spectrum) if record.axes == 1 else spectrum
    spurs = np.concatenate([powers[0, tones:], powers[1], spectrum])
    places = np.concatenate([frequencies[tones:], -frequencies, np.fft.fftfreq(len(spectrum))])
    return TonePowers(
        level=coefficients[:, 0] if kept.all() else alone[:, 0],
        multiples=lines.multiples,
        frequencies=frequencies,
        lines=powers,
        resolved=np.asarray(kept.any(axis=1)),
        noise_and_distortion=all_but_tones + float(powers[1, :tones].sum()),
        noise=noise,
        spur=float(spurs.max()),
        spur_frequency=float(aliased(places[spurs.argmax()])),
    )


def ratio_db(power: float, other: float) -> float:
    """10·log₁₀(`power`/`other`), within ±300. No power at all is −300 dB against anything.

    >>> ratio_db(100, 1), ratio_db(1, 0), ratio_db(0, 0)
    (20.0, 300.0, -300.0)
    """
    if power <= 0 or other <= 0:
        return _LIMIT_DB if power > 0 else -_LIMIT_DB
    return float(np.clip(10 * (np.log10(power) - np.log10(other)), -_LIMIT_DB, _LIMIT_DB))


def quantisation_noise(full_scale: float, bits: float, axes: int) -> float:
    """V² of ideal ADCs, one for each axis, that cover ± `full_scale` volts."""
    return float(axes * (2 * full_scale / 2**bits) ** 2 / 12)


def effective_bits(noise_and_distortion: float, full_scale: float, axes: int) -> float:
    """ENOB: the bits of ideal ADCs over ± `full_scale` volts whose error has this power, V².

    >>> round(effective_bits(quantisation_noise(1.0, 12, 1), 1.0, 1), 9)
    12.0
    """
    one_step = quantisation_noise(full_scale, 0, axes)
    return ratio_db(one_step, noise_and_distortion) / ratio_db(4, 1)
