"""Mark every sample suspect while the outputs' edges contradict the bench file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Floats
from core.checking.slips import Slip, SlipFinding, find_slip
from core.flags import UNMODELLED
from hil.bench.slips import describe_slip
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Readings, Stage, StageSettings

_FIRST_CHECK = 512  # samples; each further check comes after twice as many
_KEPT = 2048
_REST = 1 << 24  # samples after a check that has found all well
_LOOK_AHEAD = 1 << 18
_REPEAT_S = 60.0


@dataclass(slots=True)
class EdgeWatch:
    """Evenly spaced readings since the last check that was conclusive.

    Attributes:
        seen: The samples since then. It is negative during a rest.
        due: The value of `seen` at which to check again.
    """

    kept: Floats
    seen: int = 0
    due: int = _FIRST_CHECK
    slip: Slip | None = None

    def add(self, volts: Floats) -> int:
        """Take (ADCs, n) readings up to the next check, and return how many that is."""
        volts, stride = volts[:, : self.due - self.seen], max(1, self.due // _KEPT)
        chosen = volts[:, max(-self.seen, -self.seen % stride) :: stride]
        if chosen.size:
            self.kept = np.hstack([self.kept, chosen])
        self.seen += volts.shape[1]
        return int(volts.shape[1])

    def conclude(self, finding: SlipFinding) -> None:
        """Plan the next check."""
        if finding.conclusive:
            self.slip, self.kept = finding.slip, self.kept[:, :0]
            self.seen, self.due = (0, 4 * _KEPT) if self.slip else (-_REST, _FIRST_CHECK)
        else:
            self.kept = self.kept[:, ::2] if self.due >= _KEPT else self.kept
            self.due *= 2


class CheckEdges(Stage):
    """Checks the outputs' edges against the bench file.

    The decoder cannot do that: with a wrong fold step or an offset, all ADCs can agree on a wrong
    value.
    """

    window = 1

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        self._watch = self._new_watch()

    def state(self) -> EdgeWatch:
        return self._watch

    def resume(self, state: EdgeWatch) -> None:
        self._watch = state

    def look_ahead(self, readings: Readings) -> None:
        watch, finding = self._new_watch(), SlipFinding()
        for volts in (block.volts for block in readings()):
            while volts.size and not finding.conclusive:
                volts = volts[:, watch.add(volts) :]
                if watch.seen == watch.due:
                    watch.conclude(finding := self._check(watch))
            if finding.conclusive or watch.seen > _LOOK_AHEAD:
                break
        self._watch.slip = (finding if finding.conclusive else self._check(watch)).slip

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        block, watch, done = block[span], self._watch, 0
        # A circuit's output overshoots. Counting, or the other ADCs, check its steps instead.
        has_peers = bool(block.adcs and block.adcs.circuits and len(block.adcs.moduli) > 1)
        if not block.count or block.is_counted or has_peers:
            yield block
            return
        while done < block.count:
            part = block[done : (done := done + watch.add(block.folded[:, done:]))]
            if watch.slip:
                self._report(watch.slip)
                part = replace(part, p_wrong=np.maximum(part.p_wrong, UNMODELLED), slipped=True)
            if watch.seen == watch.due:
                watch.conclude(self._check(watch))
            yield part

    def _new_watch(self) -> EdgeWatch:
        return EdgeWatch(np.empty((len(self.settings.bench.inputs), 0)))

    def _check(self, watch: EdgeWatch) -> SlipFinding:
        decoding = self.settings.decoding
        errors_of = decoding.errors_modulo_scale if decoding.calibrated else None
        offsets = not (decoding.calibrated or decoding.self_calibrate)
        return find_slip(decoding.adcs, watch.kept, offsets=offsets, errors_of=errors_of)

    def _report(self, slip: Slip) -> None:
        message = f"{describe_slip(slip, self.settings.bench)}. Samples are marked suspect"
        self.settings.events.report("error", "slip", message, every=_REPEAT_S)
