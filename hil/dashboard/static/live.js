// The live plots, and Run and Hold for this viewer alone.

import { byId, show } from "./format.js";
import { showOverview, showPlane } from "./overview.js";
import { picturesOf } from "./pictures.js";
import { clear } from "./plot.js";
import { showScope } from "./scope.js";
import { showSpectrum } from "./spectrum.js";

let pictures = null, key = "", bench = null, held = false;

export function redrawLive() {
  if (byId("live-panel").hidden) return;
  const isReal = Boolean(pictures?.meta.real);
  byId("plane-panel").hidden = byId("imag-key").hidden = isReal;
  for (const showOne of [showScope, showSpectrum]) showOne(pictures);
  if (!pictures) return byId("live-panel").querySelectorAll("canvas").forEach(clear);
  showOverview(pictures);
  if (!isReal) showPlane(pictures);
}

function hold(wanted) {
  held = wanted;
  show("hold", held ? "Run" : "Hold", held ? "held" : "");
  byId("held-note").hidden = !held;
}

export function showLive(state) {
  if (state.chosen !== bench) hold(false);
  bench = state.chosen;
  // A trace follows its preview at once, and one picture is drawn for both.
  const latest = [bench, state.meta?.stream, Boolean(state.preview), (state.trace ?? state.preview)?.time].join();
  if (held || latest === key) return;
  [key, pictures] = [latest, picturesOf(state)];
  redrawLive();
  document.body.dataset.frames = Number(document.body.dataset.frames ?? 0) + 1;
}

byId("hold").onclick = () => hold(!held);
