"""Deciding whether a point has passed, and saying what a failure points to."""

from collections.abc import Iterator, Mapping, Sequence

from hil.formatting import si
from hil.lab.figure_keys import FIGURES, PREFIXED
from hil.lab.plan import Limit
from hil.lab.truth import LARGEST_GAIN
from hil.report.verification import Figures, PointReport
from hil.stream.events import Event

_FAULTS = ("stuck", "disagreement", "slip", "run_out")
_MOST_LOST = 0.1  # of the samples, even where a plan allows gaps
_OF_NOISE = {"sinad_db", "snr_db", "enob", "error_v"}
_OF_DISTORTION = {"sinad_db", "thd_db", "sfdr_db", "enob", "error_v"}


def judge(
    point: PointReport, limits: Mapping[str, Limit], events: Sequence[Event], absent: str = ""
) -> None:
    """Set the `status`, `failures` and `causes` of a point that has its figures.

    `absent` says why the result does not show the stimulus, if it does not.
    """
    figures = point.figures
    missing = [key for key in limits if figures.get(key) is None]
    failed = {
        key: _shortfall(key, value, limit)
        for key, limit in limits.items()
        if (value := figures.get(key)) is not None and not limit.holds(value)
    }
    # These hold whatever the limits.
    if has_fault(events):
        failed["fault"] = "a fault was reported"
    if _is_mirrored(figures):
        failed.setdefault("image_db", "the tone is recovered at the negative of its frequency")
    elif absent := absent or _unlike_the_stimulus(figures, limits.get("gain")):
        failed["stimulus"] = f"the stimulus was not found: {absent}"
    if loss := _loss(point, allows_gaps="gaps" in limits and "gaps" not in failed):
        failed["lost"] = loss
    point.failures = [*failed.values()]
    point.failures += [f"{FIGURES[key].label} has a limit, but no value here" for key in missing]
    point.status = "fail" if failed else "not measured" if missing else "pass"
    if point.status != "pass":
        point.causes = list(dict.fromkeys(_causes(figures, set(failed), events)))


def has_fault(events: Sequence[Event]) -> bool:
    """Whether the decoder has found something wrong with the board."""
    return any(event.kind in _FAULTS for event in events)


def _unlike_the_stimulus(figures: Figures, own: Limit | None) -> str:
    """A plan's `own` limit on the gain replaces the usual one on its side, as for a roll-off."""
    gain, samples = figures.get("gain"), figures.get("samples") or 0
    if gain is not None and not 1 / LARGEST_GAIN <= gain <= LARGEST_GAIN:
        is_limited = own and (own.min if gain < 1 else own.max) is not None
        return f"its gain is {gain:.3g}" if gain <= 0 or not is_limited else ""
    for key in ("wrong", "suspect"):
        if (figures.get(key) or 0) > samples / 2 > 0:
            return f"most of the samples are {key}"
    return ""


def _loss(point: PointReport, *, allows_gaps: bool) -> str:
    gaps, share = point.figures.get("gaps") or 0, point.lost_share
    if (not gaps and not point.lost) or (allows_gaps and share <= _MOST_LOST):
        return ""
    if point.lost:
        return f"{point.lost:,} samples were lost, {100 * share:.2g}% of all"
    return f"an unknown number of samples was lost, in {gaps:,} gap{'s' * (gaps != 1)}"


def _shortfall(key: str, value: float, limit: Limit) -> str:
    figure, low = FIGURES[key], limit.min is not None and not value >= limit.min
    side, bound = ("at least", limit.min) if low else ("at most", limit.max)
    allowed = si(bound, figure.unit, 6) if figure.unit in PREFIXED else f"{bound:g} {figure.unit}"
    return f"{figure.label}: {figure.text(value)}, and should be {side} {allowed.strip()}"


def _is_mirrored(figures: Figures) -> bool:
    """Garbage has about as much image as tone, and a mirrored tone far more."""
    return (figures.get("image_db") or 0.0) < -20


def _causes(figures: Figures, failed: set[str], events: Sequence[Event]) -> Iterator[str]:
    """The first of these that applies would also spoil the figures of those after it."""
    snr, thd = figures.get("snr_db"), figures.get("thd_db")
    if faults := [event.message for event in events if event.kind in _FAULTS]:
        yield from faults[:2]
    elif _is_mirrored(figures):
        yield "I and Q are exchanged, or one of them is inverted, ahead of the board"
    elif "stimulus" in failed and not figures.get("suspect"):
        yield "check the generator's cable, load and gain, and the bench's sample_rate"
    elif "lost" in failed:
        yield "`sradc check` tests the link to the board"
    elif (
        failed & {"wrong", "suspect", "stimulus"}
        and (figures.get("suspect") or 0) > (figures.get("wrong") or 0) / 10
    ):
        noisy = (event.message for event in events if event.kind in ("noise", "drift"))
        yield next(noisy, "the ADCs disagree: too much noise, glitches, or they need calibrating")
    elif snr is not None and thd is not None and -thd < snr and failed & {*_OF_DISTORTION, "wrong"}:
        yield f"distortion: the harmonics are {snr + thd:.1f} dB above the noise"
    elif snr is not None and thd is not None and failed & _OF_NOISE and not figures.get("wrong"):
        side = "below" if -thd < snr else "above"
        yield f"noise: it is {abs(thd + snr):.1f} dB {side} the harmonics"
    elif figures.get("wrong"):
        yield (
            "the ADCs agree on values that were not applied: check the generator's gain and load, "
            "and that the input stays within the range"
        )
