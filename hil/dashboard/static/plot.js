// One picture on a canvas: axes, lines and labels.

import { si } from "./format.js";

export const SUSPECT = 1, RESUMED = 16, REPAIRED = 32;
const page = getComputedStyle(document.documentElement);
const colours = {};
const colour = (name) => (colours[name] ??= page.getPropertyValue(`--${name}`));

/** The name of a colour for each of several channels. */
export const hue = (index) => `hue${index % 6}`;

/** The least of 1, 2, 5, 10, 20… that is no less than `value`. */
export function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= value * (1 - 1e-9));
}

function ticks(low, high, step) {
  const first = Math.ceil(low / step - 1e-9), count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: count > 0 && count < 200 ? count : 0 }, (_, i) => (first + i) * step);
}

/** Labels in a unit, with the digits that it takes to tell ticks `step` apart. */
export const inUnit = (unit) => (value, step) =>
  si(value, unit, Math.min(12, Math.max(3, Math.ceil(Math.log10(Math.abs(value) / step + 1)) + 1)));

export const plain = (suffix) => (value) => `${Number(value.toPrecision(6))}${suffix}`;

/** The least and greatest finite number of some arrays; [Infinity, -Infinity] if there is none. */
export function extremes(...arrays) {
  let low = Infinity, high = -Infinity;
  for (const array of arrays) {
    for (let i = 0; i < array.length; i++) {
      if (array[i] === null) continue;
      if (array[i] < low) low = array[i];
      if (array[i] > high) high = array[i];
    }
  }
  return [low, high];
}

/** A span with a margin, and never less than `least` wide. */
export function padded([low, high], least) {
  if (!(low <= high)) return [-least / 2, least / 2];
  const middle = (low + high) / 2, half = Math.max(0.56 * (high - low), least / 2);
  return [middle - half, middle + half];
}

export function clear(canvas) {
  canvas.getContext("2d").reset();
}

export class Plot {
  /** `xLabel` and `yLabel` make a tick's text from its value and the step between ticks.
   * `xUnit` is how much of the axis makes one unit of its labels, in which the ticks are round. */
  constructor(canvas, [left, right], [bottom, top], xLabel, yLabel, { square = false, xStep = null, xUnit = 1 } = {}) {
    const width = canvas.clientWidth, height = canvas.clientHeight;
    const size = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pen = (this.pen = canvas.getContext("2d", { alpha: false }));
    const rem = (this.rem = parseFloat(page.fontSize));
    pen.reset();
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.fillStyle = colour("panel");
    pen.fillRect(0, 0, width, height);
    pen.font = `${0.8 * rem}px ${page.fontFamily}`;
    pen.lineJoin = "bevel";
    pen.textBaseline = "middle";

    const box = (this.box = { y: 0.6 * rem, height: Math.max(1, height - 2 * rem) });
    let yStep = roundUp((top - bottom) / Math.max(2.2, box.height / (2.2 * rem)));
    if (ticks(bottom, top, yStep).length < 2 && box.height > 4 * rem) yStep = roundUp(yStep / 2.6); // one gives no scale
    const yTicks = ticks(bottom, top, yStep).map((value) => [value, yLabel(value, yStep)]);
    box.x = Math.max(4.4 * rem, ...yTicks.map(([, text]) => this.widthOf(text) + 0.5 * rem));
    box.width = Math.max(1, width - box.x - 1.3 * rem);
    if (square) {
      const side = Math.min(box.width, box.height);
      box.x += (box.width - side) / 2;
      box.width = box.height = side;
    }
    Object.assign(this, { left, right, bottom, top, width });
    for (const [value, text] of yTicks) {
      this.rule("y", value, "line");
      this.label(text, box.x - 0.4 * rem, this.y(value), "right");
    }
    this.xStep = xStep ?? xUnit * roundUp((right - left) / xUnit / Math.max(4, box.width / (5 * rem)));
    this.drawXAxis(this.xStep, xLabel);
    pen.beginPath();
    pen.rect(box.x, 0, box.width, box.y + box.height + 1);
    pen.clip();
  }

  x(value) {
    return this.box.x + ((value - this.left) / (this.right - this.left)) * this.box.width;
  }
  y(value) {
    return this.box.y + ((this.top - value) / (this.top - this.bottom)) * this.box.height;
  }
  valueAt(pixel) {
    return this.left + ((pixel - this.box.x) / this.box.width) * (this.right - this.left);
  }
  widthOf(text) {
    return this.pen.measureText(text).width;
  }

  /** Every tick gets a line, and as many as have room get a label. */
  drawXAxis(step, xLabel) {
    const marks = ticks(this.left, this.right, step).map((value) => [value, xLabel(value, step)]);
    const widest = Math.max(0, ...marks.map(([, text]) => this.widthOf(text)));
    const every = Math.ceil((widest + 0.8 * this.rem) / (this.x(step) - this.x(0)));
    for (const [value, text] of marks) {
      this.rule("x", value, "line");
      const fits = this.x(value) + this.widthOf(text) / 2 <= this.width;
      if (fits && Math.round(value / step) % every === 0) {
        this.label(text, this.x(value), this.box.y + this.box.height + 0.85 * this.rem, "center");
      }
    }
  }

  label(text, x, y, align, name = "dim") {
    Object.assign(this.pen, { fillStyle: colour(name), textAlign: align });
    this.pen.fillText(text, x, y);
  }

  /** A sentence in the middle, where there is nothing to draw. */
  notice(text) {
    this.label(text, this.box.x + this.box.width / 2, this.box.y + this.box.height / 2, "center", "text");
  }

  /** A line across the whole plot, at a value of the "x" or the "y" axis. */
  rule(axis, value, name, dashed = false) {
    const [xs, ys] = axis === "x"
      ? [[value, value], [this.bottom, this.top]]
      : [[this.left, this.right], [value, value]];
    this.line(xs, ys, name, { width: 0.07, dashed });
  }

  /** Draw through points, breaking where y is null or NaN. `xs` may be a function of the index. */
  line(xs, ys, name, { width = 0.1, dashed = false } = {}) {
    const { pen } = this, xAt = typeof xs === "function" ? xs : (i) => xs[i];
    const known = (i) => Number.isFinite(ys[i]);
    pen.beginPath();
    for (let i = 0; i < ys.length; i++) {
      if (!known(i)) continue;
      const x = this.x(xAt(i)), y = this.y(ys[i]);
      if (known(i - 1)) pen.lineTo(x, y);
      else if (known(i + 1)) pen.moveTo(x, y);
      else pen.rect(x - 1, y - 1, 2, 2);
    }
    pen.strokeStyle = colour(name);
    pen.lineWidth = Math.max(1, width * this.rem);
    pen.setLineDash(dashed ? [0.4 * this.rem, 0.3 * this.rem] : []);
    pen.stroke();
  }

  /** Fill between the least and the greatest value of buckets that are `width` wide. */
  envelope(xAt, width, least, most, name, opacity) {
    Object.assign(this.pen, { fillStyle: colour(name), globalAlpha: opacity });
    this.pen.beginPath();
    for (let i = 0; i < least.length; i++) {
      if (!Number.isFinite(least[i])) continue;
      // Each reaches its neighbour, so that a slow signal is a line and not a row of dots.
      const top = this.y(Math.max(most[i], least[i + 1] < Infinity ? least[i + 1] ?? most[i] : most[i]));
      const bottom = this.y(Math.min(least[i], most[i + 1] > -Infinity ? most[i + 1] ?? least[i] : least[i]));
      this.pen.rect(this.x(xAt(i)), top - 0.5, this.x(width) - this.x(0), bottom - top + 1);
    }
    this.pen.fill();
    this.pen.globalAlpha = 1;
  }

  dot(x, y, name, size = 0.16) {
    const radius = size * this.rem;
    this.pen.fillStyle = colour(name);
    this.pen.fillRect(this.x(x) - radius, this.y(y) - radius, 2 * radius, 2 * radius);
  }

  /** Mark a sample's flags. One without a value is marked at the top. */
  flags(x, y, flags) {
    const level = Number.isFinite(y) ? y : this.top;
    if (flags & RESUMED) this.rule("x", x, "dim", true);
    if (flags & SUSPECT) this.dot(x, level, "bad", 0.19);
    else if (flags & REPAIRED) this.dot(x, level, "good");
  }
}
