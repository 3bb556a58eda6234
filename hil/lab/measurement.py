"""What a measurement returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from hil.formatting import plain
from hil.lab.figure_keys import FIGURES
from hil.report.measured_signal import MeasuredSignal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False, repr=False)
class Measurement:
    """An ADC's figures. Each is also an attribute, such as `sinad_db`. It prints as a table.

    Attributes:
        figures: Every key of `FIGURES`, over all samples; None where a figure does not apply.
        trusted: The same without the suspect samples.
        notes: What a user should know about them.
        signal: `tone`, `two tones`, `dc` or `other`.
        title: The bench, and where the samples came from.
        adcs: For each input, what its circuit has shown; empty if the signal was too fast.
        absent: Why the samples do not show the stimulus at any gain; empty if they do.
        detail: The samples and the fit, for `plot`.
    """

    figures: dict[str, float | None]
    trusted: dict[str, float | None]
    notes: list[str]
    signal: str
    title: str
    detail: MeasuredSignal = field(repr=False)
    adcs: dict[str, dict[str, Any]] = field(default_factory=dict)
    absent: str = ""

    def __getattr__(self, key: str) -> float | None:
        if key not in FIGURES:
            raise AttributeError(f"a Measurement has no figure or attribute {key!r}")
        return self.figures[key]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *FIGURES]

    def as_dict(self) -> dict[str, Any]:
        """What `sradc measure --json` prints."""
        others = {"trusted": self.trusted, "signal": self.signal, "notes": self.notes}
        return {**self.figures, **others, "adcs": self.adcs}

    def table(self) -> list[str]:
        """A line for each figure that applies. With suspect samples it has a second column."""
        columns = [self.figures, self.trusted] if self.figures["suspect"] else [self.figures]
        rows = [["", "all samples", "without suspect"]] if self.figures["suspect"] else []
        rows += [
            [figure.label, *(figure.text(column[key]) for column in columns)]
            for key, figure in FIGURES.items()
            if any(column[key] is not None for column in columns)
        ]
        width = max(len(label) for label, *_ in rows)
        return [f"{label:<{width}}" + "".join(f"{c:>17}" for c in cells) for label, *cells in rows]

    def plot(self) -> Figure:
        """Draw the spectrum with its harmonics, and the residual against time and level."""
        from hil.report.measurement_plot import plot_measurement

        keys = ("sinad_db", "snr_db", "thd_db", "imd_db", "sfdr_db", "image_db", "enob", "wrong")
        caption = ",  ".join(
            f"{FIGURES[key].label.removesuffix(' samples')} {FIGURES[key].text(self.figures[key])}"
            for key in keys
            if self.figures[key] is not None
        )
        return plot_measurement(self.title, caption, self.detail)

    def __repr__(self) -> str:
        notes = (f"Note: {note}." for note in self.notes)
        return plain("\n".join([self.title, *self.table(), *notes]))
