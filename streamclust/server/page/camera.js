// From a point to the plane, and from the plane to pixels, with panning and zooming.

const KM_PER_DEGREE = 111.195;
const MARGIN_PIXELS = 50;

class Camera {
  constructor(canvas, onChange) {
    Object.assign(this, { onChange, plane: null, middle: [0, 0], perUnit: 1, width: 1, height: 1, follows: true });
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 400), [event.offsetX, event.offsetY]);
    });
    canvas.addEventListener("pointermove", (event) => event.buttons && this.pan(-event.movementX, -event.movementY));
    canvas.addEventListener("dblclick", () => this.reset());
    canvas.addEventListener("keydown", (event) => this.press(event));
  }

  get perUnitUp() {
    return this.perUnit * this.plane.aspect;
  }

  flat(point) {
    const { geographic, origin, axes } = this.plane;
    if (geographic) return [((((point[1] - origin[1] + 180) % 360) + 360) % 360) - 180 + origin[1], point[0]];
    return [0, 1].map((axis) => point.reduce((sum, value, at) => sum + (value - origin[at]) * axes[at][axis], 0));
  }

  pixel([x, y]) {
    return [this.width / 2 + (x - this.middle[0]) * this.perUnit, this.height / 2 - (y - this.middle[1]) * this.perUnitUp];
  }

  place([x, y]) {
    return [this.middle[0] + (x - this.width / 2) / this.perUnit, this.middle[1] - (y - this.height / 2) / this.perUnitUp];
  }

  // The view stays still unless the demand has clearly outgrown it or left it.
  fit(always) {
    if (!this.plane || !this.follows) return;
    const [[left, bottom], [right, top]] = this.plane.bounds;
    const middle = [(left + right) / 2, (bottom + top) / 2];
    const tall = Math.max(this.height - 2 * MARGIN_PIXELS, 1) / (top - bottom) / this.plane.aspect;
    const perUnit = Math.min(this.width / (right - left), tall);
    const [x, y] = this.pixel(middle);
    const drift = Math.hypot(x / this.width - 0.5, y / this.height - 0.5);
    if (always || drift > 0.08 || Math.abs(Math.log(perUnit / this.perUnit)) > 0.15) Object.assign(this, { middle, perUnit });
  }

  reset() {
    this.follows = true;
    this.fit(true);
    this.onChange();
  }

  pan(right, down) {
    if (!this.plane) return;
    Object.assign(this, { middle: this.place([this.width / 2 + right, this.height / 2 + down]), follows: false });
    this.onChange();
  }

  zoom(factor, [x, y] = [this.width / 2, this.height / 2]) {
    this.perUnit *= factor;
    this.pan((x - this.width / 2) * (factor - 1), (y - this.height / 2) * (factor - 1));
  }

  press(event) {
    const step = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] }[event.key];
    const factor = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 }[event.key];
    if (event.ctrlKey || event.metaKey || !(step || factor || event.key === "0")) return;
    event.preventDefault();
    if (step) this.pan(...step);
    else if (factor) this.zoom(factor);
    else this.reset();
  }

  // A round length of about a hundred pixels. On a map it holds at the middle latitude.
  scale() {
    const unit = this.plane.geographic ? KM_PER_DEGREE * Math.max(Math.cos((this.middle[1] * Math.PI) / 180), 0.01) : 1;
    const rough = (130 / this.perUnit) * unit, power = 10 ** Math.floor(Math.log10(rough));
    const length = [5, 2, 1].find((digit) => digit * power <= rough) * power;
    return { length, pixels: (length / unit) * this.perUnit };
  }
}
