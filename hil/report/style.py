"""The look that all plots share. Importing this loads Matplotlib, which is slow."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
RED = "#d5203c"
GREY = "#777777"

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


class StyledFigure(Figure):
    """A figure that needs no pyplot: it keeps its style when saved, and shows in a notebook."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with mpl.rc_context(_STYLE), warnings.catch_warnings():
            # A letter that the font lacks is drawn as a box, which says enough.
            warnings.filterwarnings("ignore", "Glyph .* missing|.* does not support")
            super().savefig(*args, **{"dpi": 120, **options})

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def spread_low_frequencies(axes: Axes, lowest: float, highest: float) -> None:
    """Make the x axis logarithmic on both sides of zero, from the power of ten below `lowest`."""
    powers = 10.0 ** np.arange(np.floor(np.log10(lowest)), np.log10(highest) + 1)
    axes.set_xscale("symlog", linthresh=powers[0])
    # Matplotlib's own ticks can include one more power, on top of the zero.
    axes.xaxis.set_major_locator(FixedLocator([*-powers[::-1], 0, *powers]))


@contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    """Yield a figure of that size in inches, to be drawn within the `with` block."""
    with mpl.rc_context(_STYLE):
        yield StyledFigure((width, height), layout="constrained")
