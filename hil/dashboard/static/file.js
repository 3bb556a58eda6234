// A capture that `sradc view` holds. Only what is in view is fetched.

import { byId, count, show, si } from "./format.js";
import { redrawViewer, refresh, view } from "./viewer.js";

async function ask(path, keys) {
  try {
    const answer = await (await fetch(`api/${path}?${new URLSearchParams(keys)}`)).json();
    byId("banner").hidden = true;
    return answer;
  } catch {
    show("banner", "sradc view has stopped, so nothing more can be shown.");
    byId("banner").hidden = false;
    return null;
  }
}

class StoredFile {
  trigger = null;
  firstSample = 0;
  #slots = {};

  constructor({ name, real, sample_rate, end, suspect }) {
    Object.assign(this, { name, isReal: real, sampleRate: sample_rate, length: end, suspect });
  }

  /** The latest answer for that purpose. If it is to another question, ask, and draw again then. */
  #latest(purpose, keys) {
    const slot = (this.#slots[purpose] ??= {}), key = JSON.stringify(keys);
    if (key !== slot.key && !slot.isBusy) {
      Object.assign(slot, { key, isBusy: true });
      ask("window", keys).then((answer) => {
        Object.assign(slot, { answer: answer ?? slot.answer, isBusy: false });
        redrawViewer();
      });
    }
    return slot.answer;
  }

  window(first, width, columns) {
    return this.#latest("window", { first, width, columns });
  }

  sample(purpose, first) {
    const answer = this.#latest(purpose, { first, width: 1, columns: 1 });
    return answer?.first === first ? answer : null;
  }

  nextSuspect(after) {
    return ask("suspect", { after });
  }
}

export function showFile({ file, meta, telemetry }) {
  const rate = meta?.has_time_base === false ? "" : ` at ${si(file.sample_rate, "S/s")}`;
  show("capture-state", `${count(file.count)} samples${rate}, ${count(file.suspect)} suspect.`);
  view(new StoredFile(file));
  refresh(meta, telemetry);
}
