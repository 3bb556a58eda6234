// The buttons and sliders, which show the bench's own settings and send it commands.

import { byId, percent, refill, show, si } from "./format.js";

const SLIDERS = {
  peak: { most: (meta) => 1.2 * meta.max_input_v, text: (value) => si(value, "V") },
  noise: { most: (meta) => 0.3 * meta.scale_v, text: (value) => si(value, "V") },
  mismatch: { most: () => 0.005, text: percent },
  glitch_rate: { most: () => 0.05, text: percent },
};
const SETTLE_MS = 1500; // after a change, until the bench's answer has come round

let state = {}, touched = -Infinity, unsent = null, sending = false;

async function send(command) {
  try {
    const response = await fetch(`api/command?bench=${encodeURIComponent(state.chosen)}`, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(command),
    });
    const reply = await response.json();
    show("answer", reply.message, reply.ok ? "good" : "bad");
  } catch {
    show("answer", "the dashboard's server did not answer", "bad");
  }
}

/** Send a change. While one is on its way, later ones are gathered into the next. */
async function set(change) {
  touched = performance.now();
  unsent = { ...unsent, ...change };
  if (sending) return;
  sending = true;
  while (unsent) {
    const settings = unsent;
    unsent = null;
    await send({ command: "set_simulator", ...settings });
  }
  sending = false;
}

export function showControls(latest) {
  state = latest;
  const { meta, status } = state;
  byId("controls").hidden = !(state.control && meta?.control && status?.online);
  if (byId("controls").hidden) return;
  show("pause", status.state === "paused" ? "Resume acquiring" : "Stop acquiring");
  show(
    "pause-note",
    meta.live ? "For every viewer. Samples are lost meanwhile." : "For every viewer. The source waits.",
    "note",
  );
  show("record", status.recording ? "Stop recording" : "Record", status.recording ? "bad" : "");
  byId("record").hidden = !(meta.can_record || status.recording);
  byId("simulator").hidden = !meta.simulator;
  if (!meta.simulator) return;

  const inputs = meta.pairs.flatMap((pair) => pair.inputs), stuck = byId("set-stuck");
  refill(stuck, inputs, () => [new Option("none", ""), ...inputs.map((name) => new Option(name, name))]);
  const settled = performance.now() - touched > SETTLE_MS;
  for (const [name, { most, text }] of Object.entries(SLIDERS)) {
    const slider = byId(`set-${name}`);
    slider.max = Math.max(most(meta), meta.simulator[name]);
    if (settled) slider.value = meta.simulator[name];
    slider.nextElementSibling.value = text(slider.valueAsNumber);
  }
  for (const [list, value] of [[byId("set-stimulus"), meta.simulator.stimulus], [stuck, meta.simulator.stuck[0]]]) {
    if (settled && document.activeElement !== list) list.value = value ?? "";
  }
}

byId("pause").onclick = () => send({ command: state.status.state === "paused" ? "resume" : "pause" });
byId("record").onclick = () => send({ command: `${state.status.recording ? "stop" : "start"}_recording` });
byId("set-stimulus").onchange = ({ target }) => set({ stimulus: target.value });
byId("set-stuck").onchange = ({ target }) => set({ stuck: target.value ? [target.value] : [] });
for (const name of Object.keys(SLIDERS)) {
  byId(`set-${name}`).oninput = ({ target }) => set({ [name]: target.valueAsNumber });
}
