"""A run's totals, as numbers and as lines of text."""

from collections.abc import Iterator
from typing import Self

from hil.formatting import SHARED_NOISE, plain, si
from hil.mqtt.messages import Meta, Telemetry


class Summary(Telemetry):
    """The keys of the `telemetry` message for a whole run, as attributes. It prints as a table."""

    _meta: Meta

    @classmethod
    def of(cls, meta: Meta, report: Telemetry) -> Self:
        """Join a run's description and its totals."""
        summary = cls.model_validate(report.model_dump())
        summary._meta = meta
        return summary

    @property
    def meta(self) -> Meta:
        """The description of the bench and its device."""
        return self._meta

    def __str__(self) -> str:
        lines = [f"{label:<12}{text}" for label, text, _ in summary_rows(self.meta, self)]
        return plain("\n".join([f"{self.meta.name}: {self.meta.device}", *lines]))

    def __repr__(self) -> str:
        return str(self)


def summary_rows(meta: Meta, report: Telemetry | None) -> Iterator[tuple[str, str, bool]]:
    """Yield each line's label, its text, and whether it calls for attention."""
    steps = ", ".join(si(pair.fold_step_v, "V") for pair in meta.pairs)
    yield "moduli", ", ".join(pair.modulus for pair in meta.pairs), False
    yield "range", f"{si(meta.range_v, 'V')} from fold steps of {steps}", False
    if report is None:
        return
    yield "samples", f"{report.samples:,} at {si(report.rate, 'S/s')}", False
    headroom = "" if report.headroom_db is None else f", {report.headroom_db:.1f} dB of headroom"
    yield "peak", si(report.peak_v, "V") + headroom, False
    noise = ", ".join(si(report.noise_v(pair), "V") for pair in range(len(meta.pairs)))
    yield "noise", noise + (f" ({SHARED_NOISE})" if len(meta.pairs) == 2 else ""), False

    kinds = {"missing": report.missing, "clipped": report.clipped, "misfit": report.misfit}
    chance = "" if report.p_wrong is None else f"; mean p_wrong {report.p_wrong:.2g}"
    yield "suspect", f"{report.suspect:,}{_breakdown(kinds)}{chance}", report.suspect > 0
    if report.repaired:
        yield "repaired", f"{report.repaired:,}", False
    if report.degraded:
        yield "degraded", f"{report.degraded:,} decoded without a stuck pair", True
    unknown = f"; gaps of unknown length: {report.gaps_unknown}" if report.gaps_unknown else ""
    yield "lost", f"{report.lost:,}{_breakdown(report.lost_by_cause())}{unknown}", report.gaps > 0
    if report.true_wrong is not None:
        truth = f"{si(report.true_error_v, 'V')} rms, {report.true_wrong:,} wrong samples"
        yield "true error", truth, report.true_wrong > 0


def _breakdown(counts: dict[str, int]) -> str:
    parts = [f"{count:,} {name}" for name, count in counts.items() if count]
    return f" ({', '.join(parts)})" if parts else ""
