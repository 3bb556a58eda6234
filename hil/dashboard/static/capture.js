// Taking a single capture from a running bench.

import { byId, count, show } from "./format.js";
import { Recording } from "./recording.js";
import { refresh, save, view } from "./viewer.js";

const REDRAW_MS = 300;

let bench = null, taken = null, stopper = null;

function showState() {
  const size = `${count(taken.length)} of ${count(taken.size)} samples`;
  if (taken.end === null) {
    const awaited = byId("capture-trigger").value === "suspect" ? "a suspect sample" : "samples";
    show("capture-state", taken.length ? `Taking ${size}…` : taken.armed ? `Waiting for ${awaited}…` : "Connecting…");
  } else {
    const suspect = `${count(taken.suspect)} suspect.`, absent = taken.withoutReadings;
    const whole = `${count(taken.length)} samples from ${taken.name}, ${suspect}`;
    const short = taken.length ? `${size}: ${taken.end}. ${suspect}` : `No capture: ${taken.end}.`;
    const lacking = absent ? ` The folded inputs of ${count(absent)} did not arrive.` : "";
    show("capture-state", (taken.end ? short : whole) + lacking, taken.end || absent ? "warn" : "");
  }
  show("take", stopper ? "Stop" : "Capture");
  byId("save-csv").disabled = !taken.length;
}

async function take() {
  if (stopper) return stopper.abort();
  const { name, meta } = bench;
  let drawnAt = 0;
  stopper = new AbortController();
  view(taken = new Recording(name, meta, Number(byId("capture-size").value)));
  showState();
  refresh();
  await taken.fetch(byId("capture-trigger").value, stopper.signal, () => {
    showState();
    if (performance.now() - drawnAt < REDRAW_MS) return;
    refresh();
    drawnAt = performance.now();
  });
  stopper = null;
  showState();
  refresh(taken.readings.length ? meta : null, bench?.name === name ? bench.report : null);
}

/** Say which bench the next capture is from. One that was taken stays. */
export function offerCapture(name, meta, report) {
  bench = meta && { name, meta, report };
  byId("take").disabled = !(bench || stopper);
}

byId("take").onclick = take;
byId("save-csv").onclick = () => save(taken.csv(), "csv");
