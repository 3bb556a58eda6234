// The samples of a single capture: fetching them, and giving them to the viewer.

import { extremes, SUSPECT } from "./plot.js";

const RECORD_BYTES = 21;
const ROWS_AT_ONCE = 10_000;

export class Recording {
  length = 0;
  suspect = 0;
  /** For each input and then the reference. They come last. */
  readings = [];
  armed = false;
  trigger = null;
  /** Why it is shorter than asked; "" if it is complete, and null while it goes on. */
  end = null;

  constructor(name, meta, size) {
    Object.assign(this, { name, meta, isReal: meta.real, size });
    this.real = new Float64Array(size);
    this.imag = new Float64Array(size);
    this.pWrong = new Float32Array(size);
    this.flags = new Uint8Array(size);
  }

  /** Seconds since the stream began. Gaps of known length count. */
  timeOf(place) {
    return (this.firstSample + place) / this.sampleRate;
  }

  /** Take the capture, and call `onProgress` now and then. `signal` stops it, and keeps what has come. */
  async fetch(trigger, signal, onProgress) {
    try {
      const response = await fetch(`api/capture?bench=${encodeURIComponent(this.name)}`, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ samples: this.size, trigger, readings: true }),
        signal,
      });
      if (!response.ok) this.end = (await response.json()).message;
      let pending = new Uint8Array();
      for (const reader = response.ok && response.body.getReader(); this.end === null; onProgress()) {
        const { value } = await reader.read(), joined = new Uint8Array(pending.length + value.length);
        joined.set(pending);
        joined.set(value, pending.length);
        pending = this.takeFrames(joined);
      }
    } catch {
      this.end = signal.aborted ? "you stopped it" : "the dashboard's server did not answer";
    }
  }

  /** Take the whole frames at the start of `bytes`, and return the rest. */
  takeFrames(bytes) {
    while (bytes.length >= 4) {
      const view = new DataView(bytes.buffer, bytes.byteOffset), start = 4 + view.getUint32(0, true);
      if (bytes.length < start) break;
      const keys = JSON.parse(new TextDecoder().decode(bytes.subarray(4, start)));
      const stop = start + RECORD_BYTES * keys.count + 4 * (keys.length ?? 0);
      if (bytes.length < stop) break;
      for (let at = start; keys.count && at < stop; at += RECORD_BYTES, this.length++) {
        this.real[this.length] = view.getFloat64(at, true);
        this.imag[this.length] = view.getFloat64(at + 8, true);
        this.pWrong[this.length] = view.getFloat32(at + 16, true);
        this.flags[this.length] = view.getUint8(at + 20);
        this.suspect += this.flags[this.length] & SUSPECT;
      }
      if ("end" in keys) this.end = keys.end;
      else if ("row" in keys) {
        const row = (this.readings[keys.row] ??= new Float32Array(this.length).fill(NaN));
        row.set(new Float32Array(bytes.slice(start, stop).buffer), keys.start);
      } else {Object.assign(this, {
          armed: keys.armed,
          trigger: keys.trigger,
          firstSample: keys.first_sample,
          sampleRate: keys.sample_rate,
        });}
      bytes = bytes.subarray(stop);
    }
    return bytes;
  }

  get withoutReadings() {
    let absent = 0;
    for (let i = 0; i < this.length; i++) {
      absent += this.readings.every((row) => Number.isNaN(row[i])) && !Number.isNaN(this.real[i]);
    }
    return absent;
  }

  window(first, width, columns) {
    const reduce = (array, reducer) =>
      Array.from(
        { length: columns },
        (_, i) => reducer(array.subarray(first + i * width, Math.min(first + (i + 1) * width, this.length))),
      );
    const spans = [this.real, this.imag, this.pWrong, ...this.readings].map((row) => reduce(row, extremes));
    const [low, high] = [0, 1].map((end) =>
      spans.map((row) => row.map((span) => (Number.isFinite(span[end]) ? span[end] : null)))
    );
    return { first, width, low, high, flags: reduce(this.flags, (flags) => flags.reduce((a, b) => a | b, 0)) };
  }

  sample(_, place) {
    return this.window(place, 1, 1);
  }

  /** The first sample of the next stretch of suspect ones, or else of the first. */
  nextSuspect(after) {
    const next = (from) => this.flags.findIndex((flags, i) => i > from && flags & ~this.flags[i - 1] & SUSPECT);
    return [next(after), next(-1)].find((place) => place >= 0) ?? null;
  }

  /** With the columns of `sradc decode`, and then the readings. */
  csv() {
    const { pairs, reference } = this.meta;
    const names = [
      ...pairs.flatMap((pair) => pair.inputs).map((name) => `input ${name}`),
      ...reference.map((name) => `reference ${name}`),
    ];
    const cells = this.readings.map((_, row) => `,"${names[row]?.replaceAll('"', '""')}"`);
    const parts = [`time,real,imaginary,p_wrong,flags${cells.join("")}\n`];
    for (let start = 0; start < this.length; start += ROWS_AT_ONCE) {
      let rows = "";
      for (let i = start; i < Math.min(start + ROWS_AT_ONCE, this.length); i++) {
        const readings = this.readings.map((row) => `,${Number(row[i].toPrecision(7))}`).join("");
        rows += `${this.timeOf(i)},${this.real[i]},${this.imag[i]},${Number(this.pWrong[i].toPrecision(7))},${
          this.flags[i]
        }${readings}\n`;
      }
      parts.push(new Blob([rows]));
    }
    return new Blob(parts, { type: "text/csv" });
  }
}
