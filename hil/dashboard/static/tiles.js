// The figures above the plots. For a running bench, a colour speaks only of the last few seconds.

import { chance, count, show, si } from "./format.js";

const RECENT_S = 5, LOW_HEADROOM_DB = 0.5;

let reports = []; // the recent ones with new samples, and the one before those

const known = (value) => value !== null && value !== undefined;

/** What has happened in the recent reports. Between a scope's bursts, the last burst's figures stay. */
function recently(latest) {
  if (latest.stream !== reports[0]?.stream) reports = [];
  if (known(latest.samples) && latest.samples !== reports.at(-1)?.samples) reports.push(latest);
  while (reports.length > 2 && reports[1].time < reports.at(-1).time - RECENT_S) reports.shift();
  const first = reports[0] ?? {}, last = reports.at(-1) ?? {}, samples = last.samples - first.samples;
  const expected = reports.slice(1).reduce(
    (sum, each, i) => sum + each.p_wrong * (each.samples - reports[i].samples),
    0,
  );
  return {
    peak_v: last.peak_v,
    headroom_db: last.headroom_db,
    p_wrong: samples ? expected / samples : last.p_wrong,
    suspect: last.suspect - first.suspect,
    true_wrong: samples && known(last.true_wrong) ? last.true_wrong - first.true_wrong : null,
    span: ` in ${si(last.time - first.time, "s", 1)}`,
  };
}

/** `report` is a running bench's latest, or that of a `whole` capture. */
export function showTiles(meta, report, whole) {
  const now = whole ? { ...report, span: "" } : recently(report);
  const step = Math.max(...meta.pairs.map((pair) => pair.fold_step_v));
  const causes = Object.entries(report).filter(([key, lost]) => key.startsWith("lost_") && lost);
  const losses = causes.map(([key, lost]) => `${count(lost)} ${key.slice(5)}`);
  if (report.gaps_unknown) losses.push(`${count(report.gaps_unknown)} gaps of unknown length`);
  show("rate", meta.has_time_base === false ? "–" : si(meta.sample_rate, "S/s"));
  show("samples", `${count(report.samples)} samples`);
  show("peak", si(now.peak_v, "V"));
  show("gain", known(now.peak_v) ? `spans ${Number(((2 * now.peak_v) / step).toPrecision(3))} fold steps` : "");
  const tight = known(now.headroom_db) && now.headroom_db < LOW_HEADROOM_DB;
  show("headroom", known(now.headroom_db) ? `${now.headroom_db.toFixed(1)} dB` : "–", tight ? "bad" : "");
  show("limit", `limit ${meta.centered ? "±" : ""}${si(meta.max_input_v, "V")}`);
  show("chance", chance(now.p_wrong), now.p_wrong > 0.01 ? "bad" : now.p_wrong > 1e-4 ? "warn" : "");
  show("truth", known(now.true_wrong) ? `${count(Math.max(now.true_wrong, 0))} truly wrong${now.span}` : "");
  show("suspect", count(report.suspect), now.suspect ? "warn" : "");
  const early = report.uncalibrated && `${count(report.uncalibrated)} before calibrating`;
  show("repaired", [early, `${count(report.repaired)} repaired`].filter(Boolean).join(", "));
  show("lost", count(report.lost), report.gaps ? "warn" : "");
  show("causes", losses.join(", ") || "no gaps");
}
