"""Working out the figures over a choice of a record's samples."""

import math
from dataclasses import dataclass

import numpy as np

from core.analysis.record import MIN_RUN, Record, sizes_of
from core.analysis.tone_powers import (
    TonePowers,
    effective_bits,
    quantisation_noise,
    ratio_db,
    tone_powers,
)
from core.analysis.tones import ToneFit
from core.arrays import Bools
from hil.lab.figure_keys import FIGURES
from hil.lab.truth import Truth

Figures = dict[str, float | None]


@dataclass(frozen=True, eq=False)
class Analysis:
    """A record with all that was fitted to it.

    Attributes:
        sample_rate: Hz; None if there is no time base.
        suspect: (n,).
        gaps: How many lie among the samples.
        full_scale: ± volts.
        bits: Of the conventional ADC, if they are known.
        is_dc: Whether the input is known to be constant.
    """

    record: Record
    sample_rate: float | None
    suspect: Bools
    gaps: int
    full_scale: float
    bits: float | None
    tones: ToneFit | None
    truth: Truth | None
    is_dc: bool

    def compared(self) -> Bools:
        """(n,) the samples whose true value is known."""
        if self.truth is None:
            return np.zeros(self.record.count, bool)
        return np.asarray(np.isfinite(self.truth.parts).all(axis=0))

    def wrong(self) -> Bools:
        """(n,) those of them that are too far from it, or have no value."""
        if self.truth is None:
            return self.compared()
        close = sizes_of(self.record.parts - self.truth.parts) <= self.truth.tolerance
        return self.compared() & ~(close & self.record.finite)

    def figures(self, chosen: Bools) -> tuple[Figures, TonePowers | None]:
        """Every key of `FIGURES` over the `chosen` samples, and the powers of any tones."""
        record, powers = self.record, None
        found = self._counts(chosen) | self._levels(chosen & record.finite) | self._errors(chosen)
        if self.tones and np.count_nonzero(chosen & record.fittable) >= MIN_RUN:
            powers = tone_powers(self.tones.timing, chosen & record.fittable)
            found |= self._of_tones(powers)
        figures: Figures = dict.fromkeys(FIGURES)
        for key, value in found.items():
            if value is not None and math.isfinite(value):
                figures[key] = value if isinstance(value, int) else float(value)
        return figures, powers

    def _counts(self, chosen: Bools) -> Figures:
        return {
            "samples": int(chosen.sum()),
            "suspect": int(np.sum(chosen & self.suspect)),
            "missing": int(np.sum(chosen & ~self.record.finite)),
            "gaps": self.gaps,
            "full_scale_v": self.full_scale,
        }

    def _levels(self, used: Bools) -> Figures:
        if not used.any():
            return {}
        parts = self.record.parts[:, used]
        rms = math.sqrt(parts.var(axis=1).sum())
        figures: Figures = {"rms_v": rms, "peak_v": np.abs(parts).max()}
        figures["noise_v"] = rms if self.is_dc else None
        return figures | dict(zip(("dc_v", "dc_q_v"), parts.mean(axis=1), strict=False))

    def _errors(self, chosen: Bools) -> Figures:
        record, truth, compared = self.record, self.truth, chosen & self.compared()
        if truth is None or not compared.any():
            return {}
        squares = sizes_of(record.parts - truth.parts) ** 2
        right, used = compared & ~self.wrong(), compared & record.finite
        figures: Figures = {
            "compared": int(compared.sum()),
            "wrong": int(compared.sum() - right.sum()),
            "error_v": math.sqrt(squares[right].mean()) if right.any() else None,
            "gain": truth.gain,
            "offset_v": truth.offset,
            "clock_ppm": truth.clock_ppm,
        }
        if self.tones or self.is_dc or not used.any():
            return figures
        return figures | self._sinad(truth.parts[:, used].var(axis=1).sum(), squares[used].mean())

    def _sinad(self, signal: float, noise_and_distortion: float) -> Figures:
        axes, sinad = self.record.axes, ratio_db(signal, noise_and_distortion)
        enob = effective_bits(noise_and_distortion, self.full_scale, axes)
        figures: Figures = {"sinad_db": sinad, "enob": enob}
        if self.bits is not None:
            conventional = ratio_db(signal, quantisation_noise(self.full_scale, self.bits, axes))
            figures |= {
                "conventional_sinad_db": conventional,
                "sinad_gain_db": sinad - conventional,
            }
        return figures

    def _of_tones(self, powers: TonePowers) -> Figures:
        is_real, tones, signal = self.record.axes == 1, powers.tones, float(powers.tones.sum())
        figures = self._sinad(signal, powers.noise_and_distortion)
        if not powers.present.any():  # a stuck output has no noise, but is not a perfect ADC
            figures["enob"] = figures["sinad_gain_db"] = None
        figures |= {
            "snr_db": ratio_db(signal, powers.noise),
            "sfdr_db": ratio_db(tones.max(), powers.spur),
            "noise_v": math.sqrt(powers.noise),
            "image_db": None if is_real else ratio_db(signal, powers.images.sum()),
        }
        if not powers.present.all():
            figures["clock_ppm"] = None
        figures |= zip(("dc_v", "dc_q_v"), powers.level, strict=False)
        amplitudes = np.sqrt(2 * tones if is_real else tones)
        figures |= zip(("amplitude_v", "amplitude2_v"), amplitudes, strict=False)
        if self.sample_rate:
            signs = np.where(powers.images > tones, -1, 1)
            hertz = signs * powers.frequencies[: len(tones)] * self.sample_rate
            hertz[~powers.present] = np.nan
            figures |= zip(("frequency_hz", "frequency2_hz"), hertz, strict=False)
            figures["sfdr_from_hz"] = powers.lowest_spur * self.sample_rate
            spur = powers.spur_frequency * self.sample_rate
            figures["spur_hz"] = abs(spur) if is_real else spur
        return figures | _distortion(powers)


def _distortion(powers: TonePowers) -> Figures:
    def against(tone: float, lines: Bools, total: bool) -> float | None:
        chosen = powers.lines[:, lines & powers.resolved]
        if not chosen.size or tone <= 0:
            return None
        return ratio_db(chosen.sum() if total else chosen.max(), tone)

    if len(powers.tones) == 1:
        return {"thd_db": against(powers.tones[0], powers.orders > 1, total=True)}
    products, strongest = powers.is_product, powers.tones.max()
    return {
        "imd_db": against(powers.tones.sum(), products, total=True),
        "imd2_db": against(strongest, products & (powers.orders == 2), total=False),
        "imd3_db": against(strongest, products & (powers.orders == 3), total=False),
    }
