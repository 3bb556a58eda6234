// What the ADCs put out, under the recovered signal and on its time axis.

import { byId, keyFor, refill, show } from "./format.js";
import { extremes, hue, inUnit, padded, Plot } from "./plot.js";

const MOST_AT_FIRST = 4; // inputs; more are shown one pair at a time

/** `timeOf` gives the place on the `signal`'s plot of a sample's number. */
export function drawInputs({ meta, inputs }, signal, timeOf) {
  const list = byId("input-choice");
  const all = meta.pairs.flatMap((pair, index) => pair.inputs.map((name) => ({ name, index, step: pair.fold_step_v })));
  refill(list, all, () => [
    new Option("All", ""),
    ...meta.pairs.map((pair, i) => new Option(pair.inputs.join(", "), i, false, !i && all.length > MOST_AT_FIRST)),
  ]);
  const chosen = all
    .map((input, row) => ({ ...input, row, volts: inputs.rows[row] ?? [] }))
    .filter(({ index }) => list.value === "" || Number(list.value) === index);
  const range = padded(
    extremes(...chosen.map(({ volts }) => volts)),
    1.15 * Math.max(...chosen.map(({ step }) => step)),
  );
  const plot = new Plot(byId("inputs"), [signal.left, signal.right], range, inUnit("s"), inUnit("V"), {
    xStep: signal.xStep,
  });
  const placeOf = (i) => timeOf(inputs.first_sample + i * inputs.stride);
  for (const { row, volts } of chosen) plot.line(placeOf, volts, hue(row), { width: 0.07 });
  const notes = [inputs.stride > 1 && `1 sample in ${inputs.stride}`, placeOf(-1) > plot.left && "only the latest"];
  show("inputs-state", notes.filter(Boolean).join(" · "), "readout");
  const names = chosen.map(({ name, row }) => [name, hue(row)]);
  refill(byId("input-key"), names, () => names.map((each) => keyFor(...each)));
}
