"""The figures that a measurement gives: their keys, names and units."""

from collections.abc import Mapping
from dataclasses import dataclass

from hil.formatting import si

PREFIXED = {"V": 4, "Hz": 7, "s": 3}
"""The units that are written with a prefix, and the digits that each is given."""


@dataclass(frozen=True, slots=True)
class Figure:
    """What to call a figure, and its unit. A count or a ratio has none."""

    label: str
    unit: str

    def text(self, value: float | None) -> str:
        """Write a value with its unit. An unknown one is a dash."""
        if value is None:
            return "–"
        if self.unit in PREFIXED:
            return si(value, self.unit, PREFIXED[self.unit])
        if self.unit:
            return f"{value:z.2f} {self.unit}"
        return f"{value:,}" if isinstance(value, int) else f"{value:.5g}"


FIGURES: Mapping[str, Figure] = {
    "frequency_hz": Figure("frequency", "Hz"),
    "amplitude_v": Figure("amplitude, peak", "V"),
    "snr_db": Figure("SNR", "dB"),
    "sinad_db": Figure("SINAD", "dB"),
    "sfdr_db": Figure("SFDR", "dB"),
    "thd_db": Figure("THD", "dB"),
    "enob": Figure("ENOB", "bits"),
    "wrong": Figure("wrong samples", ""),
    "suspect": Figure("suspect samples", ""),
    "missing": Figure("samples with no value", ""),
    "compared": Figure("compared samples", ""),
    "samples": Figure("samples", ""),
    "gaps": Figure("gaps", ""),
    "error_v": Figure("error of right samples, rms", "V"),
    "gain": Figure("gain", ""),
    "offset_v": Figure("offset", "V"),
    "clock_ppm": Figure("stimulus's clock error", "ppm"),
    "image_db": Figure("image rejection", "dB"),
    "frequency2_hz": Figure("second frequency", "Hz"),
    "amplitude2_v": Figure("second amplitude, peak", "V"),
    "imd_db": Figure("intermodulation", "dB"),
    "imd2_db": Figure("largest product of order 2", "dB"),
    "imd3_db": Figure("largest product of order 3", "dB"),
    "spur_hz": Figure("largest spur at", "Hz"),
    "sfdr_from_hz": Figure("spurs are sought from", "Hz"),
    "noise_v": Figure("noise, rms", "V"),
    "dc_v": Figure("DC", "V"),
    "dc_q_v": Figure("DC of Q", "V"),
    "rms_v": Figure("rms without DC", "V"),
    "peak_v": Figure("largest value", "V"),
    "full_scale_v": Figure("full scale, ±", "V"),
    "conventional_sinad_db": Figure("SINAD of a conventional ADC", "dB"),
    "sinad_gain_db": Figure("SINAD gained over it", "dB"),
    "step_error_v": Figure("largest error of a step", "V"),
    "overlap_v": Figure("largest overlap", "V"),
    "settling_s": Figure("longest settling of a fold", "s"),
    "overshoot_percent": Figure("largest overshoot", "%"),
}
