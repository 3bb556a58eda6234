// The single capture: taking it, and looking at it down to single samples, with two cursors.

import { byId, count, describeFlags, element, show, si } from "./format.js";
import { Plot, SUSPECT, extremes, inUnit, padded } from "./plot.js";
import { Recording } from "./recording.js";
import { Zoom } from "./zoom.js";

const FEWEST_SHOWN = 8; // samples
const LEAST_POWER = -9; // of ten, on the axis of p_wrong

let bench = null, taken = null, stopper = null, cursors = { a: null, b: null }, drawnAt = 0;
const zoom = new Zoom(byId("capture-panel"), draw, {
  onPick: (place) => setCursor(byId("cursor-choice").value, place),
  focus: () => (cursors[byId("cursor-choice").value] ?? NaN) - origin(),
});

const within = (place) => Math.min(Math.max(Math.round(place), 0), taken.count - 1);
const origin = () => taken.trigger ?? 0;
const powerOf = (chance) => Math.max(Math.log10(chance), LEAST_POWER);

/** Split the samples in view into columns of about a pixel, or of one sample. */
function columnsOf([left, right], pixels) {
  const first = within(left - 1), stop = within(right + 1) + 1, width = Math.max(1, Math.floor((stop - first) / pixels));
  const starts = Array.from({ length: Math.ceil((stop - first) / width) }, (_, i) => first + i * width);
  const reduce = (array, reducer) => starts.map((start) => reducer(array.subarray(start, Math.min(start + width, stop))));
  return { starts, width, reduce };
}

function drawSeries(plot, { starts, width }, spans, name) {
  if (width > 2) {
    plot.envelope((i) => starts[i] - origin(), width, spans.map(([low]) => low), spans.map(([, high]) => high), name, 0.8);
    return;
  }
  const placeOf = (i) => starts[i >> 1] - origin() + (i & 1) * (width - 1), values = spans.flat();
  plot.line(placeOf, values, name);
  if (plot.x(1) - plot.x(0) > 0.6 * plot.rem) values.forEach((value, i) => plot.dot(placeOf(i), value, name, 0.14));
}

function draw() {
  if (!taken?.count || byId("capture-panel").hidden) return;
  // Along the axis, samples are counted from the trigger.
  const limits = [-origin() - 0.5, taken.count - origin() - 0.5], range = zoom.range ?? limits;
  const columns = columnsOf(range.map((place) => place + origin()), byId("capture").clientWidth);
  const parts = (taken.isReal ? ["real"] : ["imag", "real"]).map((name) => [name, columns.reduce(taken[name], extremes)]);
  const volts = padded(extremes(...parts.map(([, spans]) => spans.flat().filter(Number.isFinite))), 1e-6);
  const time = (place, step) => inUnit("s")(place / taken.sampleRate, step / taken.sampleRate);
  const plot = new Plot(byId("capture"), range, volts, time, inUnit("V"));
  for (const [name, spans] of parts) drawSeries(plot, columns, spans, name);
  columns.reduce(taken.flags, (flags) => flags.reduce((a, b) => a | b, 0)).forEach((flags, i) => {
    const [low, high] = parts.at(-1)[1][i];
    if (flags) plot.flags(columns.starts[i] - origin() + (columns.width - 1) / 2, (low + high) / 2, flags);
  });

  const power = (value) => (Number.isInteger(value) && value <= 0 ? (value ? `1e${value}` : "1") : "");
  const doubts = new Plot(byId("doubts"), range, [LEAST_POWER - 0.4, 0.4], time, power);
  const worst = columns.reduce(taken.pWrong, (chances) => powerOf(extremes(chances)[1]));
  drawSeries(doubts, columns, worst.map((each) => [columns.width > 2 ? LEAST_POWER : each, each]), "bad");
  doubts.label("p_wrong", doubts.box.x + 0.3 * doubts.rem, 0.7 * doubts.rem, "left", "text");
  for (const [name, place] of Object.entries(cursors).filter(([, each]) => each !== null)) {
    for (const each of [plot, doubts]) each.rule("x", place - origin(), "text", true);
    plot.label(name.toUpperCase(), plot.x(place - origin()) + 0.3 * plot.rem, 0.7 * plot.rem, "left", "text");
  }
  zoom.drew(plot, limits, Math.min(FEWEST_SHOWN, taken.count));
  showCursors();
}

function showCursors() {
  const volts = (real, imag) => [real, ...(taken.isReal ? [] : [imag])].map((part) => si(part, "V", 6)).join(", ");
  const cells = (i) => i === null ? Array(5).fill("") : [
    count(taken.firstSample + i),
    si((i - origin()) / taken.sampleRate, "s", 7),
    volts(taken.real[i], taken.imag[i]),
    String(Number(taken.pWrong[i].toPrecision(3))),
    describeFlags(taken.flags[i]) || "none",
  ];
  const { a, b } = cursors, seconds = (b - a) / taken.sampleRate;
  const difference = a === null || b === null ? cells(null) : [
    count(b - a),
    si(seconds, "s", 7) + (seconds ? ` (${si(1 / Math.abs(seconds), "Hz", 5)})` : ""),
    volts(taken.real[b] - taken.real[a], taken.imag[b] - taken.imag[a]),
    "",
    "",
  ];
  const pointed = zoom.pointer === null ? null : within(zoom.pointer + origin());
  const rows = [["Pointer", ...cells(pointed)], ["A", ...cells(a)], ["B", ...cells(b)], ["B − A", ...difference]];
  byId("cursors").replaceChildren(...rows.map(([name, ...texts]) => {
    const row = element("tr");
    row.append(element("th", name), ...texts.map((text) => element("td", text)));
    return row;
  }));
}

/** Put a cursor at a place on the axis, and bring it into view. */
function setCursor(name, place) {
  if (!taken?.count) return;
  cursors[name] = within(place + origin());
  byId("cursor-choice").value = name;
  const { left, right } = zoom.plot, middle = cursors[name] - origin();
  if (middle < left || middle > right) zoom.show(middle - (right - left) / 2, middle + (right - left) / 2);
  else draw();
}

function showState() {
  const size = `${count(taken.count)} of ${count(taken.size)} samples`;
  if (taken.end === null) {
    const awaited = byId("capture-trigger").value === "suspect" ? "a suspect sample" : "samples";
    show("capture-state", taken.count ? `Taking ${size}…` : taken.armed ? `Waiting for ${awaited}…` : "Connecting…");
  } else {
    const suspect = taken.flags.reduce((sum, flags) => sum + (flags & SUSPECT), 0);
    const whole = `${count(taken.count)} samples from ${taken.bench}, ${count(suspect)} suspect.`;
    const short = taken.count ? `${size}: ${taken.end}. ${count(suspect)} suspect.` : `No capture: ${taken.end}.`;
    show("capture-state", taken.end ? short : whole, taken.end ? "warn" : "");
  }
  show("take", stopper ? "Stop" : "Capture");
  for (const id of ["save-csv", "save-png", "next-suspect"]) byId(id).disabled = !taken.count;
  byId("capture-plots").hidden = !taken.count;
}

async function take() {
  if (stopper) return stopper.abort();
  [stopper, cursors] = [new AbortController(), { a: null, b: null }];
  zoom.forget();
  taken = new Recording(bench.name, bench.real, Number(byId("capture-size").value));
  byId("cursor-choice").value = "a";
  showState();
  await taken.fetch(byId("capture-trigger").value, stopper.signal, () => {
    showState();
    if (performance.now() - drawnAt < 300) return;
    draw();
    drawnAt = performance.now();
  });
  [stopper, cursors.a] = [null, taken.count ? taken.trigger : null];
  showState();
  draw();
}

function goToNextSuspect() {
  const name = byId("cursor-choice").value, after = cursors[name] ?? -1;
  const next = (from) => taken.flags.findIndex((flags, i) => i > from && flags & SUSPECT);
  const place = next(after) >= 0 ? next(after) : next(-1);
  if (place >= 0) setCursor(name, place - origin());
}

function savePicture() {
  const picture = element("canvas"), [upper, lower] = [byId("capture"), byId("doubts")];
  [picture.width, picture.height] = [upper.width, upper.height + lower.height];
  picture.getContext("2d").drawImage(upper, 0, 0);
  picture.getContext("2d").drawImage(lower, 0, upper.height);
  picture.toBlob((blob) => taken.save(blob, "png"));
}

/** Say which bench the next capture is from. One that was taken stays. */
export function offerCapture(name, meta) {
  bench = meta && { name, real: meta.real };
  byId("take").disabled = !(bench || stopper);
}

export { draw as redrawCapture };

byId("take").onclick = take;
byId("next-suspect").onclick = goToNextSuspect;
byId("save-csv").onclick = () => taken.save(taken.csv(), "csv");
byId("save-png").onclick = savePicture;
byId("capture").addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
  if (!zoom.plot || ctrlKey || metaKey) return;
  const middle = (zoom.plot.left + zoom.plot.right) / 2, name = byId("cursor-choice").value;
  if (key === "a" || key === "b") setCursor(key, zoom.pointer ?? middle);
  if (key === "," || key === ".") setCursor(name, (cursors[name] ?? middle + origin()) - origin() + (key === "." ? 1 : -1));
});
