"""Make the manual's plots with sradc itself: `python docs/make_plots.py [NAME...]`.

The names are those in `PLOTS`; without one, all are made. `paper` takes a minute.
"""

import re
import sys
import tempfile
import tomllib
from pathlib import Path

from matplotlib.patches import Rectangle
from PIL import Image

import sradc
from hil.cli import app
from hil.report.style import BLUE, GREEN, GREY, ORANGE, figure

DOCS = Path(__file__).parent
DPI = 90
COLOURS = 256  # a palette makes the files much smaller


def folding(folder):
    """An input, the folded outputs of two channels, and what sradc recovers from them."""
    thresholds = {"CH1": 0.141, "CH2": 0.160}
    bench = {
        "sample_rate": 1e6,
        "max_input": 1.0,
        "adc": [{"input": name, "threshold": volts} for name, volts in thresholds.items()],
        "source": {"kind": "sim", "stimulus": "two_tones", "frequency": 1e3, "peak": 0.95},
    }
    capture = sradc.simulate(bench, 1400)
    result = sradc.decode(capture, bench)
    milliseconds = capture.times * 1e3
    with figure(9, 5.8) as drawing:
        top, *channels, bottom = drawing.subplots(4, sharex=True, height_ratios=[2, 1, 1, 2])
        top.set_title("The input is far larger than the ADCs' thresholds (grey band)")
        top.axhspan(-thresholds["CH2"], thresholds["CH2"], color=GREY, alpha=0.2, linewidth=0)
        top.plot(milliseconds, capture.truth.real, color="black")
        for axes, name, volts, colour in zip(
            channels, thresholds, capture.volts, (BLUE, ORANGE), strict=True
        ):
            axes.set_title(f"Output of {name}, which folds at ±{thresholds[name] * 1e3:.0f} mV")
            axes.plot(milliseconds, volts, color=colour)
            axes.set_ylim(-0.2, 0.2)
        bottom.set_title("Recovered by sradc from those two outputs")
        bottom.plot(milliseconds, result.values.real, color=GREEN)
        bottom.set(xlabel="time, ms", xlim=(0, 1.4))
        for axes in (top, bottom):
            axes.set_ylim(-1.05, 1.05)
        for axes in drawing.axes:
            axes.set_ylabel("V")
        drawing.align_ylabels()
    drawing.savefig(folder / "folding.png", dpi=DPI)
    return ["folding.png"]


def wiring(folder):
    """The bench of the tutorial on `verify`."""
    with figure(9, 3.3) as drawing:
        axes = drawing.subplots()
        axes.set(xlim=(0, 100), ylim=(0, 36))
        axes.axis("off")

        def box(left, bottom, width, height, text):
            axes.add_patch(Rectangle((left, bottom), width, height, fc="#f2f2f2", ec="black"))
            axes.text(left + width / 2, bottom + height / 2, text, ha="center", va="center")

        def cable(start, end, y, text, colour):
            arrow = {"arrowstyle": "-|>", "color": colour, "lw": 2, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (end, y), (start, y), arrowprops=arrow)
            axes.text((start + end) / 2, y + 1.2, text, ha="center")

        box(1, 17, 16, 17, "Signal generator\n\n[generator]")
        box(36, 17, 20, 17, "Modulo ADC board\n\n[[adc]], twice")
        box(83, 17, 16, 17, "Oscilloscope\n\n[source]")
        box(36, 1, 20, 9, "Computer with sradc")
        cable(17, 36, 25.5, "output 1 to input", "black")
        cable(56, 83, 29.5, "±141 mV output to CH1", BLUE)
        cable(56, 83, 21.5, "±160 mV output to CH2", ORANGE)
        axes.plot([9, 9, 36], [17, 5.5, 5.5], "--", [91, 91, 56], [17, 5.5, 5.5], "--", color=GREY)
        axes.text(22.5, 6.7, "LAN: sets the signal", ha="center")
        axes.text(73.5, 6.7, "LAN: reads the samples", ha="center")
    drawing.savefig(folder / "wiring.png", dpi=DPI)
    return ["wiring.png"]


def practice_capture(folder):
    page = (DOCS / "tutorial-capture.md").read_text("utf-8")
    practice = tomllib.loads(re.search(r"(?s)```toml\n(# practice.toml.*?)```", page)[1])
    sradc.simulate(practice, 50_000, output=folder / "scope.csv", force=True)
    return folder / "scope.csv"


def decoded(folder):
    """What `decode --plot` draws in the tutorial on a scope's file."""
    sradc.decode(practice_capture(folder)).plot().savefig(folder / "decoded.png", dpi=70)
    return ["decoded.png"]


def circuit(folder):
    """What `calibrate --plot` draws for the same file."""
    sradc.calibrate(practice_capture(folder)).plot().savefig(folder / "circuit.png", dpi=70)
    return ["circuit.png"]


def measurement(folder):
    """What `measure --plot` draws for a board whose outputs compress near the threshold."""
    source = {"kind": "sim", "frequency": 7012, "peak": 0.68, "noise": 3e-4, "bits": 12}
    bench = {
        "name": "board",
        "sample_rate": 1e5,
        "adc": [{"input": "CH1", "threshold": 0.18}, {"input": "CH2", "threshold": 0.24}],
        "source": source | {"flaws": {"compression": 0.003}},
    }
    sradc.measure(bench=bench, samples=16_384).plot().savefig(folder / "measurement.png", dpi=80)
    return ["measurement.png"]


def paper(folder):
    """Two of the figures of `sradc reproduce`."""
    app(["reproduce", "-o", str(folder)], standalone_mode=False)
    return ["against_two_stage.png", "adc_fail_rate.png"]


PLOTS = {plot.__name__: plot for plot in (folding, wiring, decoded, circuit, measurement, paper)}


def main(names):
    if unknown := set(names) - set(PLOTS):
        sys.exit(f"There is no plot {', '.join(sorted(unknown))}. Choose from {', '.join(PLOTS)}.")
    for name in names or PLOTS:
        with tempfile.TemporaryDirectory() as folder:
            for file in PLOTS[name](Path(folder)):
                with Image.open(Path(folder) / file) as image:
                    small = image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
                small.save(DOCS / "images" / file, optimize=True)
                print(f"Wrote images/{file}.")


if __name__ == "__main__":
    main(sys.argv[1:])
