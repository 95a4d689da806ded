// From a point to the plane, and from the plane to pixels. A map's plane is Web Mercator, in degrees.

const KM_PER_DEGREE = 111.195;
const MARGIN_PIXELS = 30;
const MAX_LATITUDE = 85.0511;
const MAX_PIXELS_PER_DEGREE = 2e6;
const RADIANS = Math.PI / 180;

const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const mercator = (latitude) => Math.asinh(Math.tan(clamp(latitude, -MAX_LATITUDE, MAX_LATITUDE) * RADIANS)) / RADIANS;
const latitudeAt = (y) => Math.atan(Math.sinh(y * RADIANS)) / RADIANS;

class Camera {
  constructor(onChange) {
    Object.assign(this, { onChange, plane: null, middle: [0, 0], perUnit: 1, width: 1, height: 1, follows: true });
  }

  get isMap() {
    return Boolean(this.plane?.geographic);
  }

  // The server gives a map's places as longitude and latitude.
  fromServer([x, y]) {
    return [x, this.isMap ? mercator(y) : y];
  }

  stretchAt(latitude) {
    return this.isMap ? 1 / Math.cos(clamp(latitude, -MAX_LATITUDE, MAX_LATITUDE) * RADIANS) : 1;
  }

  flat(point) {
    const { origin, axes } = this.plane;
    if (this.isMap) return [point[1], mercator(point[0])];
    return [0, 1].map((axis) => point.reduce((sum, value, at) => sum + (value - origin[at]) * axes[at][axis], 0));
  }

  pixel([x, y]) {
    return [this.width / 2 + (x - this.middle[0]) * this.perUnit, this.height / 2 - (y - this.middle[1]) * this.perUnit];
  }

  // The pixel of a place. The globe has no edge, so a longitude is taken nearest to the middle.
  near([x, y]) {
    return this.pixel([this.isMap ? this.middle[0] + wrapped(x - this.middle[0]) : x, y]);
  }

  place([x, y]) {
    return [this.middle[0] + (x - this.width / 2) / this.perUnit, this.middle[1] - (y - this.height / 2) / this.perUnit];
  }

  // The point under a pixel, in the stream's own coordinates. A projection has none.
  pointAt(pixel) {
    const [x, y] = this.place(pixel);
    if (this.isMap) return Math.abs(y) <= 180 ? [latitudeAt(y), wrapped(x)] : null;
    return this.plane.dimensions > 2 ? null : [x, y].slice(0, this.plane.dimensions);
  }

  // The view stays still unless the points have clearly outgrown it or left it.
  fit(always) {
    if (!this.plane || !this.follows) return;
    const [[left, bottom], [right, top]] = this.plane.bounds.map((corner) => this.fromServer(corner));
    const middle = [(left + right) / 2, (bottom + top) / 2];
    const tall = Math.max(this.height - 2 * MARGIN_PIXELS, 1) / (top - bottom);
    const perUnit = this.limited(Math.min(this.width / (right - left), tall));
    const [x, y] = this.pixel(middle);
    const drift = Math.hypot(x / this.width - 0.5, y / this.height - 0.5);
    if (always || drift > 0.08 || Math.abs(Math.log(perUnit / this.perUnit)) > 0.15) Object.assign(this, { middle, perUnit });
  }

  limited(perUnit) {
    return this.isMap ? clamp(perUnit, this.width / 360, MAX_PIXELS_PER_DEGREE) : perUnit;
  }

  reset() {
    this.follows = true;
    this.fit(true);
    this.onChange();
  }

  pan(right, down) {
    if (!this.plane) return;
    const [x, y] = this.place([this.width / 2 + right, this.height / 2 + down]);
    Object.assign(this, { middle: [x, this.isMap ? clamp(y, -180, 180) : y], follows: false });
    this.onChange();
  }

  zoom(asked, [x, y] = [this.width / 2, this.height / 2]) {
    const factor = this.limited(this.perUnit * asked) / this.perUnit;
    this.perUnit *= factor;
    this.pan((x - this.width / 2) * (factor - 1), (y - this.height / 2) * (factor - 1));
  }

  // Pans just enough to bring a point into view.
  reveal(point) {
    const [x, y] = this.near(this.flat(point));
    if (x < 0 || y < 0 || x > this.width || y > this.height) this.pan(x - this.width / 2, y - this.height / 2);
  }

  // A round length of about a hundred pixels. On a map it holds at the middle latitude.
  scale() {
    const unit = this.isMap ? KM_PER_DEGREE / this.stretchAt(latitudeAt(this.middle[1])) : 1;
    const length = roundBelow((110 / this.perUnit) * unit);
    return { length, pixels: (length / unit) * this.perUnit };
  }
}

function roundBelow(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return ([5, 2].find((digit) => digit * power <= rough) ?? 1) * power;
}
