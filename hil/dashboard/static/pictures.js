// The `preview` and `trace` messages, turned into volts and seconds.

const NO_READING = -32768, DB_PER_LEVEL = 0.7;

const bytesOf = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const scaled = (numbers, unit) => Array.from(numbers, (n) => (n === null || n === NO_READING ? NaN : n * unit));

function fromTrace(meta, trace) {
  const volts = (text) => text && scaled(new Int16Array(bytesOf(text).buffer), trace.unit_v);
  return {
    ...trace,
    interval: trace.stride / meta.sample_rate,
    real: volts(trace.real),
    imag: volts(trace.imag),
    references: [trace.reference_real, trace.reference_imag].filter(Boolean).map(volts),
    flags: bytesOf(trace.flags),
    bands: trace.bands.map((band) => ({
      ...band,
      levels: Array.from(bytesOf(band.levels), (below) => band.top_dbv - DB_PER_LEVEL * below),
    })),
  };
}

/** A service of an earlier release sends no trace, and a broker with a low limit passes none. */
function fromPreview(meta, preview) {
  const bins = preview.spectrum_dbv, step_hz = meta.sample_rate / bins.length;
  return {
    first_sample: 0,
    stride: Math.round(preview.points_interval_s * meta.sample_rate),
    interval: preview.points_interval_s,
    real: scaled(preview.points_real, preview.unit_v),
    imag: meta.real ? null : scaled(preview.points_imag, preview.unit_v),
    references: [],
    flags: [],
    lines: [],
    bands: bins.length ? [{ first_hz: (step_hz - meta.sample_rate) / 2, step_hz, levels: bins }] : [],
  };
}

/** A slow link, or an earlier release, gives only the preview's few readings. They end with the trace. */
function inputsOf(preview, trace, inputs) {
  if (inputs?.stream === preview.stream) {
    const volts = (text, row) =>
      Array.from(
        new Int8Array(bytesOf(text).buffer),
        (n) => (n === -128 ? NaN : n * inputs.unit_v + inputs.middles_v[row]),
      );
    return { ...inputs, rows: inputs.rows.map(volts) };
  }
  const rows = preview.inputs.map((row) => scaled(row, preview.input_unit_v));
  return { first_sample: trace.first_sample + trace.real.length * trace.stride - rows[0].length, stride: 1, rows };
}

/** All that the live plots draw, or null if this run has sent nothing yet. */
export function picturesOf({ meta, preview, trace, inputs }) {
  if (!meta || preview?.stream !== meta.stream) return null;
  const parts = meta.real ? ["real"] : ["imag", "real"];
  const edge = (name) => scaled(preview[name], preview.unit_v);
  const points = trace?.stream === meta.stream ? fromTrace(meta, trace) : fromPreview(meta, preview);
  return {
    meta,
    parts,
    trace: points,
    inputs: inputsOf(preview, points, inputs),
    envelope: {
      span: preview.span_s,
      flags: preview.real_min.map((_, i) => parseInt(preview.flags.slice(2 * i, 2 * i + 2), 16)),
      ...Object.fromEntries(parts.map((part) => [part, [edge(`${part}_min`), edge(`${part}_max`)]])),
    },
  };
}

export const largestStep = (meta) => Math.max(...meta.pairs.map((pair) => pair.fold_step_v));

/** The corners of the range, which is tilted if the product of the moduli is not real. */
export function corners(meta) {
  // With thresholds, or a signal that is followed in time, the range can be far from the input's size.
  const bounded = meta.in_volts || meta.beyond_range;
  const side = bounded ? (meta.centered ? 2 : 1) * meta.max_input_v : meta.range_v;
  const angle = bounded ? 0 : meta.range_angle, start = meta.centered ? -0.5 : 0;
  const cos = side * Math.cos(angle), sin = side * Math.sin(angle);
  return [[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]
    .map(([a, b]) => [(a + start) * cos - (b + start) * sin, (a + start) * sin + (b + start) * cos]);
}
