"""A run's totals, as numbers and as lines of text."""

from collections.abc import Iterator
from typing import Self

from hil.bench.channels import describe_reach
from hil.bench.slips import HOW_TO_CALIBRATE
from hil.formatting import plain, shared_noise, si
from hil.mqtt.messages import Meta, Telemetry

_MANY_SUSPECT = 0.05
_NOTICEABLE_LAG_S = 0.5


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
    yield from ((label, text, False) for label, text in _board_rows(meta))
    if meta.beyond_range:
        limit = f"{'±' if meta.centered else '0 to '}{si(meta.max_input_v, 'V')}"
        within = f", within {si(meta.bandwidth, 'Hz')}" if meta.bandwidth else ""
        yield "followed", f"up to {limit}{within}", False
    if report is None:
        return
    noun, duration = "channel" if meta.real else "pair", report.samples / meta.sample_rate
    timing = f" at {si(meta.sample_rate, 'S/s')}: {si(duration, 's')}"
    yield "samples", f"{report.samples:,}{timing if meta.has_time_base else ''}", False
    yield "speed", f"{si(report.rate, 'S/s')} decoded", False
    if (report.lag_s or 0) > _NOTICEABLE_LAG_S:
        yield "lag", f"{report.lag_s:.1f} s behind the source", True
    headroom = "" if report.headroom_db is None else f", {report.headroom_db:.1f} dB of headroom"
    yield "peak", si(report.peak_v, "V") + headroom, False
    noise = ", ".join(si(report.noise_v(pair), "V") for pair in range(len(meta.pairs)))
    if len(meta.pairs) > 1:
        yield "noise", noise + (f" ({shared_noise(noun)})" if len(meta.pairs) == 2 else ""), False

    interpolated = report.interpolated or 0
    kinds = {"missing": report.missing, "clipped": report.clipped}
    kinds["misfit"] = report.misfit - interpolated
    chance = "" if report.p_wrong is None else f"; mean p_wrong {report.p_wrong:.2g}"
    yield "suspect", f"{report.suspect:,}{_breakdown(kinds)}{chance}", report.suspect > 0
    if report.repaired:
        filled_in = _breakdown({"of them from their neighbours": interpolated})
        yield "repaired", f"{report.repaired:,}{filled_in}", False
    if report.degraded:
        yield "degraded", f"{report.degraded:,} decoded without a stuck pair", True
    unknown = f"; gaps of unknown length: {report.gaps_unknown}" if report.gaps_unknown else ""
    yield "lost", f"{report.lost:,}{_breakdown(report.lost_by_cause())}{unknown}", report.gaps > 0
    if report.true_wrong is not None:
        truth = f"{si(report.true_error_v, 'V')} rms, {report.true_wrong:,} wrong samples"
        if meta.reference:
            truth += f" of {report.true_compared or 0:,}"
        yield "true error", truth, report.true_wrong > 0
    if meta.reference:
        yield "reference", f"{', '.join(meta.reference)}: {_reference(report)}", False
    if report.suspect > _MANY_SUSPECT * report.samples:
        yield "what to do", _remedy(meta, report), True


def _board_rows(meta: Meta) -> Iterator[tuple[str, str]]:
    if meta.in_volts:
        yield "thresholds", ", ".join(f"±{si(pair.fold_step_v / 2, 'V')}" for pair in meta.pairs)
        limit = meta.range_v / (2 if meta.centered else 1)
        reach = describe_reach(limit, meta.scale_v / 4, meta.centered)
        yield "range", reach if len(meta.pairs) > 1 else f"one fold step, {si(meta.range_v, 'V')}"
    else:
        steps = ", ".join(si(pair.fold_step_v, "V") for pair in meta.pairs)
        yield "moduli", ", ".join(pair.modulus for pair in meta.pairs)
        yield "range", f"{si(meta.range_v, 'V')} from fold steps of {steps}"


def _reference(report: Telemetry) -> str:
    if report.reference_gain is None:
        return "not compared, as the signal has not moved by half a fold step"
    return (
        f"gain {report.reference_gain:.4g}, offset {si(report.reference_offset_v, 'V', 2)}, "
        f"{report.reference_delay:z.2f} samples late"
    )


def _remedy(meta: Meta, report: Telemetry) -> str:
    """What is most likely to help against many suspect samples."""
    share = f"{report.suspect / report.samples:.0%} of the samples are suspect"
    if (report.slipped or 0) > report.suspect / 2:
        return (
            f"{share}. The outputs' edges do not match the bench file; `sradc check` shows what "
            "to correct"
        )
    if report.clipped > report.suspect / 2:
        return (
            f"{share}. Set the instrument's range wider than the fold step; or, if a counter "
            "has run out, lower the input"
        )
    if report.missing > report.suspect / 2:
        return f"{share}. They lack a reading; `sradc check` says on which input"
    if (report.uncalibrated or 0) > report.suspect / 2:
        return (
            f"{share}. To calibrate itself, the bench needs a signal within max_input that folds "
            "on every input; `sradc check` tests the wiring"
        )
    if meta.beyond_range:
        return (
            f"{share}. See the events: the signal must be oversampled and within max_input, and "
            "its mean must be near signal_mean"
        )
    if meta.calibrated or meta.self_calibrate:
        return (
            f"{share}. See the events, and run `sradc check` for a faulty ADC. Glitches are "
            "corrected only if the signal is oversampled"
        )
    return f"{share}. Run `sradc check` for wiring mistakes; then {HOW_TO_CALIBRATE}"


def _breakdown(counts: dict[str, int]) -> str:
    parts = [f"{count:,} {name}" for name, count in counts.items() if count]
    return f" ({', '.join(parts)})" if parts else ""
