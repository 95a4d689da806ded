// What lies under the clusters: map tiles once the user has chosen some, and otherwise a graticule.

const TILE_PIXELS = 256;
const MAX_ZOOM = 19;
const MAX_TILES = 400;
const SETTLE_MS = 200; // Tiles are asked for only where the view comes to rest.
const RETRY_MS = 30000;
const OPEN_STREET_MAP = {
  url: "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
  attribution: "© OpenStreetMap contributors",
  link: "https://www.openstreetmap.org/copyright",
};

class Tiles {
  constructor(onLoad) {
    Object.assign(this, { onLoad, source: null, images: new Map() });
  }

  address(z, x, y) {
    const values = { z, x: ((x % 2 ** z) + 2 ** z) % 2 ** z, y, "-y": 2 ** z - 1 - y, s: "a", r: "" };
    return this.source.url.replace(/\{(z|x|-?y|s|r)\}/g, (_, name) => values[name]);
  }

  // Returns whether any tile was drawn. One that is on its way shows a part of a coarser one.
  draw(pen, camera) {
    clearTimeout(this.timer);
    if (!this.source || !camera.isMap) return false;
    const z = clamp(Math.round(Math.log2((360 * camera.perUnit) / TILE_PIXELS)), 0, MAX_ZOOM), span = 360 / 2 ** z;
    const [[west, north], [east, south]] = [[0, 0], [camera.width, camera.height]].map((corner) => camera.place(corner));
    const wanted = [], size = span * camera.perUnit;
    let hasDrawn = false;
    for (let y = Math.max(0, Math.floor((180 - north) / span)); y < Math.min(2 ** z, (180 - south) / span); y++) {
      for (let x = Math.floor((west + 180) / span); x < (east + 180) / span; x++) {
        const [left, top] = camera.pixel([x * span - 180, 180 - y * span]);
        const up = [0, 1, 2, 3, 4].find((up) => up <= z && this.images.get(this.address(z - up, x >> up, y >> up))?.naturalWidth);
        if (up !== 0) wanted.push(this.address(z, x, y));
        if (up === undefined) continue;
        const image = this.images.get(this.address(z - up, x >> up, y >> up)), part = image.naturalWidth / 2 ** up, mask = 2 ** up - 1;
        pen.drawImage(image, (x & mask) * part, (y & mask) * part, part, part, left, top, size + 0.5, size + 0.5);
        hasDrawn = true;
      }
    }
    this.timer = setTimeout(() => wanted.forEach((address) => this.load(address)), SETTLE_MS);
    return hasDrawn;
  }

  load(address) {
    if (this.images.has(address)) return;
    const onerror = () => setTimeout(() => this.images.delete(address), RETRY_MS);
    this.images.set(address, Object.assign(new Image(), { onload: this.onLoad, onerror, src: address }));
    if (this.images.size > MAX_TILES) this.images.delete(this.images.keys().next().value);
  }
}

// Returns the lines of a graticule, or of a plain grid, each with its pixel and its name.
function gridLines(camera) {
  const [[left, top], [right, bottom]] = [[0, 0], [camera.width, camera.height]].map((corner) => camera.place(corner));
  const rough = 190 / camera.perUnit, isMap = camera.isMap;
  const step = isMap && rough > 15 ? [60, 30, 15].find((one) => one <= rough) : roundBelow(rough);
  const digits = clamp(-Math.floor(Math.log10(step)), 0, 20);
  const within = (low, high, gap) => Array.from({ length: clamp(Math.floor(high / gap) - Math.ceil(low / gap) + 1, 0, 50) }, (_, at) => (Math.ceil(low / gap) + at) * gap);
  const name = (value, sides) => (isMap ? degrees(value, sides, digits) : camera.plane.dimensions > 2 ? "" : value.toFixed(digits));
  const rows = isMap ? within(latitudeAt(Math.max(bottom, -180)), latitudeAt(Math.min(top, 180)), Math.min(step, 30)) : within(bottom, top, step);
  return {
    columns: within(left, right, step).map((x) => [camera.pixel([x, 0])[0], name(isMap ? wrapped(x) : x, "EW")]),
    rows: rows.map((y) => [camera.pixel(camera.fromServer([0, y]))[1], name(y, "NS")]),
  };
}
