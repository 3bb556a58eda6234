// Numbers and text for people. Whatever comes from a bench is set as text, never as markup.

const PREFIXES = ["p", "n", "µ", "m", "", "k", "M", "G"];

export function si(value, unit, digits = 3) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const power = rounded ? Math.floor(Math.log10(Math.abs(rounded)) / 3) : 0;
  const thousands = Math.max(-4, Math.min(3, power));
  return `${Number((rounded / 1000 ** thousands).toPrecision(digits))} ${PREFIXES[thousands + 4]}${unit}`;
}

export const count = (value) => (value ?? 0).toLocaleString("en");

export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;

export function chance(probability) {
  if (probability === null || probability === undefined) return "–";
  if (probability < 1e-9) return "< 1 in 10⁹";
  if (probability > 0.01) return percent(probability);
  return `1 in ${count(Number((1 / probability).toPrecision(2)))}`;
}

const FLAGS = ["suspect", "missing", "clipped", "misfit", "resumed", "repaired", "degraded", "edge"];

export const describeFlags = (flags) => FLAGS.filter((_, bit) => flags & (1 << bit)).join(", ");

export const byId = (id) => document.getElementById(id);

export function show(id, text, className = "") {
  const target = byId(id);
  if (target.textContent !== text) target.textContent = text;
  target.className = className;
}

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** An entry of a legend, in the colour of that name. */
export function keyFor(text, colour) {
  const entry = element("span", text);
  entry.style.setProperty("--key", `var(--${colour})`);
  return entry;
}

/** Replace an element's children, but only if `key` has changed: an open list must not close. */
export function refill(target, key, makeChildren) {
  const text = JSON.stringify(key);
  if (target.dataset.key === text) return;
  target.dataset.key = text;
  target.replaceChildren(...makeChildren());
}
