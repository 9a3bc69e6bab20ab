// Text reaches the page only through `textContent`, so names and notes can never become markup.

export const byId = (id) => document.getElementById(id);

export function setText(id, text) {
  const node = byId(id);
  // Even the same text costs a layout.
  if (node.textContent !== text) node.textContent = text;
}

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

/** A number with a real minus sign, or a dash where there is none. */
export function figure(value, digits = 0, unit = "") {
  if (!Number.isFinite(value)) return "–";
  const text = value.toFixed(digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
  return unit ? `${text} ${unit}` : text;
}

export function clockTime(epochS) {
  const date = new Date(epochS * 1000);
  return [date.getHours(), date.getMinutes()].map((part) => String(part).padStart(2, "0")).join(":");
}

export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1) return `${Math.floor(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}
