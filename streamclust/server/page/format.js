// Numbers, places and times for people, and the theme's colours for the canvas.

const $ = (id) => document.getElementById(id);

const whole = (value) => Math.round(value).toLocaleString("en");

function brief(value) {
  const notation = value !== 0 && (value < 1e-4 || value >= 1e15) ? "scientific" : value >= 1e4 ? "compact" : "standard";
  return value.toLocaleString("en", { notation, maximumSignificantDigits: 3 });
}

function distance(value, metric) {
  if (metric !== "haversine") return brief(value);
  return value < 1 ? `${brief(1000 * value)} m` : `${value < 1e3 ? brief(value) : whole(Number(value.toPrecision(3)))} km`;
}

function element(tag, textContent, more = {}) {
  return Object.assign(document.createElement(tag), { textContent }, more);
}

function percent(share) {
  return share > 0 && share < 0.001 ? "<0.1%" : `${(100 * share).toFixed(1)}%`;
}

function degrees(value, sides, digits) {
  return `${Math.abs(value).toFixed(digits)}°${Number(value.toFixed(digits)) % 180 ? sides[Number(value < 0)] : ""}`;
}

const wrapped = (longitude) => ((((longitude + 180) % 360) + 360) % 360) - 180;

function placeText(point, metric, digits = 4) {
  if (metric === "haversine") return `${degrees(point[0], "NS", digits)}, ${degrees(wrapped(point[1]), "EW", digits)}`;
  return point.slice(0, 4).map((value) => Number(value.toPrecision(Math.abs(value) < 1e4 ? 4 : 12))).join(", ") + (point.length > 4 ? ", …" : "");
}

const timeText = (time) => time.slice(0, 19).replace("T", " ");

function duration(milliseconds) {
  const units = [["y", 31557600], ["d", 86400], ["h", 3600], ["min", 60], ["s", 1]], seconds = Math.max(0, milliseconds / 1000);
  const [name, size] = units.find(([, size]) => seconds >= 2 * size) ?? units.at(-1);
  return `${Math.round(seconds / size)} ${name}`;
}

function readColours() {
  const style = getComputedStyle(document.documentElement);
  const named = (name) => style.getPropertyValue(`--${name}`).trim();
  const names = ["ground", "ink", "cluster", "open", "merge", "best", "odd", "accent", "muted"];
  const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const heat = ["heat-0", "heat-0", "heat-1", "heat-2", "heat-3"].map((name) => channels(named(name)));
  return { ...Object.fromEntries(names.map((name) => [name, named(name)])), heat };
}
