// The spectrum, with averaging, markers on its peaks, and a tone's figures.

import { byId, show, si } from "./format.js";
import { extremes, inUnit, plain, Plot } from "./plot.js";
import { Zoom } from "./zoom.js";

const MARKERS = 4;
const STRONG_DB = 25; // below the top; at first the plot shows what is stronger than this

let shown = null, averages = [], automatic = null, vertical = null;
const zoom = new Zoom(byId("spectrum-panel"), draw, { focus: () => shown.trace.lines[0]?.frequency_hz });

const frequencyOf = (band, bin) => band.first_hz + bin * band.step_hz;

/** Average powers over about `count` pictures. A band whose bins have moved starts anew. */
function average(bands, count) {
  averages = bands.map((band) => {
    const key = [band.first_hz, band.step_hz, band.levels.length].join();
    const before = averages.find((each) => each.key === key), seen = Math.min((before?.seen ?? 0) + 1, count);
    const powers = band.levels.map((level, i) => {
      const power = 10 ** (level / 10);
      return before ? before.powers[i] + (power - before.powers[i]) / seen : power;
    });
    return { ...band, key, seen, powers, levels: powers.map((power) => 10 * Math.log10(power)) };
  });
}

/** Points in order of frequency, from the detailed band where that covers the view. */
function pointsFor([left, right]) {
  const pointsOf = (band) => band.levels.map((level, bin) => [frequencyOf(band, bin), level]);
  const [whole, detail] = averages.map(pointsOf);
  if (!detail || right - left > detail.at(-1)[0] - detail[0][0]) return whole;
  return [...whole.filter(([f]) => f < detail[0][0]), ...detail, ...whole.filter(([f]) => f > detail.at(-1)[0])];
}

/** The strong part of the spectrum with room around it, or else all of it. */
function automaticRange(limits) {
  const band = averages.at(-1), top = extremes(band.levels)[1];
  const strong = band.levels.flatMap((level, bin) => (level > top - STRONG_DB ? [frequencyOf(band, bin)] : []));
  const reach = Math.max(Math.abs(strong[0]), Math.abs(strong.at(-1)), 8 * band.step_hz);
  if (!(automatic > 2.5 * reach && automatic < 10 * reach)) automatic = 5.5 * reach; // up to the fifth harmonic
  return [Math.max(limits[0], -automatic), Math.min(limits[1], automatic)];
}

function verticalRange() {
  const levels = averages.at(-1).levels.toSorted((a, b) => a - b);
  const top = levels.at(-1), floor = levels[Math.floor(levels.length / 10)];
  const wanted = [10 * Math.floor(floor / 10) - 10, 10 * Math.ceil((top + 0.12 * (top - floor)) / 10) + 5];
  if (!vertical || wanted.some((level, end) => Math.abs(level - vertical[end]) > 10) || top > vertical[1] - 5) {
    vertical = wanted;
  }
  return vertical;
}

function drawMarkers(plot, { lines, resolution_hz }) {
  const taken = [], { rem, box } = plot;
  const inView = lines.filter((line) => line.frequency_hz >= plot.left && line.frequency_hz <= plot.right);
  for (const { frequency_hz, level_dbv } of inView.slice(0, MARKERS)) {
    plot.dot(frequency_hz, level_dbv, "text");
    const text = `${inUnit("Hz")(frequency_hz, resolution_hz)}, ${level_dbv.toFixed(1)} dBV`,
      width = plot.widthOf(text);
    const y = Math.max(plot.y(level_dbv) - 0.6 * rem, 0.5 * rem), peak = plot.x(frequency_hz);
    const isFree = (x) =>
      x >= box.x && x + width <= box.x + box.width &&
      taken.every((other) =>
        Math.abs(other.y - y) > rem || x > other.x + other.width + rem / 2 || x + width + rem / 2 < other.x
      );
    const outwards = frequency_hz < 0
      ? [peak - width - rem / 3, peak + rem / 3]
      : [peak + rem / 3, peak - width - rem / 3];
    const x = outwards.find(isFree);
    if (x === undefined) continue;
    taken.push({ x, y, width });
    plot.label(text, x, y, "left", "text");
  }
}

function showFigures({ sinad_db, sfdr_db, enob, resolution_hz }) {
  const isTone = Number.isFinite(sinad_db);
  show("sinad", isTone ? `${sinad_db.toFixed(1)} dB` : "–");
  show("sfdr", isTone ? `${sfdr_db.toFixed(1)} dB` : "–");
  show("enob", isTone ? `${enob.toFixed(1)} bits` : "–");
  show("resolution", si(resolution_hz, "Hz"));
}

function draw() {
  if (!shown) return;
  const { meta, trace } = shown, limits = [meta.real ? 0 : -meta.sample_rate / 2, meta.sample_rate / 2];
  showFigures(trace);
  if (!averages.length) {
    new Plot(byId("spectrum"), limits, [-100, 0], inUnit("Hz"), plain("")).notice("Too few samples in a row");
    return;
  }
  const range = zoom.range ?? automaticRange(limits), points = pointsFor(range);
  const plot = new Plot(byId("spectrum"), range, verticalRange(), inUnit("Hz"), plain(" dBV"));
  for (const edge of meta.bandwidth ? [meta.bandwidth, -meta.bandwidth] : []) plot.rule("x", edge, "dim", true);
  plot.line((i) => points[i][0], points.map(([, level]) => level), "real", { width: 0.07 });
  drawMarkers(plot, trace);
  zoom.drew(plot, limits, 16 * averages.at(-1).step_hz);
  const away = ([frequency]) => Math.abs(frequency - zoom.pointer);
  const [frequency, level] = points.reduce((best, point) => (away(point) < away(best) ? point : best));
  const text = `${inUnit("Hz")(frequency, averages.at(-1).step_hz)}, ${level.toFixed(1)} dBV`;
  show("spectrum-readout", zoom.pointer === null ? "" : text, "readout");
}

export function showSpectrum(pictures) {
  if (pictures?.meta.stream !== shown?.meta.stream) {
    zoom.forget();
    averages = [];
  }
  if (pictures && pictures !== shown) average(pictures.trace.bands, Number(byId("averaging").value));
  shown = pictures;
  draw();
}

byId("whole-band").onclick = () => zoom.plot && zoom.show(...zoom.limits);
