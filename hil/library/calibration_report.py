"""A calibration that has just been measured."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from core import Calibration
from firmware_interface import DeviceInfo
from hil.bench import Bench
from hil.bench.calibration_file import CalibrationFile
from hil.formatting import plain, si
from hil.lab.circuit_figures import CIRCUIT_FIGURES, figures_by_input
from hil.lab.figure_keys import FIGURES
from hil.storage.inputs import Inputs
from hil.storage.outputs import claimed
from hil.storage.staging import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from core.calibration.measurement import MeasuredAdcs

_SIGNIFICANT = 4.0  # standard errors


class CalibrationReport:
    """What `calibrate` returns. Pass it on as `calibration`, or `save` it. It prints as a table.

    Attributes:
        calibration: Each ADC's figures, as arrays.
        uncertainty: One standard error of each, under the same names.
        circuits: For each input, its steps, overlap and mean fold, if those were measured.
        findings: Sentences on what the calibration means for this bench.
        file: What `save` writes.
    """

    def __init__(
        self,
        bench: Bench,
        info: DeviceInfo,
        measured: MeasuredAdcs,
        findings: list[str],
        inputs: Inputs | None = None,
    ) -> None:
        self._inputs = {
            role: [path.absolute() for path in paths] for role, paths in (inputs or {}).items()
        }
        self._bench, self._info, self._measured = bench, info, measured
        self.calibration: Calibration = measured.calibration
        self.uncertainty = measured.uncertainty
        self.findings = findings
        self.circuits = figures_by_input(
            bench, measured.calibration, measured.shapes, info.sample_rate
        )
        self.file = CalibrationFile.of(
            self.calibration, bench, info.identity, info.sample_rate, measured
        )

    @property
    def title(self) -> str:
        """The capture, and the tone if it holds one."""
        fitted = f"{self._info.identity}: {self._measured.volts.shape[1]:,} samples"
        if not self._measured.tones:
            return f"{fitted} of an unknown signal"
        tone = self._measured.tones[0]
        rate, cycles = self._info.sample_rate, tone.omega / (2 * np.pi)
        pitch = si(cycles * rate, "Hz", 6) if rate else f"{cycles:.6g} of the rate"
        return f"{fitted} of {si(np.abs(tone.phasor).mean(), 'V')} at {pitch}"

    def table(self) -> Iterator[list[tuple[str, bool]]]:
        """Yield the header, then each ADC's errors. A cell is its text, and whether it is clear
        of the measurement's own uncertainty."""
        adcs, errors = self.calibration, self.uncertainty
        nominal = np.repeat(adcs.moduli.fold_steps, adcs.axes)
        columns = {
            "fold step": (
                100 * (adcs.fold_step / nominal - 1),
                100 * errors["fold_step"] / nominal,
                "%",
            ),
            "gain": (100 * (adcs.gain - 1), 100 * errors["gain"], "%"),
            "offset": (1e3 * adcs.offset, 1e3 * errors["offset"], " mV"),
        }
        if adcs.axes == 2:
            columns["phase"] = (np.degrees(adcs.phase), np.degrees(errors["phase"]), "°")
        if "skew" in errors and len(adcs.moduli) > 1:
            columns["skew"] = (adcs.skew, errors["skew"], "")
        yield [(name, True) for name in ("input", *columns, "noise", "glitches")]
        for row, name in enumerate(self._bench.inputs):
            cells = [
                (f"{off[row]:+.3f}{unit}", bool(abs(off[row]) > _SIGNIFICANT * error[row]))
                for off, error, unit in columns.values()
            ]
            noise, glitches = si(adcs.sigma[row], "V"), f"{self._measured.glitches[row]:.2%}"
            yield [(plain(name), True), *cells, (noise, True), (glitches, True)]

    def circuit_table(self) -> Iterator[list[tuple[str, bool]]]:
        """The same for what only a real circuit has. It yields nothing for any other board."""
        if self.circuits:
            names = ("input", "worst step", "overlap", "settling", "overshoot", "set aside")
            yield [(name, True) for name in names]
        for row, (name, each) in enumerate(self.circuits.items()):
            cells = [FIGURES[key].text(each[key]) for key in CIRCUIT_FIGURES]
            timing = self.calibration.circuits[row].timing
            aside = f"{timing.before + timing.after} samples"
            yield [(text, True) for text in (plain(name), *cells, aside)]

    def plot(self) -> Figure:
        """Draw what the fit leaves of each ADC's readings, and a circuit's steps and folds."""
        from hil.report.calibration_plot import plot_calibration

        return plot_calibration(self._bench, self._measured, self._info.sample_rate)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the calibration file. `force` replaces one that exists."""
        with claimed([Path(path)], self._inputs, force=force), staged(Path(path)) as draft:
            draft.write_text(self.file.text(), "utf-8")

    def __repr__(self) -> str:
        rows = (
            "".join(f"{text:>12}" for text, _ in row)
            for row in [*self.table(), *self.circuit_table()]
        )
        return plain("\n".join([self.title, *rows, *self.findings]))
