// Numbers for people, and the theme's colours for the canvas.

const $ = (id) => document.getElementById(id);

const whole = (value) => Math.round(value).toLocaleString("en");

function brief(value) {
  const notation = value !== 0 && (value < 1e-4 || value >= 1e15) ? "scientific" : value >= 1e4 ? "compact" : "standard";
  return value.toLocaleString("en", { notation, maximumSignificantDigits: 3 });
}

function distance(value, metric) {
  if (metric !== "haversine") return brief(value);
  return value < 1 ? `${brief(1000 * value)} m` : `${brief(value)} km`;
}

function readColours() {
  const style = getComputedStyle(document.documentElement);
  const named = (name) => style.getPropertyValue(`--${name}`).trim();
  const names = ["ground", "ink", "cluster", "open", "merge", "best"];
  const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const heat = ["ground", "heat-0", "heat-1", "heat-2", "heat-3"].map((name) => channels(named(name)));
  return { ...Object.fromEntries(names.map((name) => [name, named(name)])), heat };
}
