"""Reading what a canvas shows."""

import numpy as np

NOTE_LABELS = """
const pen = CanvasRenderingContext2D.prototype, { fillText, reset } = pen;
pen.reset = function () { this.canvas.texts = []; reset.call(this); };
pen.fillText = function (text, x, y) {
    const width = this.measureText(text).width, share = { left: 0, center: 0.5, right: 1 };
    const left = x - width * share[this.textAlign], size = parseFloat(this.font);
    if (text) this.canvas.texts.push([text, left, left + width, y - size / 2, y + size / 2]);
    fillText.call(this, text, x, y);
};
"""

_BLUE_PIXELS = """canvas => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const found = [];
    for (let i = 0; i < data.length / 4; i++) {
        if (data[4 * i + 2] > 150 && data[4 * i] < 100) found.push([i % width, (i / width) | 0]);
    }
    return found;
}"""


def coloured_pixels(page, name):
    return len(page.locator(f"#{name}").evaluate(_BLUE_PIXELS))


def curve(page, name="waveform"):
    """The height, pixels, of the real part's line at a hundred places across the plot."""
    x, y = np.array(page.locator(f"#{name}").evaluate(_BLUE_PIXELS)).T
    columns = np.unique(x)
    heights = np.bincount(x, y)[columns] / np.bincount(x)[columns]
    return np.interp(np.linspace(x.min(), x.max(), 100), columns, heights)


def label_boxes(page, name):
    return page.locator(f"#{name}").evaluate("canvas => canvas.texts ?? []")


def labels(page, name):
    return [text for text, *_ in label_boxes(page, name)]


def wait_for_frames(page, count):
    frames = page.locator("body").get_attribute("data-frames") or 0
    while int(page.locator("body").get_attribute("data-frames") or 0) < int(frames) + count:
        page.wait_for_timeout(30)
