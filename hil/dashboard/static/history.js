// The last hour: noise, headroom, suspect samples, losses and drift.

import { byId, count, keyFor, percent, refill, show, si } from "./format.js";
import { extremes, hue, inUnit, plain, Plot } from "./plot.js";
import { Zoom } from "./zoom.js";

const HOUR_S = 3600, SHORTEST_S = 60, INTERVAL_MS = 2000;

let history = null, bench = null, meta = null, askedAt = -Infinity;
const zoom = new Zoom(byId("history-panel"), draw);

const ago = (seconds, step) => (!seconds ? "now" : step >= 60 ? `${seconds / 60} min` : `${Math.round(seconds)} s`);
const nameOf = (pair) => meta?.pairs[pair]?.inputs.join(", ") ?? `pair ${pair + 1}`;

/** For each plot: its series, the least top of its axis, a tick's label, and a value as text. */
const charts = () => ({
  noise: [history.noise_v, 1e-6, inUnit("V"), (value) => si(value, "V")],
  headroom: [[history.headroom_db], 1, plain(" dB"), (value) => `${value.toFixed(1)} dB`],
  suspect: [[history.suspect], 1e-4, percent, percent],
  lost: [[history.lost], 5, (value) => si(value, "").trim(), count],
  drift: [[history.drift], 1e-4, percent, percent],
});

/** Times and values, with a break wherever the bench was silent. */
function withBreaks(values) {
  const times = history.time_s, isAfterSilence = (i) => times[i] - times[i - 1] > 1.5 * history.slot_s;
  const points = values.flatMap((value, i) => [...(isAfterSilence(i) ? [[0, null]] : []), [times[i], value]]);
  return [points.map(([time]) => time), points.map(([, value]) => value)];
}

function draw() {
  if (!history || byId("history-panel").hidden) return;
  const times = history.time_s, range = zoom.range ?? [Math.min(times[0] ?? 0, -SHORTEST_S), 0];
  const span = range[1] - range[0], xStep = [5, 10, 30, 60, 120, 300, 600].find((step) => span / step <= 12);
  for (const [name, [series, leastTop, label, text]] of Object.entries(charts())) {
    const [low, high] = extremes(
      ...series.map((values) => values.filter((_, i) => times[i] >= range[0] && times[i] <= range[1])),
    );
    const top = 1.1 * Math.max(high, leastTop), bottom = Math.min(low, 0) - 0.04 * top;
    const plot = new Plot(byId(`history-${name}`), range, [bottom, top], ago, label, { xStep });
    series.forEach((values, i) => plot.line(...withBreaks(values), hue(i)));
    if (name === "lost") history.gaps.forEach((gaps, i) => gaps && plot.dot(times[i], history.lost[i], "bad"));
    if (low > high) plot.notice(name === "drift" ? "Needs a calibration, and a signal that folds" : "Not measured");
    zoom.drew(plot, [-HOUR_S, 0], 10 * history.slot_s);
    const place = zoom.pointer === null
      ? times.length - 1
      : times.findIndex((time) => Math.abs(time - zoom.pointer) <= history.slot_s / 2);
    const values = series.map((each) => each[place]).filter(Number.isFinite);
    show(`history-${name}-readout`, values.map((value) => text(value)).join(", "), "readout");
  }
  const names = history.noise_v.map((_, pair) => [nameOf(pair), hue(pair)]);
  refill(byId("history-key"), names, () => names.map((each) => keyFor(...each)));
}

/** Keep the history of that bench up to date, while it is in view. */
export async function showHistory(name, itsMeta) {
  const isDue = name !== bench || performance.now() - askedAt > INTERVAL_MS;
  if (!isDue || byId("history-panel").hidden) return;
  [bench, meta, askedAt] = [name, itsMeta, performance.now()];
  try {
    const answer = await (await fetch(`api/history?bench=${encodeURIComponent(name ?? "")}`)).json();
    if (name === bench) history = answer;
  } catch {
    // The banner says that the server does not answer.
  }
  draw();
}

export { draw as redrawHistory };
