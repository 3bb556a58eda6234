"""What a record's samples should have been, according to a stimulus, a reference or a fit."""

from dataclasses import dataclass, field, replace

import numpy as np

from core.analysis.alignment import REACH, Alignment, align
from core.analysis.lines import phasors
from core.analysis.periodic import GOOD_MATCH, Periodic, best_stretch, fit_periodic
from core.analysis.record import Record, as_signal, sizes_of, usual_size
from core.analysis.tones import ToneFit
from core.arrays import Array, Bools, Floats, split_pairs
from hil.bench import Bench
from hil.formatting import listed, si

LARGEST_GAIN = 1.2
"""Either way. A wrong load or probe is further off, and a board's own error closer."""

_WRONG_SIGMAS = 5.0
_LARGEST_CLOCK_ERROR = 0.02  # that of an RC oscillator
_NEARER = 1 / 3  # of a small DC level; half of it, or none, is further away than this
_LARGEST_TURN = np.radians(10)  # of I and Q together
_STIMULUS = "the stimulus"


@dataclass(frozen=True, eq=False)
class Truth:
    """The input, as the samples would show it if they were right.

    Attributes:
        name: Where it comes from.
        parts: (axes, n) volts; NaN where it is not known.
        tolerance: Volts. A sample that is further from it is wrong.
        gain, offset, clock_ppm: As they were fitted, even if they were too large to be allowed for.
        absent: For a stimulus, why the samples do not show it at any gain; empty if they do.
    """

    name: str
    parts: Floats
    tolerance: float
    gain: float | None = None
    offset: float | None = None
    clock_ppm: float | None = None
    notes: list[str] = field(default_factory=list)
    absent: str = ""


def truth_of_tones(bench: Bench, fit: ToneFit) -> Truth:
    """The fitted tones themselves, without their images."""
    level = fit.coefficients()[:, :1]
    parts = level + _parts(_amplitudes(fit) @ _waves(fit), fit.timing.record.axes)
    name = "the fitted tone" if fit.lines.tones == 1 else "the fitted tones"
    return _within_runs(bench, fit.timing.record, name, parts, parts)


def truth_of_sine(
    bench: Bench, fit: ToneFit, peak: float, frequency: float, level: complex
) -> Truth:
    """A known tone of `peak` volts and `frequency` turns per sample, at the fit's phase."""
    record, (amplitude,) = fit.timing.record, _amplitudes(fit)
    wave = peak * np.exp(1j * np.angle(amplitude)) * _waves(fit)[0]
    wave = wave.real if record.axes == 1 else wave
    truth = _scaled(bench, record, fit.inliers, wave, level, abs(amplitude) / peak)
    return _clocked(truth, fit.timing.frequencies[0] / frequency)


def truth_of_dc(bench: Bench, record: Record, level: complex) -> Truth:
    """A known constant, in volts. Nothing is fitted, as gain and offset cannot be told apart."""
    parts = _parts(np.full(record.count, level), record.axes)
    errors = (record.parts - parts)[:, record.finite]
    usual = np.median(errors, axis=1)
    bias, size = abs(as_signal(usual)), float(sizes_of(parts[:, :1])[0])
    half_step = float(bench.moduli.fold_steps.min()) / 2
    reach = max((LARGEST_GAIN - 1) * size, min(bench.moduli.scale, _NEARER * size)) or half_step
    tolerance = _tolerance(bench, errors - usual[:, None])
    if bias <= reach:
        tolerance = max(tolerance, min(tolerance + float(bias), half_step))
    right = sizes_of(errors) <= tolerance
    offset = errors[:, right].mean(axis=1) if right.any() else usual
    found, sent = (
        " and ".join(si(volts, "V") for volts in each)
        for each in (parts[:, 0] + usual, parts[:, 0])
    )
    absent = "" if bias <= reach else f"the level is {found}, not {sent}"
    return Truth(_STIMULUS, parts, tolerance, offset=_one_number(as_signal(offset)), absent=absent)


def truth_of_waveform(
    bench: Bench, record: Record, used: Bools, period: Floats, frequency: float
) -> Truth:
    """A known (axes, points) `period`, volts, that repeats `frequency` times per sample."""
    waveform = Periodic(period)
    timing, inliers = fit_periodic(record, used, waveform, frequency, bench.moduli.scale)
    wave = as_signal(timing.values(waveform, np.eye(1 + record.axes)[1:]))
    sent, seen = (each[inliers] - each[inliers].mean() for each in (wave, as_signal(record.parts)))
    gain = np.vdot(sent, seen) / max(float(np.vdot(sent, sent).real), 1e-300)
    truth = _scaled(bench, record, inliers, wave, as_signal(waveform.level).item(), gain)
    explained = abs(gain) ** 2 * np.vdot(sent, sent).real / max(np.vdot(seen, seen).real, 1e-300)
    is_doubtful = truth.notes or explained < GOOD_MATCH**2
    if is_doubtful and (problem := _mismatch(record, used, waveform, frequency)):
        return replace(truth, notes=[problem], absent=problem)
    return _clocked(truth, timing.frequencies[0] / frequency)


def truth_of_reference(bench: Bench, record: Record, reference: Floats) -> Truth | None:
    """What (axes, n) readings of a reference show, after fitting their gain, offset and delay.

    It is None if they have no value, or their gain is not stated and the signal is too still to
    show it.
    """
    if not np.isfinite(reference).any():
        return None
    name = f"the reference on {listed(bench.reference)}" if bench.reference else "the true input"
    stated = bench.reference_gain or (None if bench.reference else 1.0)
    # Set apart by NaN, so that no delay reaches across a gap.
    places = np.arange(record.count) + REACH * record.run
    values, readings = np.full((2, record.axes, places[-1] + 1), np.nan)
    values[:, places] = np.where(record.finite, record.parts, np.nan)
    readings[:, places] = reference
    step = float(bench.moduli.fold_steps.min())
    as_read = Alignment((stated or 1.0) * np.eye(record.axes), np.zeros(record.axes))
    found, notes = as_read, []
    if bench.reference:
        found = align(as_signal(values), readings, step / 2) or as_read
        if found is as_read:
            moved = np.ptp(np.percentile(record.parts[0, record.finite], [2, 98]))
            if not stated and moved < step / 2:
                return None
            notes.append(
                f"{name} could not be fitted to the result, so it is compared without correcting "
                "its gain, offset or delay"
            )
        elif record.axes == 2 and np.linalg.det(found.gain) < 0:
            found = as_read
            notes.append(
                f"against {name}, I and Q are exchanged or one is inverted; the comparison does "
                "not correct that"
            )
        elif np.trace(found.gain) < 0 and (record.axes == 1 or found.delay_known):
            notes.append(f"{name} is inverted relative to the result; the comparison corrects that")
    offset = _one_number(as_signal(np.asarray(-np.linalg.solve(found.gain, found.offset), float)))
    if abs(offset) > step / 2:
        notes.append(
            f"{name} lies {si(abs(offset), 'V')} from the result. This is treated as its own "
            "offset; if it has no such offset, the result is shifted"
        )
    gain = stated / found.mean_gain if stated and found is not as_read else None
    if gain and not 1 / LARGEST_GAIN <= abs(gain) <= LARGEST_GAIN:
        notes.append(f"the gain against {name} is {gain:.3g}; check reference_gain and the probes")
    if _WRONG_SIGMAS * found.sigma > step:
        notes.append(
            f"{name} is too coarse, at {si(found.sigma, 'V')} rms, to show an error of one "
            "fold step"
        )
    return Truth(
        name,
        _parts(found.signal(readings)[places], record.axes),
        max(bench.moduli.scale, _WRONG_SIGMAS * found.sigma),
        gain=gain,
        offset=None if found is as_read else offset,
        notes=notes,
    )


def _amplitudes(fit: ToneFit) -> Array:
    """(tones,) complex volts, by which the `_waves` are multiplied."""
    each = phasors(fit.coefficients())
    return np.asarray(each[0] if len(each) == 1 else (each[0] + 1j * each[1]) / 2)


def _waves(fit: ToneFit) -> Array:
    return np.hstack([np.exp(2j * np.pi * turns) for _, turns in fit.timing.chunks()])


def _parts(signal: Array, axes: int) -> Floats:
    return split_pairs(signal.astype(complex)[None])[:axes]


def _one_number(volts: Array | complex) -> float:
    """A real voltage keeps its sign; a complex one gives its magnitude."""
    return abs(complex(volts)) if np.iscomplexobj(volts) else complex(volts).real


def _tolerance(bench: Bench, errors: Floats) -> float:
    """Wide enough for noise and distortion, but never for an error of a fold step."""
    usual = _WRONG_SIGMAS * usual_size(sizes_of(errors))
    return max(bench.moduli.scale, min(usual, float(bench.moduli.fold_steps.min()) / 2))


def _within_runs(bench: Bench, record: Record, name: str, parts: Floats, best: Floats) -> Truth:
    """A truth that holds only in the runs that were long enough to be fitted.

    The tolerance comes from the `best` fit, so that a wrong gain or level does not widen it.
    """
    fitted = (record.per_run(record.fittable) > 0)[record.run]
    tolerance = _tolerance(bench, (record.parts - best)[:, record.fittable])
    return Truth(name, np.where(fitted, parts, np.nan), tolerance)


def _clocked(truth: Truth, ratio: float) -> Truth:
    """With the ratio of the frequency that was found to the stimulus's."""
    truth = replace(truth, clock_ppm=1e6 * (ratio - 1))
    if abs(ratio - 1) <= _LARGEST_CLOCK_ERROR:
        return truth
    problem = (
        f"the frequency is {ratio - 1:+.1%} off, and a clock may be {_LARGEST_CLOCK_ERROR:.0%} "
        "off; check sample_rate"
    )
    return replace(truth, absent=problem, notes=[problem, *truth.notes])


def _scaled(
    bench: Bench, record: Record, inliers: Bools, wave: Array, level: complex, gain: complex
) -> Truth:
    """The stimulus `level` + `wave`, with as much of the gain and offset as a good board has."""
    notes, applied, is_turned = [], gain, abs(np.angle(gain)) > _LARGEST_TURN
    if not 1 / LARGEST_GAIN <= abs(gain) <= LARGEST_GAIN or is_turned:
        applied = 1.0
        turn = f" at {np.degrees(np.angle(gain)):.0f}°" if is_turned else ""
        notes.append(
            f"the gain against the stimulus is {abs(gain):.3g}{turn}, which is too far from 1 for "
            "the comparison to correct it; check the load, the probes and any amplifier"
        )
    level = level.real if record.axes == 1 else level
    middle = (as_signal(record.parts) - gain * wave)[inliers].mean().item()
    offset, absent = middle - applied * level, ""
    if abs(offset) > bench.moduli.fold_steps.min() / 2:
        absent = f"the result lies {si(abs(offset), 'V')} from the stimulus"
        notes.append(f"{absent}, which is over half a fold step and is counted as an error")
    parts = _parts(applied * (level + wave) + (0 if absent else offset), record.axes)
    return replace(
        _within_runs(bench, record, _STIMULUS, parts, _parts(middle + gain * wave, record.axes)),
        gain=float(np.real(gain) if is_turned else abs(gain)),
        offset=_one_number(offset),
        notes=notes,
        absent=absent if applied == gain else "",
    )


def _mismatch(record: Record, used: Bools, waveform: Periodic, frequency: float) -> str:
    """Why the record does not show the waveform; empty if it does."""
    parts, turns = best_stretch(record, waveform.could_give(record, used), frequency)
    if waveform.match(parts, turns).correlation > GOOD_MATCH:
        return ""
    slips = {"the signal is inverted": -parts}
    if record.axes == 2:
        slips["I and Q are exchanged"] = parts[::-1]
        slips["I is inverted"] = parts * [[-1], [1]]
        slips["Q is inverted"] = parts * [[1], [-1]]
    matches = {slip: waveform.match(undone, turns).correlation for slip, undone in slips.items()}
    slip = max(matches, key=lambda slip: matches[slip])
    if matches[slip] > GOOD_MATCH:
        return f"against the stimulus, {slip}"
    return "the result does not follow the stimulus"
