// The recovered signal on an oscilloscope's screen: a time base, and an edge trigger.

import { byId, describeFlags, element, refill, show, si } from "./format.js";
import { drawInputs } from "./inputs.js";
import { drawEnvelope, drawLimits, fullRange } from "./overview.js";
import { extremes, inUnit, padded, Plot, roundUp, SUSPECT } from "./plot.js";
import { Zoom } from "./zoom.js";

const DIVISIONS = 10, LEAST_CYCLES = 3;
const HYSTERESIS = 0.1; // of the signal's swing

let shown = null, autoSpan = 0, fitted = null;
const zoom = new Zoom(byId("waveform-panel"), draw);

const durationOf = (trace) => (trace.real.length - 1) * trace.interval;

/** A few cycles. It changes only when the signal has, as a flickering scale cannot be read. */
function automaticRange(trace) {
  const most = Math.max(0.7 * durationOf(trace), trace.interval);
  const wanted = Math.min(LEAST_CYCLES * (trace.cycle_s ?? Infinity), most);
  if (!(autoSpan > 0.75 * wanted && autoSpan < 3 * wanted && autoSpan <= most)) {
    autoSpan = roundUp(wanted) <= most ? roundUp(wanted) : roundUp(most / 2.5);
  }
  return [-autoSpan / 2, autoSpan / 2];
}

/** The latest crossing of `level` from `first` to `last`, between two points; else null. */
function findEdge(points, level, slope, margin, first, last) {
  let found = null, armed = false;
  for (let i = 1; i < points.length; i++) {
    const before = slope * (points[i - 1] - level), now = slope * (points[i] - level);
    armed ||= before < -margin;
    if (armed && before < 0 && now >= 0) {
      const place = i - now / (now - before);
      if (place >= first && place <= last) found = place;
      armed = false;
    }
  }
  return found;
}

/** The point that is drawn at time zero, the trigger's level, and a word for its state. */
function trigger(trace, [left, right]) {
  const slope = Number(byId("slope").value), last = trace.real.length - 1 - right / trace.interval;
  if (!slope) return { zero: last, state: "free running" };
  const trusted = trace.real.filter((_, i) => !(trace.flags[i] & SUSPECT));
  const [low, high] = extremes(trusted.length ? trusted : trace.real);
  const stated = byId("level").valueAsNumber, level = Number.isFinite(stated) ? stated : (low + high) / 2;
  const margin = Math.min(HYSTERESIS * (high - low), (slope > 0 ? level - low : high - level) / 2);
  const zero = findEdge(trace.real, level, slope, margin, -left / trace.interval, last);
  return { zero: zero ?? last, level, state: zero === null ? "no edge" : "triggered" };
}

function verticalRange({ meta, parts, envelope }) {
  if (byId("vertical").value === "range") return fullRange(meta);
  const wanted = padded(extremes(...parts.flatMap((part) => envelope[part])), meta.scale_v / 10);
  const span = wanted[1] - wanted[0];
  const holds = fitted && fitted[0] < wanted[0] + 0.04 * span && fitted[1] > wanted[1] - 0.04 * span;
  if (!holds || fitted[1] - fitted[0] > 1.6 * span) fitted = wanted;
  return fitted;
}

function drawTrace(plot, { parts, trace }, range) {
  const { zero, level, state } = trigger(trace, range), timeOf = (i) => (i - zero) * trace.interval;
  const arePointsApart = plot.x(trace.interval) - plot.x(0) > 0.8 * plot.rem;
  for (const part of parts) {
    plot.line(timeOf, trace[part], part, { width: 0.13 });
    if (arePointsApart) trace[part].forEach((value, i) => plot.dot(timeOf(i), value, part, 0.13));
  }
  for (const reference of trace.references) plot.line(timeOf, reference, "reference", { width: 0.07 });
  trace.flags.forEach((flags, i) => flags && plot.flags(timeOf(i), trace.real[i], flags));
  if (state === "triggered") plot.label("▼", plot.x(0), 0.5 * plot.rem, "center", "text");
  if (Number.isFinite(level)) plot.label("◀", plot.x(plot.right), plot.y(level), "right", "text");
  return [state, zero, (time) => {
    const i = Math.round(zero + time / trace.interval);
    if (trace.real[i] === undefined) return "";
    const values = [trace.real, trace.imag].filter(Boolean).map((part) => si(part[i], "V", 4));
    return [si(timeOf(i), "s"), values.join(", "), describeFlags(trace.flags[i])].filter(Boolean).join("  ·  ");
  }];
}

/** Offer time bases from a few points up to the whole envelope, and show the present one. */
function showTimeBases(least, most, span) {
  const spans = [];
  for (let each = roundUp(least); each <= most * 1.05; each = roundUp(1.5 * each)) spans.push(each);
  const text = (each) => `${si(roundUp(each / DIVISIONS), "s")}/div`, list = byId("time-base");
  const isListed = !zoom.range || spans.some((each) => Math.abs(each / span - 1) < 1e-6);
  if (document.activeElement !== list || !list.options.length) {
    refill(list, [spans, isListed || span, autoSpan], () => [
      Object.assign(element("option", `Auto, ${text(autoSpan)}`), { value: "" }),
      ...[...spans, ...(isListed ? [] : [span])].sort((a, b) => a - b).map((each) =>
        new Option(text(each) + (spans.includes(each) ? "" : ", zoomed"), each)
      ),
    ]);
  }
  const chosen = [...list.options].findIndex((option) => Math.abs(option.value / span - 1) < 1e-6);
  list.selectedIndex = zoom.range ? chosen : 0;
}

function draw() {
  if (!shown) return;
  const { meta, trace, envelope } = shown, automatic = automaticRange(trace);
  const range = zoom.range ?? automatic, span = range[1] - range[0];
  const longest = Math.max(1.05 * envelope.span, durationOf(trace)), least = 5 * trace.interval;
  const options = { xStep: roundUp(span / DIVISIONS) };
  const plot = new Plot(byId("waveform"), range, verticalRange(shown), inUnit("s"), inUnit("V"), options);
  drawLimits(plot, meta);
  let state = "envelope, not triggered", zero = trace.real.length - range[1] / trace.interval, describe = () => "";
  if (span <= 1.02 * durationOf(trace)) [state, zero, describe] = drawTrace(plot, shown, range);
  else drawEnvelope(plot, shown, range[1]);
  drawInputs(shown, plot, (sample) => ((sample - trace.first_sample) / trace.stride - zero) * trace.interval);
  zoom.drew(plot, [-longest / 2, longest / 2], least);
  showTimeBases(least, longest, span);
  show("trigger-state", trace.stride > 1 ? `${state} · 1 sample in ${trace.stride}` : state);
  show("waveform-readout", zoom.pointer === null ? "" : describe(zoom.pointer), "readout");
  byId("reference-key").hidden = !trace.references.length;
}

export function showScope(pictures) {
  if (pictures?.meta.stream !== shown?.meta.stream) zoom.forget();
  shown = pictures;
  draw();
}

byId("time-base").onchange = ({ target }) => {
  zoom.range = target.value ? [-target.value / 2, target.value / 2] : null;
  draw();
};
byId("slope").onchange =
  byId("level").oninput =
  byId("vertical").onchange =
  byId("input-choice").onchange =
    draw;
