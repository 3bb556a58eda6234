// The samples of a single capture: fetching them, and saving them.

const RECORD_BYTES = 21;
const ROWS_AT_ONCE = 10_000;

export class Recording {
  count = 0;
  armed = false;
  trigger = null;
  /** Why it is shorter than asked; "" if it is complete, and null while it goes on. */
  end = null;

  constructor(bench, isReal, size) {
    Object.assign(this, { bench, isReal, size });
    this.real = new Float64Array(size);
    this.imag = new Float64Array(size);
    this.pWrong = new Float32Array(size);
    this.flags = new Uint8Array(size);
  }

  /** Seconds since the stream began. Gaps of known length count. */
  timeOf(place) { return (this.firstSample + place) / this.sampleRate; }

  /** Take the capture, and call `onProgress` now and then. `signal` stops it, and keeps what has come. */
  async fetch(trigger, signal, onProgress) {
    try {
      const response = await fetch(`api/capture?bench=${encodeURIComponent(this.bench)}`, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ samples: this.size, trigger }),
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
      const stop = start + RECORD_BYTES * keys.count;
      if (bytes.length < stop) break;
      for (let at = start; at < stop; at += RECORD_BYTES, this.count++) {
        this.real[this.count] = view.getFloat64(at, true);
        this.imag[this.count] = view.getFloat64(at + 8, true);
        this.pWrong[this.count] = view.getFloat32(at + 16, true);
        this.flags[this.count] = view.getUint8(at + 20);
      }
      if ("end" in keys) this.end = keys.end;
      else Object.assign(this, { armed: keys.armed, trigger: keys.trigger, firstSample: keys.first_sample, sampleRate: keys.sample_rate });
      bytes = bytes.subarray(stop);
    }
    return bytes;
  }

  /** With the columns of `sradc decode`. */
  csv() {
    const parts = ["time,real,imaginary,p_wrong,flags\n"];
    for (let start = 0; start < this.count; start += ROWS_AT_ONCE) {
      let rows = "";
      for (let i = start; i < Math.min(start + ROWS_AT_ONCE, this.count); i++) {
        rows += `${this.timeOf(i)},${this.real[i]},${this.imag[i]},${Number(this.pWrong[i].toPrecision(7))},${this.flags[i]}\n`;
      }
      parts.push(new Blob([rows]));
    }
    return new Blob(parts, { type: "text/csv" });
  }

  save(blob, ending) {
    const link = document.createElement("a");
    link.href = URL.createObjectURL(blob);
    link.download = `${this.bench}-${this.firstSample}.${ending}`;
    link.click();
    setTimeout(URL.revokeObjectURL, 60_000, link.href);
  }
}
