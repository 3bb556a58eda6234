"""The last hour of a bench's health, from its telemetry."""

import time
from collections import deque
from dataclasses import dataclass, field

from core.arithmetic.folding import MAX_PAIRS
from hil.mqtt.messages import Telemetry

SLOT_S = 2.0
KEPT_S = 3600.0


@dataclass(slots=True)
class Slot:
    """The reports of `SLOT_S` seconds: sums of the counts, and the worst of each other figure."""

    number: int
    samples: int = 0
    suspect: int = 0
    lost: int = 0
    gaps: int = 0
    headroom_db: float | None = None
    drift: float | None = None
    noise_v: dict[int, float] = field(default_factory=dict)


class HealthHistory:
    """Times are by this computer's clock, which may differ from the bench's."""

    def __init__(self) -> None:
        self._slots: deque[Slot] = deque(maxlen=round(KEPT_S / SLOT_S))
        self._last: Telemetry | None = None

    def add(self, report: Telemetry, now: float | None = None) -> None:
        """Take in one report."""
        number, last = _slot_number(now), self._last
        self._last = report
        if not self._slots or self._slots[-1].number != number:
            self._slots.append(Slot(number))
        slot = self._slots[-1]
        # The first totals that are heard of a run that began long ago belong to no slot.
        is_recent = last is not None or report.samples <= SLOT_S * report.rate
        for name in ("samples", "suspect", "lost", "gaps") if is_recent else ():
            before = getattr(last, name) if last and last.stream == report.stream else 0
            setattr(slot, name, getattr(slot, name) + max(getattr(report, name) - before, 0))
        slot.headroom_db = min(_known(slot.headroom_db, report.headroom_db), default=None)
        slot.drift = max(_known(slot.drift, report.drift), default=None)
        for pair in range(MAX_PAIRS):
            if (noise := report.noise_v(pair)) is not None:
                slot.noise_v[pair] = max(slot.noise_v.get(pair, 0.0), noise)

    def columns(self, now: float | None = None) -> dict[str, object]:
        """Each figure as a list, oldest first, with None where it is not known."""
        present = _slot_number(now)
        slots = [slot for slot in self._slots if (present - slot.number) * SLOT_S < KEPT_S]
        pairs = 1 + max((pair for slot in slots for pair in slot.noise_v), default=-1)
        return {
            "slot_s": SLOT_S,
            "time_s": [(slot.number - present) * SLOT_S for slot in slots],
            "noise_v": [[slot.noise_v.get(pair) for slot in slots] for pair in range(pairs)],
            "suspect": [slot.suspect / slot.samples if slot.samples else None for slot in slots],
            **{
                name: [getattr(slot, name) for slot in slots]
                for name in ("headroom_db", "lost", "gaps", "drift")
            },
        }


def _slot_number(now: float | None) -> int:
    return int((time.monotonic() if now is None else now) / SLOT_S)


def _known(*figures: float | None) -> list[float]:
    return [figure for figure in figures if figure is not None]
