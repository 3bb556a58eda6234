// The plots that take no settings: the last half second, and the IQ plane.

import { byId } from "./format.js";
import { corners, largestStep } from "./pictures.js";
import { extremes, inUnit, padded, Plot, SUSPECT } from "./plot.js";

export const fullRange = (meta) => padded(extremes(corners(meta).flat()), 0);

/** The range as dashed lines, and the largest fold step as a band. */
export function drawLimits(plot, meta) {
  const step = largestStep(meta), low = meta.centered ? -step / 2 : 0;
  plot.envelope(() => plot.left, plot.right - plot.left, [low], [low + step], "fold", 0.13);
  for (const level of extremes(corners(meta).flat())) plot.rule("y", level, "dim", true);
}

/** Every sample of the last half second, as extremes and flags, up to the time `end`. */
export function drawEnvelope(plot, { parts, envelope }, end) {
  const width = envelope.span / envelope.flags.length, start = (i) => end - envelope.span + i * width;
  for (const part of parts) plot.envelope(start, width, ...envelope[part], part, 0.75);
  const [least, most] = envelope.real;
  envelope.flags.forEach((flags, i) => flags && plot.flags(start(i + 0.5), (least[i] + most[i]) / 2, flags));
}

export function showOverview(pictures) {
  const { meta, envelope } = pictures;
  const plot = new Plot(byId("overview"), [-envelope.span, 0], fullRange(meta), inUnit("s"), inUnit("V"));
  drawLimits(plot, meta);
  drawEnvelope(plot, pictures, 0);
}

export function showPlane({ meta, trace }) {
  const range = fullRange(meta), half = largestStep(meta) / 2, outline = corners(meta);
  const plot = new Plot(byId("plane"), range, range, inUnit("V"), inUnit("V"), { square: true });
  plot.line(outline.map(([x]) => x), outline.map(([, y]) => y), "dim", { width: 0.07, dashed: true });
  trace.real.forEach((real, i) => plot.dot(real, trace.imag[i], trace.flags[i] & SUSPECT ? "bad" : "real", 0.07));
  plot.envelope(() => -half, 2 * half, [-half], [half], "fold", 0.5);
}
