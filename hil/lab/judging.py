"""Setting a point's figures against its limits, and saying what a failure points to."""

from collections.abc import Iterator, Mapping, Sequence

from hil.formatting import si
from hil.lab.figure_keys import FIGURES, PREFIXED
from hil.lab.plan import Limit
from hil.report.verification import Figures, PointReport
from hil.stream.events import Event

_FAULTS = ("stuck", "disagreement", "slip")
_OF_NOISE = {"sinad_db", "snr_db", "enob", "error_v"}
_OF_DISTORTION = {"sinad_db", "thd_db", "sfdr_db", "enob", "error_v"}


def judge(point: PointReport, limits: Mapping[str, Limit], events: Sequence[Event]) -> None:
    """Set the `status`, `failures` and `causes` of a point that has its figures."""
    figures = point.figures
    missing = [key for key in limits if figures.get(key) is None]
    failed = {
        key: _shortfall(key, value, limit)
        for key, limit in limits.items()
        if (value := figures.get(key)) is not None and not limit.holds(value)
    }
    if _is_mirrored(figures):  # whatever the limits, this is not the signal that was applied
        failed.setdefault("image_db", "the tone is recovered at the negative of its frequency")
    point.failures = [*failed.values()]
    point.failures += [f"{FIGURES[key].label} has a limit, but no value here" for key in missing]
    point.status = "fail" if failed else "not measured" if missing else "pass"
    if point.status != "pass":
        point.causes = list(dict.fromkeys(_causes(figures, set(failed), events)))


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
    elif (
        failed & {"wrong", "suspect"}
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
