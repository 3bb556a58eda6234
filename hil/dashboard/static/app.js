// Keeps asking the server for the latest state, and shows it.

import { offerCapture } from "./capture.js";
import { showFile } from "./file.js";
import { showTiles } from "./tiles.js";
import { redrawViewer } from "./viewer.js";
import { showControls } from "./controls.js";
import { byId, element, refill, show, si } from "./format.js";
import { redrawHistory, showHistory } from "./history.js";
import { redrawLive, showLive } from "./live.js";

const INTERVAL_MS = 100, TIMEOUT_MS = 3000, STALE_S = 3, LAGGING_S = 1;
const TOO_NOISY = 1.5;
const NOISE_LIMIT = 0.13; // of the scale: about one sample in a hundred is wrong there

let chosen = new URLSearchParams(location.search).get("bench") ?? "";

/** The word for the bench's state, and the warning to show if its data is not current. */
function condition(state) {
  const name = state.chosen, said = state.benches?.[name];
  if (state.file) return ["file"];
  if (state.unreachable) return ["no server", "The dashboard's server does not answer. What is shown is old."];
  if (!state.connected) {
    return ["no broker", `${state.refusal ?? `No connection to the broker at ${state.broker}`}. What is shown is old.`];
  }
  if (!said) return ["no bench", `${name ? `${name} is not` : "No bench is"} publishing on ${state.broker}.`];
  const warnings = {
    offline: `${name} is offline: its connection to the broker was lost.`,
    stopped: `${name} is offline: it has stopped.`,
    stale: `Nothing has come from ${name} for some seconds. What is shown is stale.`,
    paused: `${name} has stopped acquiring, for every viewer.`,
    "device offline": `The device of ${name} is offline, and is being reopened.`,
  };
  if (said === "running" && state.telemetry?.lag_s > LAGGING_S) {
    return [
      "behind",
      `${name} is decoding ${state.telemetry.lag_s.toFixed(1)} s behind its source. What is shown is that old.`,
    ];
  }
  if (said === "running" && !(state.preview && state.preview_age_s < STALE_S)) {
    return ["no data", `${name} is running, but no samples are coming. Is it waiting for a trigger?`];
  }
  return [said, warnings[said]];
}

function showHeader(state) {
  const [word, warning] = condition(state), mild = ["paused", "no data", "behind"].includes(word);
  const { meta } = state, names = Object.keys(state.benches ?? {});
  show("state", word, warning ? (mild ? "warn" : "bad") : "good");
  show("banner", warning ?? "", mild ? "warn" : "");
  byId("banner").hidden = !warning;
  byId("main").className = warning ? "stale" : "";
  refill(byId("bench"), [names, state.chosen], () => names.map((n) => new Option(n, n, false, n === state.chosen)));
  byId("bench").hidden = !names.length;
  document.title = [state.file?.name ?? state.chosen, "sradc"].filter(Boolean).join(" · ");
  show("device", meta?.device ?? state.file?.name ?? "");
  const facts = meta && [
    ...(meta.in_volts
      ? [
        `thresholds ${meta.pairs.map((pair) => `±${si(pair.fold_step_v / 2, "V")}`).join(", ")}`,
        `noise margin ${si(meta.noise_margin_v, "V")}`,
      ]
      : [`moduli ${meta.pairs.map((pair) => pair.modulus).join(", ")}`, `scale ${si(meta.scale_v, "V")}`]),
    meta.self_calibrate ? "self-calibrating" : meta.calibrated && "calibrated",
    state.status?.recording && "● recording",
  ];
  show("facts", (facts || []).filter(Boolean).join("  ·  "));
}

function showNoise(meta, report) {
  const stated = meta.pairs.every((pair) => pair.sigma_v);
  show("noise-key", stated ? "mark: as configured" : "mark: about 1% wrong", "legend");
  byId("noise").replaceChildren(
    ...meta.pairs.flatMap((pair, index) => {
      const noise = report[`noise_${index + 1}_v`];
      const mark = stated ? pair.sigma_v : NOISE_LIMIT * meta.scale_v;
      const bar = element("div", "", `bar ${noise > (stated ? TOO_NOISY : 1) * mark ? "bad" : "good"}`);
      bar.append(element("i"), element("b"));
      bar.firstChild.style.width = `${Math.min(100, (50 * (noise ?? 0)) / mark)}%`;
      bar.lastChild.style.left = "50%";
      const text = stated ? `${si(noise, "V")} / ${si(mark, "V")}` : si(noise, "V");
      return [element("span", meta.in_volts ? pair.inputs[0] : pair.modulus), bar, element("span", text)];
    }),
  );
}

function showEvents(events) {
  refill(byId("events"), events, () =>
    events.toReversed().map((event) => {
      const item = element("li", event.message, event.level);
      item.prepend(element("time", new Date(1000 * event.time).toLocaleTimeString("en-GB")));
      return item;
    }));
}

function render(state) {
  showHeader(state);
  showControls(state);
  showEvents(state.events ?? []);
  if (state.meta) {
    showTiles(state.meta, state.telemetry ?? {}, Boolean(state.file));
    showNoise(state.meta, state.telemetry ?? {});
  } else {
    for (const part of document.querySelectorAll("#tiles dd, #noise")) part.replaceChildren();
  }
  if (state.file) {
    document.body.className = state.meta ? "file" : "file bare";
    [byId("live-panel").hidden, byId("capture-panel").hidden] = [true, false];
    return showFile(state);
  }
  showLive(state);
  offerCapture(state.chosen, state.meta, state.telemetry);
  showHistory(state.chosen, state.meta);
}

async function poll(last) {
  const started = performance.now();
  let state = { ...last, unreachable: true };
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    state = await (await fetch(`api/state?bench=${encodeURIComponent(chosen)}`, { signal })).json();
    // Only if none is chosen: the user may have picked one while this answer was on its way.
    if (state.benches?.[state.chosen] === "running") chosen ||= state.chosen;
  } catch {
    // `state` says so, and the next round tries again.
  }
  // Well under the interval, so that no preview is skipped.
  if (!state.file) setTimeout(poll, 0.6 * INTERVAL_MS - (performance.now() - started), state);
  render(state);
}

byId("bench").onchange = ({ target }) => {
  chosen = target.value;
  history.replaceState(null, "", `?bench=${encodeURIComponent(chosen)}`);
};

const tabs = [...document.querySelectorAll("[role=tab]")];

function redraw() {
  redrawLive();
  redrawViewer();
  redrawHistory();
}

function choose(tab) {
  for (const each of tabs) {
    each.ariaSelected = each === tab;
    each.tabIndex = each === tab ? 0 : -1;
    byId(each.getAttribute("aria-controls")).hidden = each !== tab;
  }
  tab.focus();
  redraw();
}

tabs.forEach((tab, index) => {
  tab.onclick = () => choose(tab);
  tab.onkeydown = ({ key }) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (move) choose(tabs.at((index + move) % tabs.length));
  };
});
const resized = new ResizeObserver(redraw);
for (const canvas of document.querySelectorAll("canvas")) resized.observe(canvas);
poll({});
