"""What the plot of a measurement shows. It is kept apart so that Matplotlib loads only to draw."""

from dataclasses import dataclass

from core.analysis.record import Record
from core.analysis.tone_powers import TonePowers
from core.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class MeasuredSignal:
    """A record, and what it was compared with.

    Attributes:
        sample_rate: Hz; None if there is no time base.
        suspect, wrong: (n,).
        truth: (axes, n) volts that the samples should have had, NaN where that is not known.
        truth_name: Where that comes from.
        powers: If the signal is one or two tones.
    """

    record: Record
    sample_rate: float | None
    suspect: Bools
    wrong: Bools
    truth: Floats | None
    truth_name: str
    powers: TonePowers | None
