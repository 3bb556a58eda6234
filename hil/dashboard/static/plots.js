// The plots. Each draws a few hundred points of a preview, whatever the sample rate.

import { byId, si } from "./format.js";

const SUSPECT = 1, RESUMED = 16, REPAIRED = 32;
const page = getComputedStyle(document.documentElement);
const colour = (name) => page.getPropertyValue(`--${name}`);

/** Round values within a span, about `wanted` of them. */
function ticks(low, high, wanted) {
  const rough = (high - low) / wanted;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

class Plot {
  constructor(id, [left, right], [bottom, top], { square = false } = {}) {
    const canvas = byId(id), width = canvas.clientWidth, height = canvas.clientHeight;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = (this.pen = canvas.getContext("2d"));
    const rem = (this.rem = parseFloat(page.fontSize));
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `${0.8 * rem}px ${page.fontFamily}`;
    pen.lineJoin = "round";
    pen.textBaseline = "middle";
    const box = (this.box = { x: 4.2 * rem, y: 0.6 * rem, width: width - 6 * rem, height: height - 2 * rem });
    if (square) {
      const side = Math.min(box.width, box.height);
      box.x += (box.width - side) / 2;
      box.width = box.height = side;
    }
    this.limits = { left, right, bottom, top };
    this.x = (value) => box.x + ((value - left) / (right - left)) * box.width;
    this.y = (value) => box.y + ((top - value) / (top - bottom)) * box.height;
  }

  grid(xLabel, yLabel) {
    const { left, right, bottom, top } = this.limits, { box, rem } = this;
    for (const x of ticks(left, right, Math.max(3.5, box.width / (5.5 * rem)))) {
      this.line([[x, bottom], [x, top]], "line", 0.07);
      this.label(xLabel(x), this.x(x), box.y + box.height + 0.85 * rem, "center");
    }
    for (const y of yLabel ? ticks(bottom, top, Math.max(2, box.height / (2.4 * rem))) : []) {
      this.line([[left, y], [right, y]], "line", 0.07);
      this.label(yLabel(y), box.x - 0.4 * rem, this.y(y), "right");
    }
  }

  label(text, x, y, align, name = "dim", widest = undefined) {
    Object.assign(this.pen, { fillStyle: colour(name), textAlign: align });
    this.pen.fillText(text, x, y, widest);
  }

  /** Draw through [x, y] points, breaking where y is null. */
  line(points, name, width, { dashed = false, fill = 0 } = {}) {
    const { pen } = this;
    let drawing = false;
    pen.beginPath();
    for (const [x, y] of points) {
      if (y !== null) pen[drawing ? "lineTo" : "moveTo"](this.x(x), this.y(y));
      drawing = y !== null;
    }
    pen.strokeStyle = pen.fillStyle = colour(name);
    pen.lineWidth = Math.max(1, width * this.rem);
    pen.setLineDash(dashed ? [0.4 * this.rem, 0.3 * this.rem] : []);
    pen.stroke();
    pen.globalAlpha = fill;
    if (fill) pen.fill();
    pen.globalAlpha = 1;
  }

  dot(x, y, name, size) {
    this.pen.fillStyle = colour(name);
    this.pen.beginPath();
    this.pen.arc(this.x(x), this.y(y), size * this.rem, 0, 2 * Math.PI);
    this.pen.fill();
  }
}

const volts = (value) => si(value, "V");
const largestStep = (meta) => Math.max(...meta.pairs.map((pair) => pair.fold_step_v));

/** With thresholds, or a signal that is followed in time, the range can be far from the input's size. */
const side = (meta) => (meta.in_volts || meta.beyond_range ? (meta.centered ? 2 : 1) * meta.max_input_v : meta.range_v);

/** The corners of the range, which is tilted if the product of the moduli is not real. */
function corners(meta) {
  const angle = meta.beyond_range ? 0 : meta.range_angle;
  const cos = side(meta) * Math.cos(angle), sin = side(meta) * Math.sin(angle);
  const start = meta.centered ? -0.5 : 0;
  return [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]
    .map(([a, b]) => [(a + start) * cos - (b + start) * sin, (a + start) * sin + (b + start) * cos]);
}

function extent(meta) {
  const parts = corners(meta).flat(), margin = 0.06 * side(meta);
  return [Math.min(...parts) - margin, Math.max(...parts) + margin];
}

function drawWaveform(meta, preview) {
  const span = preview.span_s, [bottom, top] = extent(meta), buckets = preview.real_min.length;
  const plot = new Plot("waveform", [-span, 0], [bottom, top]);
  const time = (bucket) => -span + ((bucket + 0.5) * span) / buckets;
  plot.grid((value) => si(value, "s"), volts);
  for (const part of meta.real ? ["real"] : ["imag", "real"]) {
    const edge = (name) => preview[`${part}_${name}`].map((v, i) => [time(i), v && v * preview.unit_v]);
    const least = edge("min"), most = edge("max");
    const whole = least.every(([, y]) => y !== null);
    plot.line([...least, ...(whole ? [] : [[0, null]]), ...most.reverse()], part, 0.1, { fill: whole ? 0.6 : 0 });
  }

  const step = largestStep(meta), low = meta.centered ? -step / 2 : 0;
  plot.line([[-span, low], [0, low], [0, low + step], [-span, low + step]], "fold", 0.07, { fill: 0.25 });
  for (const level of [bottom + 0.06 * side(meta), top - 0.06 * side(meta)]) {
    plot.line([[-span, level], [0, level]], "dim", 0.08, { dashed: true });
  }
  const gain = `range ${volts(meta.range_v)} = ${Number((meta.range_v / step).toPrecision(3))} × the fold step of ${volts(step)}`;
  plot.label(gain, plot.x(0), plot.y(top) + 0.1 * plot.rem, "right", "text");

  for (let bucket = 0; bucket < buckets; bucket++) {
    const flags = parseInt(preview.flags.substr(2 * bucket, 2), 16), at = time(bucket);
    const level = ((preview.real_min[bucket] + preview.real_max[bucket]) / 2) * preview.unit_v;
    if (flags & RESUMED) plot.line([[at, bottom], [at, top]], "dim", 0.08, { dashed: true });
    if (flags & REPAIRED) plot.dot(at, level, "good", 0.16);
    if (flags & SUSPECT) plot.dot(at, level, "bad", 0.2);
  }
}

function drawCloseUp(meta, preview) {
  const interval = preview.points_interval_s, count = preview.points_real.length;
  const plot = new Plot("close-up", [-count * interval, 0], extent(meta));
  plot.grid((value) => si(value, "s"), volts);
  for (const part of meta.real ? ["real"] : ["imag", "real"]) {
    const points = preview[`points_${part}`].map((v, i) => [(i + 1 - count) * interval, v && v * preview.unit_v]);
    plot.line(points, part, 0.11);
  }
  plot.label("close-up", plot.x(0), plot.box.y + 0.1 * plot.rem, "right", "text");
}

function drawPlane(meta, preview) {
  const plot = new Plot("plane", extent(meta), extent(meta), { square: true });
  const half = largestStep(meta) / 2;
  plot.grid(volts, volts);
  plot.line(corners(meta), "dim", 0.08, { dashed: true });
  preview.points_real.forEach((real, i) => {
    if (real !== null) plot.dot(real * preview.unit_v, preview.points_imag[i] * preview.unit_v, "real", 0.11);
  });
  const cell = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]].map(([x, y]) => [x * half, y * half]);
  plot.line(cell, "fold", 0.07, { fill: 0.4 });
}

function drawInputs(meta, preview) {
  const lanes = preview.inputs.length, length = preview.inputs[0].length;
  const plot = new Plot("inputs", [-length / meta.sample_rate, 0], [0, lanes]);
  const each = lanes / meta.pairs.length;
  plot.grid((value) => si(value, "s"));
  preview.inputs.forEach((row, input) => {
    const pair = meta.pairs[Math.floor(input / each)], lane = lanes - input - 0.5;
    const present = row.filter((value) => value !== null);
    const middle = (Math.min(...present) + Math.max(...present)) / 2;
    const height = Math.max(pair.fold_step_v / preview.input_unit_v, 2 * (Math.max(...present) - middle));
    const points = row.map((value, i) => [
      (i + 1 - length) / meta.sample_rate,
      value === null ? null : lane + (0.78 * (value - middle)) / height,
    ]);
    plot.line(points, input % each ? "imag" : "real", 0.08);
    plot.label(pair.inputs[input % each], plot.box.x - 0.4 * plot.rem, plot.y(lane), "right", "dim", 3.7 * plot.rem);
  });
}

function drawSpectrum(meta, preview) {
  const half = meta.sample_rate / 2, bins = preview.spectrum_dbv;
  const top = 20 * Math.log10(meta.range_v), bottom = 20 * Math.log10(meta.scale_v) - 75;
  const plot = new Plot("spectrum", [meta.real ? 0 : -half, half], [bottom, top]);
  plot.grid((value) => si(value, "Hz"), String);
  const points = bins
    .map((level, i) => [-half + ((i + 0.5) * 2 * half) / bins.length, Math.max(level, bottom)])
    .filter(([frequency]) => !meta.real || frequency > 0);
  if (points.length) {
    plot.line([[points[0][0], bottom], ...points, [points.at(-1)[0], bottom]], "real", 0.09, { fill: 0.18 });
  }
  for (const edge of meta.bandwidth ? [meta.bandwidth, ...(meta.real ? [] : [-meta.bandwidth])] : []) {
    plot.line([[edge, bottom], [edge, top]], "dim", 0.08, { dashed: true });
  }
}

export function drawPlots(meta, preview) {
  if (meta && preview && meta.stream === preview.stream) {
    for (const draw of [drawWaveform, drawCloseUp, drawPlane, drawInputs, drawSpectrum]) draw(meta, preview);
  } else {
    for (const canvas of document.querySelectorAll("canvas")) canvas.width = 0;
  }
}
