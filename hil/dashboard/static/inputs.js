// What the ADCs put out, on one axis in volts.

import { byId, keyFor, refill } from "./format.js";
import { Plot, extremes, hue, inUnit, padded, roundUp } from "./plot.js";
import { Zoom } from "./zoom.js";

const MOST_AT_FIRST = 4; // inputs; more are shown one pair at a time

const FOLDS_AT_FIRST = 8, FEWEST_SAMPLES = 20;

let shown = null, automatic = 0;
const zoom = new Zoom(byId("inputs-panel"), draw);

/** The samples in which the busiest input folds a few times. It changes only when the signal has. */
function samplesToShow(chosen, length) {
  const foldsOf = ({ volts, step }) => volts.filter((value, i) => Math.abs(value - volts[i - 1]) > step / 2).length;
  const wanted = Math.max((FOLDS_AT_FIRST * length) / Math.max(1, ...chosen.map(foldsOf)), FEWEST_SAMPLES);
  if (!(automatic > wanted / 2 && automatic < 3 * wanted)) automatic = roundUp(wanted);
  return Math.min(automatic, length);
}

function draw() {
  if (!shown) return;
  const { meta, inputs } = shown, list = byId("input-choice");
  const all = meta.pairs.flatMap((pair, index) => pair.inputs.map((name) => ({ name, index, step: pair.fold_step_v })));
  refill(list, all, () => [
    new Option("All", ""),
    ...meta.pairs.map((pair, i) => new Option(pair.inputs.join(", "), i, false, !i && all.length > MOST_AT_FIRST)),
  ]);
  const chosen = all
    .map((input, row) => ({ ...input, row, volts: inputs[row] ?? [] }))
    .filter(({ index }) => list.value === "" || Number(list.value) === index);
  const length = inputs[0].length, timeOf = (i) => (i + 1 - length) / meta.sample_rate;
  const range = padded(extremes(...chosen.map(({ volts }) => volts)), 1.15 * Math.max(...chosen.map(({ step }) => step)));
  const times = zoom.range ?? [-samplesToShow(chosen, length) / meta.sample_rate, 0];
  const plot = new Plot(byId("inputs"), times, range, inUnit("s"), inUnit("V"));
  for (const { row, volts } of chosen) plot.line(timeOf, volts, hue(row), { width: 0.08 });
  zoom.drew(plot, [timeOf(-1), 0], 4 / meta.sample_rate);
  const names = chosen.map(({ name, row }) => [name, hue(row)]);
  refill(byId("input-key"), names, () => names.map((each) => keyFor(...each)));
}

export function showInputs(pictures) {
  if (pictures?.meta.stream !== shown?.meta.stream) zoom.forget();
  shown = pictures;
  draw();
}

byId("input-choice").onchange = draw;
