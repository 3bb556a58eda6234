"""No label on a spectrum's axis overprints another, and a slow tone stands clear of the axis."""

from itertools import pairwise

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import sradc
from tests.generators import COMPLEX, REAL


@pytest.mark.parametrize("pairs", [REAL, COMPLEX], ids=["real", "complex"])
def test_a_slow_tones_spectrum_can_be_read(pairs):
    source = {"kind": "sim", "frequency": 618.0}
    bench = {"scale": 0.1, "sample_rate": 1e7, "pair": pairs, "source": source}
    capture = sradc.simulate(bench, 60_000)
    for result, place in ((sradc.decode(capture, bench), 3), (sradc.measure(capture, bench), 0)):
        figure = result.plot()
        FigureCanvasAgg(figure).draw()
        axes, frame = figure.axes[place], figure.axes[place].get_window_extent()
        boxes = [label.get_window_extent() for label in axes.get_xticklabels() if label.get_text()]
        boxes = [box for box in boxes if frame.x0 - 1 < np.mean(box.intervalx) < frame.x1 + 1]
        assert min(right.x0 - left.x1 for left, right in pairwise(boxes)) > 10
        assert axes.transData.transform((618, 0))[0] - frame.x0 > 0.05 * frame.width
