"""The look that all plots share. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from core import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d5203c", "#777777"
_FORMATS = (".png", ".svg", ".pdf")
_STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9.5,
    "grid.alpha": 0.25,
    "legend.framealpha": 0.9,
    "legend.edgecolor": "none",
    "lines.linewidth": 1.2,
    "text.parse_math": False,  # names are users' text
}


def check_plot_name(path: Path) -> Path:
    """Refuse a plot's name before the work that it would show is done."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name of a plot must end in {', '.join(_FORMATS)}")
    return path


@contextmanager
def figure(path: Path, width: float, height: float) -> Iterator[Figure]:
    """Yield a figure of that size in inches, and then save it."""
    import matplotlib as mpl
    from matplotlib.figure import Figure

    with mpl.rc_context(_STYLE):
        drawing = Figure((width, height), layout="constrained")
        yield drawing
        drawing.savefig(path, dpi=120)
