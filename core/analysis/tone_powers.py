"""Dividing the power of a record among its tones, their distortion and noise, as IEEE 1241 does."""

from dataclasses import dataclass

import numpy as np

from core.analysis.lines import Lines, aliased, line_powers
from core.analysis.slow_lines import slow_lines
from core.analysis.spectrum import one_sided
from core.analysis.timing_fit import Timing, solve
from core.arrays import Array, Bools, Floats

LONGEST_SEGMENT = 1 << 16
"""Samples in one transform of a measured spectrum."""

KAISER_BETA = 16.0
"""Of its window, whose sidelobes are 122 dB down."""

_SIGNIFICANT = 50.0  # noise puts about 2 into a line, and 30 into the strongest of a million
_ROUNDING = 1e-24  # of the power of DC; a fit to a constant can give lines this strong
_EVEN_COVER = 0.5  # of an even spread; every phase has that share of samples, and no line aliases
_MAIN_LOBE = 5.2  # bins on each side of a line, with that window
_LIMIT_DB = 300.0  # beyond what double precision resolves; it keeps a perfect signal finite


@dataclass(frozen=True, eq=False)
class TonePowers:
    """Powers in V², of I and Q together.

    Attributes:
        count: The samples that they are over.
        level: (axes,) volts of DC.
        multiples: (lines, tones), as in `Lines`.
        frequencies: (lines,) turns per sample, before aliasing.
        lines: (2, lines), as `line_powers` gives them.
        resolved: (lines,) false for a line that cannot be told from the earlier ones.
        noise_and_distortion: All but the tones and DC. The images are part of it.
        noise: All but the lines and DC.
        spur, spur_frequency: The strongest line but for the tones and DC, and where it shows.
        lowest_spur: Turns per sample. A slower line cannot be told from DC.
    """

    count: int
    level: Floats
    multiples: Array
    frequencies: Floats
    lines: Floats
    resolved: Bools
    noise_and_distortion: float
    noise: float
    spur: float
    spur_frequency: float
    lowest_spur: float

    @property
    def tones(self) -> Floats:
        """(tones,) their own power."""
        return self.lines[0, : self.multiples.shape[1]]

    @property
    def images(self) -> Floats:
        """(tones,) the power at minus their frequencies."""
        return self.lines[1, : self.multiples.shape[1]]

    @property
    def present(self) -> Bools:
        """(tones,) whether each, or its image, is stronger than noise alone could make it."""
        floor = self.noise / self.count + _ROUNDING * np.sum(self.level**2)
        return np.asarray(self.tones + self.images > _SIGNIFICANT * floor)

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
        """The residual, and its sum of squares."""
        rest = record.parts - timing.values(shape, coefficients)
        return rest, float(np.sum(rest**2 @ used))

    def freedom(rows: int) -> float:
        """Each unknown of a fit takes up one reading's worth of the noise."""
        return float(max(count - rows - timing_unknowns / record.axes, 1))

    alone = solve(gram[own, own], moments[own]).T
    coefficients = solve(gram * np.outer(lines.kept, lines.kept), moments * lines.kept[:, None]).T
    rest, squares = rest_of(lines, coefficients)
    powers = _powers_of(lines, coefficients, gram)
    powers[0, :tones] = line_powers(alone)[0]  # as in IEEE 1241, from the fit without harmonics
    if np.linalg.eigvalsh(gram)[0] > _EVEN_COVER * count / 2:
        # The part of a cycle that is left over at the end would bias a plain mean square.
        in_lines = powers[0, tones:].sum() + powers[1].sum()
    else:
        squares_alone = rest_of(Lines.of_tones(tones), alone)[1]
        in_lines = (squares_alone - squares) / count + line_powers(alone)[1].sum()

    frequencies = lines.multiples @ timing.frequencies
    length = record.usual_length(used)
    size = min(length, LONGEST_SEGMENT)
    spectrum = record.spectrum(rest, used, size, KAISER_BETA)
    spectrum = one_sided(spectrum) if record.axes == 1 else spectrum
    grid = np.fft.fftfreq(len(spectrum))
    slow, slow_powers = slow_lines(record, rest, used, length, _MAIN_LOBE / size)
    beyond_dc = np.abs(grid) > _MAIN_LOBE / size
    spurs = np.concatenate([powers[0, tones:], powers[1], spectrum * beyond_dc, slow_powers])
    places = np.concatenate([frequencies[tones:], -frequencies, grid, slow])
    return TonePowers(
        count=round(count),
        level=coefficients[:, 0] if lines.kept.all() else alone[:, 0],
        multiples=lines.multiples,
        frequencies=frequencies,
        lines=powers,
        resolved=lines.kept[1::2] | lines.kept[2::2],
        noise_and_distortion=squares / freedom(1 + 2 * tones) + float(in_lines),
        noise=squares / freedom(int(lines.kept.sum())),
        spur=float(spurs.max()),
        spur_frequency=float(aliased(places[spurs.argmax()])),
        lowest_spur=1 / length,
    )


def _powers_of(lines: Lines, coefficients: Floats, gram: Floats) -> Floats:
    powers, kept = line_powers(coefficients), lines.kept[1:].reshape(-1, 2)
    # At half the sample rate a line has only one row, and its power is what the samples hold.
    for line in np.flatnonzero(kept.sum(axis=1) == 1):
        row = 1 + 2 * line + int(kept[line, 1])
        powers[:, line] = np.sum(coefficients[:, row] ** 2) * gram[row, row] / gram[0, 0], 0
    return powers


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
