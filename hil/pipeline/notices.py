"""Putting what the decoder has noticed into words, as events."""

from core.stream import FaultNotice, Sign, SignalNotice
from hil.formatting import listed, si
from hil.pipeline.stage import StageSettings
from hil.stream.events import Level

_REPEAT_S = 30.0


def report_fault(notice: FaultNotice, settings: StageSettings) -> None:
    """Report a `stuck`, `disagreement` or `unstuck` event."""
    bench, events, diagnosis = settings.bench, settings.events, notice.diagnosis
    noun = bench.noun

    def named(pairs: list[int]) -> str:
        return " or ".join(f"{pair + 1} ({bench.channels[pair].label})" for pair in pairs)

    if diagnosis is None:
        message = f"all {noun}s agree and follow the signal again"
        if len(notice.working) < len(bench.channels):
            who = (
                f"the working {noun}s" if notice.pair is None else f"{noun} {named([notice.pair])}"
            )
            message = f"{who} can be trusted again, but another {noun} is still stuck"
        events.report("info", "unstuck", message, every=1.0, about=message)
        return
    which = named(sorted({row // settings.adcs.axes for row in diagnosis.suspects}))
    if diagnosis.named:
        names = " or ".join(bench.inputs[row] for row in diagnosis.suspects)
        message = f"{noun} {which} is stuck, on {names}; {_outlook(notice, settings)}"
        events.report("error", "stuck", message, every=1.0, about=names)
        return
    if diagnosis.jumped:
        where = f" in {noun} {which}" if which else ""
        cause = f"the result could also come from a dead ADC{where}"
    elif which:
        cause = (
            f"the {noun}s disagree, and the faulty ADC cannot be identified; it may be in "
            f"{noun} {which}"
        )
    else:
        cause = (
            f"the {noun}s disagree, and no single ADC explains it; the bench may need calibrating"
        )
    message = f"{cause}. Samples are marked suspect until all ADCs follow the signal again"
    events.report("error", "disagreement", message, every=1.0)


def _outlook(notice: FaultNotice, settings: StageSettings) -> str:
    bench = settings.bench
    if notice.is_covered:
        return f"continuing with the other {bench.noun}s"
    limit = si(bench.moduli.input_limit(bench.centered, notice.working), "V")
    rest = "the samples are marked suspect"
    if settings.decoding.tracks:
        rest = "the signal is followed in time, and is marked suspect where that fails"
    return f"the other {bench.noun}s cover only {limit}, less than max_input, so {rest}"


def report_signal(notice: SignalNotice, settings: StageSettings) -> None:
    """Report a `bandwidth`, `beyond_range`, `level`, `run_out` or `disagreement` event."""
    stated = si(settings.bench.bandwidth, "Hz")
    too_fast = f"wider than {stated}" if settings.bench.bandwidth else "sampled too slowly"
    unfollowed = (
        f"the signal cannot be followed: it is {too_fast}, larger than max_input, or too noisy"
    )
    if notice.sign is Sign.UNFOLLOWED and (
        advice := settings.bench.advice_on_following(settings.sample_rate, settings.adcs)
    ):
        unfollowed = f"the signal cannot be followed; {advice[1]}"
    names = listed(settings.bench.inputs[row] for row in notice.rows) if notice.rows else ""
    kind, message = {
        Sign.WIDER_THAN_STATED: (
            "bandwidth",
            f"the signal is wider than the stated bandwidth of {stated}, so that is not used",
        ),
        Sign.UNFOLLOWED: ("bandwidth", unfollowed),
        Sign.LEFT_THE_RANGE: (
            "beyond_range",
            f"the input has left the range, and reached {si(notice.peak, 'V')}; those samples are "
            "marked suspect. To recover them, raise max_input to the input's largest value",
        ),
        Sign.TOO_LARGE: ("beyond_range", "the signal swings far beyond max_input; raise max_input"),
        Sign.LEVEL_MOVED: (
            "level",
            "the DC level has been corrected, now that the signal's mean is known",
        ),
        Sign.LEVEL_UNKNOWN: (
            "level",
            "the DC level may be wrong by a multiple of the range, so samples are marked "
            "suspect: the signal's mean is not known yet, or is far from signal_mean. State "
            "signal_mean (without a bench file, --signal-mean), or take a longer capture",
        ),
        Sign.RUN_OUT: (
            "run_out",
            f"{names} went far beyond the threshold without folding: the counter has probably "
            "run out. Those samples are marked suspect; lower the input",
        ),
        Sign.UNCOUNTED: (
            "bandwidth",
            "in places the signal jumps, or is too fast for its folds to be counted; samples are "
            "marked suspect there, and until the count is known again",
        ),
        Sign.MISFIT: (
            "disagreement",
            "the readings do not fit the ADCs as they were calibrated, so samples are marked "
            "suspect; `sradc check` tests the inputs and the wiring",
        ),
    }[notice.sign]
    about = "corrected" if notice.sign is Sign.LEVEL_MOVED else ""
    level: Level = "error" if notice.sign is Sign.MISFIT else "warning"
    settings.events.report(level, kind, message, every=_REPEAT_S, about=about)
