// The canvas: density, territories, arriving points, clusters, their changes, and the best centres.

const EFFECT_MS = 1600;
const SPARK_MS = 2200;
const MAX_EFFECTS = 120;
const MAX_BORDERED = 120;
const calm = matchMedia("(prefers-reduced-motion: reduce)");

class DemandMap {
  constructor(canvas) {
    Object.assign(this, { canvas, pen: canvas.getContext("2d"), colours: readColours() });
    this.camera = new Camera(canvas, () => (this.stale = true));
    this.clear();
    new ResizeObserver(() => this.resize()).observe(canvas);
    const frame = (now) => {
      requestAnimationFrame(frame);
      if (now - this.drawnAt > 30) this.draw((this.drawnAt = now));
    };
    this.drawnAt = this.renderedAt = 0;
    requestAnimationFrame(frame);
  }

  clear() {
    Object.assign(this, { clusters: new Map(), sites: [], sparks: [], effects: [], best: [], density: null });
    Object.assign(this.camera, { plane: null, follows: true });
  }

  resize() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(this.camera, { width: width || 1, height: height || 1 }).fit(true);
    this.stale = true;
  }

  showDemand({ plane, sites, latest }, hasNews) {
    const isFirst = !this.camera.plane, now = performance.now();
    Object.assign(this.camera, { plane }).fit(isFirst);
    Object.assign(this, { sites, stale: true });
    this.sparks = this.sparks.filter((spark) => now < spark.at + SPARK_MS);
    if (hasNews) this.sparks.push(...latest.map((place, at) => ({ place, at: now + (1000 * at) / latest.length })));
  }

  apply(event) {
    const cluster = this.clusters.get(event.cluster);
    if (event.type === "open") {
      this.clusters.set(event.cluster, { center: event.center, weight: 0, radius: 0 });
      this.animate({ colour: "open", from: event.center });
    } else if (cluster && event.type === "move") {
      this.animate({ colour: "open", from: cluster.center, to: event.center, radius: 3 });
      cluster.center = event.center;
    } else if (cluster) {
      const heir = this.clusters.get(event.into);
      this.clusters.delete(event.cluster);
      if (heir) heir.weight += cluster.weight;
      this.animate({ colour: "merge", from: cluster.center, to: heir?.center, radius: cluster.radius });
    }
  }

  animate(effect) {
    if (!calm.matches) this.effects = [...this.effects.slice(-MAX_EFFECTS), { ...effect, at: performance.now() }];
  }

  draw(now) {
    const { pen, camera } = this;
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, camera.width, camera.height);
    if (!camera.plane) return;
    if (!this.density || (this.stale && now - this.renderedAt > 150)) {
      Object.assign(this, { density: densityImage(this.sites, camera, this.colours.heat), stale: false, renderedAt: now });
      showScale(camera);
    }
    const [left, top] = camera.pixel(this.density.from), [right, bottom] = camera.pixel(this.density.to);
    pen.globalAlpha = 1;
    pen.drawImage(this.density.canvas, left, top, right - left, bottom - top);
    const placed = [...this.clusters].map(([id, cluster]) => ({ id, cluster, at: this.at(cluster.center) }));
    if (camera.plane.dimensions === 2 && placed.length <= MAX_BORDERED) this.drawBorders(placed.map(({ at }) => at));
    this.drawSparks(now);
    this.drawClusters(placed);
    this.drawEffects(now);
    this.drawBest();
  }

  at(point) {
    return this.camera.pixel(this.camera.flat(point));
  }

  stroke(colour, alpha, width, trace) {
    Object.assign(this.pen, { strokeStyle: this.colours[colour], globalAlpha: alpha, lineWidth: width }).beginPath();
    trace(this.pen);
    this.pen.stroke();
  }

  fill(colour, alpha, trace) {
    Object.assign(this.pen, { fillStyle: this.colours[colour], globalAlpha: alpha }).beginPath();
    trace(this.pen);
    this.pen.fill();
  }

  write(text, [x, y], colour, alpha) {
    const font = "600 11px Inter, system-ui, sans-serif";
    Object.assign(this.pen, { font, textAlign: "center", textBaseline: "middle", globalAlpha: alpha });
    Object.assign(this.pen, { fillStyle: this.colours[colour] }).fillText(text, x, y + 0.5);
  }

  drawBorders(centres) {
    const { width, height } = this.camera, screen = [[-9, -9], [width + 9, -9], [width + 9, height + 9], [-9, height + 9]];
    this.stroke("ink", 0.09, 1, (pen) => {
      for (const own of centres) {
        const corners = centres.reduce((cell, other) => (other === own ? cell : nearerPart(cell, own, other)), screen);
        corners.forEach((corner, at) => (at ? pen.lineTo(...corner) : pen.moveTo(...corner)));
        pen.closePath();
      }
    });
  }

  drawSparks(now) {
    for (const { place, at } of calm.matches ? [] : this.sparks) {
      const age = (now - at) / SPARK_MS;
      if (age > 0 && age < 1) this.fill("ink", 0.7 * (1 - age), disc(this.camera.pixel(place), 1.1));
    }
  }

  drawClusters(placed) {
    const pixelsPerRoot = circleScale(placed, Math.min(this.camera.width, this.camera.height));
    const faint = this.best.length ? 0.75 : 1;
    for (const { id, cluster, at } of placed) {
      const radius = 3 + pixelsPerRoot * Math.sqrt(cluster.weight);
      cluster.radius += (radius - cluster.radius) * (calm.matches ? 1 : 0.15);
      this.fill("ground", 0.4, disc(at, cluster.radius));
      this.stroke("cluster", 0.9 * faint, 1.4, disc(at, cluster.radius));
      if (cluster.radius > 10) this.write(id, at, "cluster", faint);
    }
  }

  drawEffects(now) {
    this.effects = this.effects.filter(({ at }) => now < at + EFFECT_MS);
    for (const { colour, from, to, radius = 0, at } of this.effects) {
      const age = Math.max(0, now - at) / EFFECT_MS, way = age * age * (3 - 2 * age), start = this.at(from);
      if (!to) {
        this.stroke(colour, 1 - age, 2.5, disc(start, radius + 8 + 44 * Math.sqrt(age)));
        continue;
      }
      const end = this.at(to), here = start.map((value, axis) => value + (end[axis] - value) * way);
      this.stroke(colour, 1 - age * age, 2, (pen) => [pen.moveTo(...start), pen.lineTo(...end)]);
      this.fill(colour, 0.85 * (1 - age ** 4), disc(here, 3 + radius * (1 - way)));
    }
  }

  drawBest() {
    for (const { center, number } of this.best) {
      const [x, y] = this.at(center), half = number ? 10 : 7;
      const square = (pen) => pen.roundRect(x - half, y - half, 2 * half, 2 * half, 4);
      this.stroke("ground", 1, 4, square);
      this.fill("best", 1, square);
      if (number) this.write(number, [x, y], "ground", 1);
    }
  }
}

const disc = ([x, y], radius) => (pen) => pen.arc(x, y, radius, 0, 2 * Math.PI);

// Areas go with weights, as large as they can be while most circles keep clear of their neighbours.
function circleScale(placed, room) {
  const heaviest = placed.reduce((most, { cluster }) => Math.max(most, cluster.weight), 0) || 1;
  const touching = (one, other) => Math.hypot(one.at[0] - other.at[0], one.at[1] - other.at[1]) / (Math.sqrt(one.cluster.weight) + Math.sqrt(other.cluster.weight));
  const some = placed.slice(0, MAX_BORDERED);
  const limits = some.map((one) => Math.min(...some.map((other) => (other === one ? Infinity : touching(one, other) || Infinity))));
  const roomy = limits.sort((a, b) => a - b)[Math.floor(limits.length / 5)] ?? Infinity, most = (0.045 * room) / Math.sqrt(heaviest);
  return Math.max(Math.min(roomy, most), most / 3);
}

// The part of a polygon that is nearer to one point than to another.
function nearerPart(corners, [x, y], [otherX, otherY]) {
  const side = ([a, b]) => (otherX - x) * (a - (x + otherX) / 2) + (otherY - y) * (b - (y + otherY) / 2);
  return corners.flatMap((corner, at) => {
    const next = corners[(at + 1) % corners.length], here = side(corner), there = side(next);
    const crossing = corner.map((value, axis) => value + ((next[axis] - value) * here) / (here - there));
    return [...(here <= 0 ? [corner] : []), ...(here * there < 0 ? [crossing] : [])];
  });
}
