"""Finding one or two tones in a record, and fitting their frequencies and phases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.analysis.lines import Lines, aliased, line_powers, phasors
from core.analysis.record import Record, sizes_of
from core.analysis.timing_fit import Timing, refine
from core.arrays import Array, Bools, Floats
from core.errors import InputError

_SEARCHED = 0.02  # of an expected frequency; an RC oscillator's clock is about that good
_SEARCH_BETA = 4.0  # a narrow window, to part close tones
_FAR_OUT = 3.0  # times the upper quartile of the distances from the median; a sine reaches 1.1
_LEAST_CYCLES = 0.9  # in a run, of a tone and of the beat between two
_CYCLES_FOR_HARMONICS = 1.5  # with fewer, harmonics can stand in for an error of frequency
_LEAST_SHARE = 0.5  # of a signal's power, for it to count as tones
_LEAST_PEAK = 0.1  # the same for the highest peak, before any fit is tried
_LARGEST_SPUR = 0.01  # of a tone's power; a stronger line is another tone
_LARGEST_DISTORTION = 0.25  # likewise, for a line that lies where a harmonic would


@dataclass(frozen=True, eq=False)
class ToneFit:
    """Tones in a record.

    Attributes:
        timing: Its frequencies are signed for a complex signal.
        inliers: (n,) the samples that the fit rests on.
    """

    timing: Timing
    inliers: Bools

    @property
    def lines(self) -> Lines:
        """The tones alone."""
        return Lines.of_tones(len(self.timing.frequencies))

    def coefficients(self) -> Floats:
        """(axes, rows) volts, of the `lines`."""
        return self.timing.coefficients(self.lines, self.inliers)


def fit_tones(record: Record, used: Bools, expected: Sequence[float], tolerance: float) -> ToneFit:
    """Fit the strongest lines near the `expected` frequencies, in turns per sample.

    Args:
        record: The samples.
        used: (n,) those to fit. Most must be right.
        expected: One or two, signed. They may lie beyond half the sample rate.
        tolerance: Volts. A sample that is closer than this to the fit is no outlier.

    Raises:
        InputError: The runs are too short to resolve those frequencies.
    """
    used, centred = _without_far_outliers(record, used)
    length, wanted = _search_length(record, used), np.array(expected, float)
    if problem := _unresolved(wanted, length):
        raise InputError(problem)
    power = _mirrored(record.spectrum(centred, used, length, _SEARCH_BETA))
    grid, found = np.fft.fftfreq(len(power)), []
    for tone, frequency in enumerate(wanted):
        rivals = np.concatenate([np.delete(wanted, tone), -wanted])
        reach = min(
            _SEARCHED * abs(frequency) + 1 / length, np.abs(aliased(rivals - frequency)).min() / 3
        )
        offsets = aliased(grid - frequency)
        found.append(frequency + offsets[np.argmax(power * (np.abs(offsets) <= reach))])
    fit = _fit(record, used, np.array(found), tolerance)
    frequencies = fit.timing.frequencies
    if np.abs(frequencies - found).max() * length > 1 or _unresolved(frequencies, length):
        # With no tone to hold it, the fit has wandered off.
        return ToneFit(_first_timing(record, used, wanted), used)
    return _with_distortion(fit, length, tolerance)


def find_tones(record: Record, used: Bools, tolerance: float) -> ToneFit | None:
    """Fit the one or two tones that a record consists of. None if it is something else."""
    # Samples that are left out at certain levels leave a pattern with false lines of its own.
    choices = (
        [record.fittable] if np.array_equal(used, record.fittable) else [record.fittable, used]
    )
    used = _without_far_outliers(record, used)[0]
    for chosen in choices:
        searched, centred = _without_far_outliers(record, chosen)
        frequency, power = _strongest_line(record, centred, searched)
        stands_out = power > _LEAST_PEAK * _power(centred, searched)
        if stands_out and (fit := _tones_from(frequency, record, used, tolerance)):
            return fit
    return None


def _tones_from(frequency: float, record: Record, used: Bools, tolerance: float) -> ToneFit | None:
    """Fit a tone near `frequency`, and a second if one is left; None if still more is."""
    length, frequencies = _search_length(record, used), np.empty(0)
    for _ in range(2):
        # Within a bin of zero, a peak's place says little.
        guess = np.append(frequencies, max(frequency, 1 / length))
        fit = _fit(record, used, guess, tolerance)
        frequencies, coefficients = fit.timing.frequencies, fit.coefficients()
        if _unresolved(frequencies, length):
            return None
        rest = record.parts - fit.timing.values(fit.lines, coefficients)
        frequency, power = _strongest_line(record, rest, fit.inliers)
        tones = line_powers(coefficients).sum(axis=0)
        products = np.abs(aliased(Lines.with_distortion(len(tones)).multiples @ frequencies))
        is_distortion = np.abs(products[len(tones) :] - frequency).min() < 0.5 / length
        if power < (_LARGEST_DISTORTION if is_distortion else _LARGEST_SPUR) * tones.max():
            if tones.sum() < _LEAST_SHARE * (tones.sum() + _power(rest, fit.inliers)):
                return None
            return _with_distortion(_signed(fit, coefficients), length, tolerance)
    return None


def _strongest_line(record: Record, parts: Floats, used: Bools) -> tuple[float, float]:
    """Its frequency, 0 to ½ turns per sample, and its power, V², with that of its image."""
    power = _mirrored(record.spectrum(parts, used, _search_length(record, used), _SEARCH_BETA))
    peak = int(np.argmax(power[: len(power) // 2 + 1]))
    return peak / len(power), float(power[peak])


def _power(parts: Floats, used: Bools) -> float:
    return float(np.sum(parts**2 @ used)) / max(1, int(used.sum()))


def _mirrored(power: Floats) -> Floats:
    return power + np.roll(power[::-1], 1)


def _without_far_outliers(record: Record, used: Bools) -> tuple[Bools, Floats]:
    """The samples that could belong to tones, and all parts less the mean of those."""
    distances = sizes_of(record.parts - np.median(record.parts[:, used], axis=1, keepdims=True))
    used = used & (distances <= _FAR_OUT * np.percentile(distances[used], 75))
    return used, record.parts - record.parts[:, used].mean(axis=1, keepdims=True)


def _search_length(record: Record, used: Bools) -> int:
    """Nearly that of the fullest run, as the first guess must be good for that one too."""
    held = record.per_run(used)
    return int(record.lengths[held >= 0.7 * held.max()].min())


def _unresolved(frequencies: Floats, length: int) -> str:
    """Why runs of `length` samples cannot resolve these tones; empty if they can."""
    shown = np.abs(aliased(frequencies))
    if (cycles := shown.min() * length) < _LEAST_CYCLES:
        return (
            f"{length:,} consecutive samples hold only {cycles:.2g} cycles of the tone, and a fit "
            "needs one; take a longer record or a higher frequency"
        )
    if (1 - 2 * shown.max()) * length < _LEAST_CYCLES:
        return "the tone is too close to half the sample rate for its amplitude to be measured"
    if len(shown) == 2 and np.ptp(shown) * length < _LEAST_CYCLES:
        return (
            f"in {length:,} consecutive samples one tone cannot be separated from the other or "
            "from its image; move them apart, or take a longer record"
        )
    return ""


def _fit(record: Record, used: Bools, frequencies: Floats, tolerance: float) -> ToneFit:
    timing = _first_timing(record, used, frequencies)
    return ToneFit(*refine(timing, Lines.of_tones(len(frequencies)), used, tolerance))


def _first_timing(record: Record, used: Bools, frequencies: Floats) -> Timing:
    places = record.places(record.starts + (record.lengths - 1) / 2)
    lines = Lines.of_tones(len(frequencies))
    timing = Timing(record, places, frequencies, np.zeros((len(record.starts), len(frequencies))))
    if len(record.starts) == 1:
        return timing
    return replace(timing, phases=_first_phases(timing, lines, used))


def _first_phases(timing: Timing, lines: Lines, used: Bools) -> Floats:
    """(runs, tones) turns, from a linear fit to each run, against that of the fullest run."""
    record = timing.record
    fullest = int(np.argmax(record.per_run(used)))
    level = timing.coefficients(lines, used & (record.run == fullest))[:, :1]
    rows = np.hstack([lines.rows(turns)[1:] for _, turns in timing.chunks()]) * used

    def sums_with(others: Floats) -> Array:
        return np.array([record.per_run(rows * other) for other in others]).transpose(2, 0, 1)

    fitted = sums_with(record.parts - level) @ np.linalg.pinv(sums_with(rows), hermitian=True)
    each = phasors(np.pad(fitted.reshape(-1, len(rows)), [(0, 0), (1, 0)]))
    each = each.reshape(len(fitted), record.axes, -1)
    return np.asarray(np.angle(np.sum(each * each[fullest].conj(), axis=1)) / (2 * np.pi))


def _signed(fit: ToneFit, coefficients: Floats) -> ToneFit:
    """With each tone on the side of zero where it is stronger, in rising order of magnitude."""
    timing, (forward, backward) = fit.timing, line_powers(coefficients)
    signs = np.where(forward >= backward, 1, -1)
    order = np.argsort(timing.frequencies)
    frequencies, phases = (signs * timing.frequencies)[order], (signs * timing.phases)[:, order]
    return replace(fit, timing=replace(timing, frequencies=frequencies, phases=phases))


def _with_distortion(fit: ToneFit, length: int, tolerance: float) -> ToneFit:
    """Fit again with the harmonics, which otherwise pull at the frequency of a short run."""
    if np.abs(aliased(fit.timing.frequencies)).min() * length < _CYCLES_FOR_HARMONICS:
        return fit
    lines, tones = Lines.with_distortion(fit.lines.tones), fit.lines.tones
    # So can one that aliases to within a bin of a tone.
    shown = np.abs(aliased(lines.multiples @ fit.timing.frequencies))
    apart = np.abs(shown[:, None] - shown[:tones]).min(axis=1) * length >= 1
    apart[:tones] = True
    lines = Lines(lines.multiples[apart], np.ones(1 + 2 * int(apart.sum()), bool))
    lines = lines.resolved(fit.timing.moments(lines, fit.inliers)[0])
    return replace(fit, timing=refine(fit.timing, lines, fit.inliers, tolerance)[0])
