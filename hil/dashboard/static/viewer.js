// Looking at consecutive samples, from all of them down to one, with two cursors.
//
// They come from a `Recording` or a `StoredFile`. Either has a `length` and a `trigger`, and gives a
// `window`: for each column of samples its `flags`, and the `low` and `high` of each row. The rows
// are the real and the imaginary part, p_wrong, the inputs, and the reference.

import { byId, count, describeFlags, element, keyFor, refill, si } from "./format.js";
import { extremes, hue, inUnit, padded, Plot, SUSPECT } from "./plot.js";
import { Zoom } from "./zoom.js";

const REAL = 0, IMAG = 1, P_WRONG = 2, FIRST_INPUT = 3;
const FEWEST_SHOWN = 4, AROUND_A_SUSPECT = 200; // samples
const MOST_AT_FIRST = 3; // inputs; more would hide each other
const LEAST_POWER = -9; // of ten, on the axis of p_wrong

let source = null, names = { inputs: [], references: [] }, fit = null, cursors = { a: null, b: null };
const chosenCursor = () => byId("cursor-choice").value;
const zoom = new Zoom(byId("capture-panel"), draw, {
  onPick: (place) => setCursor(chosenCursor(), place),
  focus: () => (cursors[chosenCursor()] ?? NaN) - origin(),
});

const within = (place) => Math.min(Math.max(Math.round(place), 0), source.length - 1);
const origin = () => source.trigger ?? 0; // along the axis, samples are counted from here
const powerOf = (chance) => (chance === null ? NaN : Math.max(Math.log10(chance), LEAST_POWER));
const referenceRow = (index) => FIRST_INPUT + names.inputs.length + index;

/** The samples in view, in columns of about a pixel or of one sample. They do not shift with a pan. */
function windowFor([left, right], pixels) {
  const width = Math.max(1, Math.ceil((right - left) / Math.max(pixels, 1)));
  const first = Math.floor(within(left + origin() - 1) / width) * width;
  return source.window(first, width, Math.ceil((within(right + origin() + 1) + 1 - first) / width));
}

function drawSeries(plot, { first, width }, [low, high], name, opacity = 0.8) {
  const start = (i) => first + i * width - origin();
  if (width > 1) return plot.envelope((i) => start(i) - 0.5, width, low, high, name, opacity);
  plot.line(start, low, name, { width: opacity < 0.8 ? 0.07 : 0.1 });
  if (plot.x(1) - plot.x(0) > 0.6 * plot.rem) {
    low.forEach((value, i) => value !== null && plot.dot(start(i), value, name, 0.14));
  }
}

function draw() {
  if (!source?.length || byId("capture-panel").hidden) return;
  const limits = [-origin() - 0.5, source.length - origin() - 0.5], range = zoom.range ?? limits;
  const shown = windowFor(range, byId("capture").clientWidth);
  if (!shown) return;
  const row = (index, change = (x) => x) =>
    [shown.low[index] ?? [], shown.high[index] ?? []].map((each) => each.map(change));
  const time = (place, step) => inUnit("s")(place / source.sampleRate, step / source.sampleRate);
  const plotOf = (id, span, label) => new Plot(byId(id), range, span, time, label, { xUnit: source.sampleRate });
  const voltsOf = (series) => padded(extremes(...series.flatMap(([edges]) => edges)), 1e-6);

  const parts = [...(source.isReal ? [] : [[row(IMAG), "imag"]]), [row(REAL), "real"]];
  const asInput = (volts) => (volts === null ? null : (volts - (fit?.offset ?? 0)) / (fit?.gain ?? 1));
  const plot = plotOf("capture", voltsOf(parts), inUnit("V"));
  names.references.forEach((_, i) => drawSeries(plot, shown, row(referenceRow(i), asInput), "reference", 0.5));
  for (const [edges, name] of parts) drawSeries(plot, shown, edges, name);
  // Suspect samples come last, so that no other mark hides them.
  for (const wanted of [~SUSPECT, SUSPECT]) {
    shown.flags.forEach((flags, i) => {
      const place = shown.first + (i + 0.5) * shown.width - 0.5 - origin();
      if (flags & wanted) plot.flags(place, ((shown.low[REAL][i] ?? NaN) + shown.high[REAL][i]) / 2, flags);
    });
  }

  const choice = byId("capture-inputs").value, plots = [plot];
  const inputs = names.inputs.map((_, i) => [row(FIRST_INPUT + i), hue(i)]).filter((_, i) =>
    choice === "" || Number(choice) === i
  );
  if (inputs.length) {
    plots.push(plotOf("folded", voltsOf(inputs), inUnit("V")));
    for (const [edges, name] of inputs) drawSeries(plots[1], shown, edges, name, 0.55);
  }

  const power = (value) => (Number.isInteger(value) && value <= 0 ? (value ? `1e${value}` : "1") : "");
  const doubts = plotOf("doubts", [LEAST_POWER - 0.4, 0.4], power), worst = row(P_WRONG, powerOf)[1];
  drawSeries(doubts, shown, [shown.width > 1 ? worst.map((each) => 0 * each + LEAST_POWER) : worst, worst], "bad");
  doubts.label("p_wrong", doubts.box.x + 0.3 * doubts.rem, 0.7 * doubts.rem, "left", "text");
  for (const [name, place] of Object.entries(cursors).filter(([, each]) => each !== null)) {
    for (const each of [...plots, doubts]) each.rule("x", place - origin(), "text", true);
    plot.label(name.toUpperCase(), plot.x(place - origin()) + 0.3 * plot.rem, 0.7 * plot.rem, "left", "text");
  }
  zoom.drew(plot, limits, Math.min(FEWEST_SHOWN, source.length));
  showCursors();
}

function showCursors() {
  const listed = (volts, digits) => volts.map((each) => si(each, "V", digits)).join(", ");
  const valueOf = (sample) => (source.isReal ? [REAL] : [REAL, IMAG]).map((row) => sample?.low[row][0] ?? NaN);
  const cells = (name, i) => {
    const sample = i === null ? null : source.sample(name, i);
    if (!sample) return [];
    const place = [count(source.firstSample + i), si((i - origin()) / source.sampleRate, "s", 9)];
    if (sample.low[P_WRONG][0] === null) return [...place, "in a gap"];
    return [
      ...place,
      listed(valueOf(sample), 6),
      String(Number(sample.low[P_WRONG][0].toPrecision(3))),
      describeFlags(sample.flags[0]) || "none",
      listed(sample.low.slice(FIRST_INPUT).map(([volts]) => volts), 4),
    ];
  };
  const { a, b } = cursors, seconds = (b - a) / source.sampleRate;
  const difference = a === null || b === null ? [] : [
    count(b - a),
    si(seconds, "s", 7) + (seconds ? ` (${si(1 / Math.abs(seconds), "Hz", 5)})` : ""),
    listed(valueOf(source.sample("B", b)).map((volts, i) => volts - valueOf(source.sample("A", a))[i]), 6),
  ];
  const pointed = zoom.pointer === null ? null : within(zoom.pointer + origin());
  const rows = Object.entries({ Pointer: pointed, A: a, B: b }).map(([name, i]) => [name, cells(name, i)]);
  byId("cursors").replaceChildren(...[...rows, ["B − A", difference]].map(([name, texts]) => {
    const row = element("tr");
    row.append(element("th", name), ...Array.from({ length: 6 }, (_, i) => element("td", texts[i] ?? "")));
    return row;
  }));
}

/** Put a cursor at a place on the axis, and bring it into a view of at most `widest` samples. */
function setCursor(name, place, widest = Infinity) {
  if (!source?.length || !zoom.plot) return;
  cursors[name] = within(place + origin());
  byId("cursor-choice").value = name;
  const { left, right } = zoom.plot, middle = cursors[name] - origin(), half = Math.min(right - left, widest) / 2;
  if (middle < left || middle > right || right - left > widest) zoom.show(middle - half, middle + half);
  else draw();
}

async function goToNextSuspect() {
  const place = await source.nextSuspect(cursors[chosenCursor()] ?? -1);
  if (place !== null) setCursor(chosenCursor(), place - origin(), AROUND_A_SUSPECT);
}

function savePicture() {
  const picture = element("canvas"),
    parts = ["capture", "folded", "doubts"].map(byId).filter((each) => each.clientHeight);
  [picture.width, picture.height] = [parts[0].width, parts.reduce((sum, each) => sum + each.height, 0)];
  parts.reduce((top, each) => (picture.getContext("2d").drawImage(each, 0, top), top + each.height), 0);
  picture.toBlob((blob) => save(blob, "png"));
}

export function save(blob, ending) {
  const link = element("a");
  link.href = URL.createObjectURL(blob);
  link.download = `${source.name}-${source.firstSample}.${ending}`;
  link.click();
  setTimeout(URL.revokeObjectURL, 60_000, link.href);
}

/** Start on other samples. */
export function view(samples) {
  [source, cursors] = [samples, { a: null, b: null }];
  byId("cursor-choice").value = "a";
  zoom.forget();
}

/** Show them as they now are. `meta` and `report` are the bench's, if its readings are among them. */
export function refresh(meta, report) {
  names = { inputs: meta?.pairs.flatMap((pair) => pair.inputs) ?? [], references: meta?.reference ?? [] };
  fit = report?.reference_gain ? { gain: report.reference_gain, offset: report.reference_offset_v } : null;
  cursors.a ??= source.length ? source.trigger : null;
  refill(
    byId("capture-inputs"),
    names,
    () => [
      new Option("All", ""),
      ...names.inputs.map((name, i) => new Option(name, i, false, !i && names.inputs.length > MOST_AT_FIRST)),
    ],
  );
  refill(byId("folded-key"), names, () => names.inputs.map((name, i) => keyFor(name, hue(i))));
  byId("readings-title").textContent = [...names.inputs, ...names.references].join(", ");
  byId("folded").hidden = byId("folded-title").hidden = !names.inputs.length;
  byId("capture-imag-key").hidden = source.isReal;
  byId("capture-reference-key").hidden = !names.references.length;
  byId("capture-plots").hidden = byId("save-png").disabled = !source.length;
  byId("next-suspect").disabled = !source.suspect;
  draw();
}

export { draw as redrawViewer };

byId("next-suspect").onclick = goToNextSuspect;
byId("save-png").onclick = savePicture;
byId("capture-inputs").onchange = draw;
byId("capture-plots").addEventListener("keydown", ({ key, ctrlKey, metaKey, target }) => {
  if (!zoom.plot || ctrlKey || metaKey || target.tagName !== "CANVAS") return;
  const middle = (zoom.plot.left + zoom.plot.right) / 2, name = chosenCursor();
  if (key === "a" || key === "b") setCursor(key, zoom.pointer ?? middle);
  if (key === "n") goToNextSuspect();
  if (key === "," || key === ".") {
    setCursor(name, (cursors[name] ?? middle + origin()) - origin() + (key === "." ? 1 : -1));
  }
});
