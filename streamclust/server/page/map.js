// The canvas. What stands still is drawn to a picture of its own, and only what moves at each frame.

const EFFECT_MS = 1600;
const SPARK_MS = 2200;
const UNUSUAL_MS = 6000;
const MAX_EFFECTS = 120;
const MAX_UNUSUAL = 60;
const REST_MS = 120; // The density is made anew once the view has rested this long.
const BORDERS_REST = 30; // times as long as finding them took, before they are found again
const REACH_PIXELS = 12;
const calm = matchMedia("(prefers-reduced-motion: reduce)");

class ClusterMap {
  constructor(canvas) {
    Object.assign(this, { canvas, still: document.createElement("canvas"), colours: readColours(), movedAt: 0, bordersDueAt: 0 });
    this.camera = new Camera(() => Object.assign(this, { movedAt: performance.now(), isStale: true, needsDensity: true }));
    this.tiles = new Tiles(() => (this.isStale = true));
    this.clear();
    new ResizeObserver(() => this.resize()).observe(canvas);
    const frame = (now) => {
      requestAnimationFrame(frame);
      this.draw(now);
    };
    requestAnimationFrame(frame);
  }

  clear() {
    Object.assign(this, { clusters: new Map(), microClusters: [], sparks: [], unusual: [], effects: [], best: [], shown: [], borders: [] });
    Object.assign(this, { density: null, marked: {}, exemplars: [], isStale: true, needsBorders: true });
    Object.assign(this.camera, { plane: null, follows: true });
  }

  resize() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    for (const canvas of [this.canvas, this.still]) Object.assign(canvas, { width: width * devicePixelRatio || 1, height: height * devicePixelRatio || 1 });
    Object.assign(this.camera, { width: width || 1, height: height || 1 }).fit(true);
    this.update({ needsDensity: true });
    this.draw(performance.now());
  }

  update(changes) {
    Object.assign(this, changes, { isStale: true });
  }

  showDemand({ plane, sites: microClusters, latest, unusual }, hasNews) {
    const isFirst = !this.camera.plane, now = performance.now();
    Object.assign(this.camera, { plane }).fit(isFirst);
    const timed = (places) => places.map((place, at) => ({ place: this.camera.fromServer(place), at: now + (1000 * at) / places.length }));
    if (hasNews) this.sparks.push(...timed(latest));
    if (hasNews) this.unusual = [...this.unusual, ...timed(unusual)].slice(-MAX_UNUSUAL);
    if (hasNews || isFirst) this.update({ microClusters, needsDensity: true });
  }

  apply(event) {
    const cluster = this.clusters.get(event.cluster);
    if (event.type === "open") {
      this.clusters.set(event.cluster, { id: event.cluster, center: event.center, served: 0, opened: event.index, opened_time: event.time });
      this.animate({ colour: "open", from: event.center });
    } else if (cluster && event.type === "move") {
      this.animate({ colour: "open", from: cluster.center, to: event.center });
      cluster.center = event.center;
    } else if (cluster) {
      const heir = this.clusters.get(event.into);
      this.clusters.delete(event.cluster);
      if (heir) heir.served += cluster.served;
      this.animate({ colour: "merge", from: cluster.center, to: heir?.center });
    }
    this.update({ needsBorders: true });
  }

  animate(effect) {
    if (!calm.matches) this.effects = [...this.effects.slice(-MAX_EFFECTS), { ...effect, at: performance.now() }];
  }

  // The cluster whose circle or id is under a pixel, if any.
  clusterUnder([x, y]) {
    const away = ({ at, size, label }) => Math.min(Math.hypot(at[0] - x, at[1] - y) - size / 2, label ? Math.hypot(label[0] - x, label[1] - y) : Infinity);
    const nearest = this.shown.reduce((best, one) => (!best || away(one) < away(best) ? one : best), null);
    return nearest && away(nearest) <= Math.max(REACH_PIXELS, nearest.size / 2) ? nearest.cluster : null;
  }

  // The cluster that a point at this pixel would join, if a pixel is a point.
  clusterServing(pixel) {
    const point = this.camera.plane && this.camera.pointAt(pixel);
    return point && this.space.metric !== "cosine" ? nearestCluster(this.clusters.values(), point, this.space) : null;
  }

  draw(now) {
    const { camera } = this, isResting = now - this.movedAt > REST_MS;
    if (camera.plane && this.needsDensity && (isResting || !this.density)) {
      this.update({ density: densityImage(this.microClusters, camera, this.colours.heat), needsDensity: false });
    }
    if (camera.plane && this.needsBorders && isResting && now > this.bordersDueAt) {
      const lines = findBorders([...this.clusters.values()].map(({ center }) => center), this.space);
      this.update({ borders: lines.map((line) => line.filter(([latitude]) => !camera.isMap || Math.abs(latitude) < MAX_LATITUDE).map((point) => camera.flat(point))), needsBorders: false });
      this.bordersDueAt = now + BORDERS_REST * (performance.now() - now);
    }
    const isMoving = this.sparks.length + this.unusual.length + this.effects.length > 0;
    if (!this.isStale && !isMoving) return;
    if (this.isStale) this.drawStill();
    this.begin(this.canvas).drawImage(this.still, 0, 0, camera.width, camera.height);
    this.drawPoints(now);
    this.drawEffects(now);
  }

  begin(canvas) {
    const pen = (this.pen = canvas.getContext("2d"));
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.camera.width, this.camera.height);
    return Object.assign(pen, { globalAlpha: 1, font: "600 11px Inter, system-ui, sans-serif", textBaseline: "middle", lineJoin: "round" });
  }

  drawStill() {
    const pen = this.begin(this.still), { camera } = this;
    this.isStale = false;
    if (!camera.plane) return;
    const hasTiles = this.tiles.draw(pen, camera);
    if (hasTiles) this.fill("ground", this.veil, (pen) => pen.rect(0, 0, camera.width, camera.height));
    const [left, top] = camera.pixel(this.density.from), [right, bottom] = camera.pixel(this.density.to);
    pen.globalAlpha = hasTiles ? 0.75 : 1;
    pen.drawImage(this.density.canvas, left, top, right - left, bottom - top);
    if (!hasTiles) this.drawGrid();
    this.drawBorders();
    this.drawClusters();
    this.drawMarked();
    this.drawBest();
    showScale(camera);
  }

  at(point) {
    return this.camera.near(this.camera.flat(point));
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

  write(text, [x, y], colour, { textAlign = "center", halo = true } = {}) {
    const pen = Object.assign(this.pen, { textAlign, strokeStyle: this.colours.ground, fillStyle: this.colours[colour], lineWidth: 2.5, globalAlpha: 0.7 });
    if (halo) pen.strokeText(text, x, y + 0.5);
    Object.assign(pen, { globalAlpha: 1 }).fillText(text, x, y + 0.5);
  }

  drawGrid() {
    const { width, height } = this.camera, { columns, rows } = gridLines(this.camera);
    this.pen.setLineDash([2, 4]);
    this.stroke("muted", 0.35, 1, (pen) => {
      for (const [x] of columns) [pen.moveTo(x, 0), pen.lineTo(x, height)];
      for (const [y] of rows) [pen.moveTo(0, y), pen.lineTo(width, y)];
    });
    this.pen.setLineDash([]);
    for (const [x, name] of columns) this.write(name, [x + 4, 10], "muted", { textAlign: "left" });
    for (const [y, name] of rows) if (y > 30) this.write(name, [5, y - 8], "muted", { textAlign: "left" });
  }

  drawBorders() {
    const { camera } = this, halfWorld = camera.isMap ? 180 * camera.perUnit : Infinity;
    this.stroke("ink", 0.16, 1, (pen) => {
      for (const line of this.borders) {
        let last = null;
        for (const pixel of line.map((place) => camera.near(place))) {
          if (last && Math.abs(pixel[0] - last[0]) < halfWorld) pen.lineTo(...pixel);
          else pen.moveTo(...pixel);
          last = pixel;
        }
      }
    });
  }

  drawClusters() {
    const shown = (this.shown = layOut([...this.clusters.values()], this.camera));
    const circles = (pen) => shown.forEach(({ at, size }) => disc(at, size)(pen));
    this.fill("ground", 0.45, circles);
    this.stroke("cluster", shown.length > MAX_COMPARED ? 0.55 : 0.85, shown.length > MAX_COMPARED ? 1 : 1.3, circles);
    for (const { cluster, label } of shown) if (label) this.write(cluster.id, label, "cluster");
  }

  drawMarked() {
    for (const { cluster, at, size, label } of this.shown) {
      if (cluster.id !== this.marked.selected && cluster.id !== this.marked.hovered) continue;
      this.stroke("accent", 1, 3, disc(at, size + 2));
      if (cluster.id === this.marked.selected) this.drawReach(cluster, at);
      this.write(cluster.id, label ?? [at[0], at[1] - size - 11], "cluster");
    }
  }

  drawReach(cluster, at) {
    const { camera } = this;
    const turned = at[0] - camera.pixel(camera.flat(cluster.center))[0]; // whole turns of the globe
    const rim = rimOf(cluster, this.space).map((point) => camera.pixel(camera.flat(point)));
    const reach = (pen) => rim.forEach(([x, y]) => pen.lineTo(x + turned, y));
    this.fill("accent", 0.1, reach);
    this.stroke("accent", 0.8, 1.2, reach);
    for (const place of this.exemplars) this.fill("accent", 1, disc(camera.near(camera.fromServer(place)), 2.5));
  }

  drawPoints(now) {
    this.sparks = this.sparks.filter(({ at }) => now < at + SPARK_MS && !calm.matches);
    this.unusual = this.unusual.filter(({ at }) => now < at + UNUSUAL_MS);
    for (const { place, at } of this.sparks) {
      if (now > at) this.fill("ink", 0.7 * (1 - (now - at) / SPARK_MS), disc(this.camera.near(place), 1.1));
    }
    for (const { place, at } of this.unusual.filter(({ at }) => now > at)) {
      const [x, y] = this.camera.near(place), age = (now - at) / UNUSUAL_MS;
      this.fill("odd", 1 - age ** 3, (pen) => [[5, 0], [0, 5], [-5, 0], [0, -5]].forEach(([right, down]) => pen.lineTo(x + right, y + down)));
      if (age < 0.2 && !calm.matches) this.stroke("odd", 1 - 5 * age, 1.5, disc([x, y], 6 + 70 * age));
    }
  }

  drawEffects(now) {
    this.effects = this.effects.filter(({ at }) => now < at + EFFECT_MS && this.camera.plane);
    for (const { colour, from, to, at } of this.effects) {
      const age = Math.max(0, now - at) / EFFECT_MS, way = age * age * (3 - 2 * age), start = this.at(from);
      if (!to) {
        this.stroke(colour, 1 - age, 2.5, disc(start, 8 + 44 * Math.sqrt(age)));
        continue;
      }
      const end = this.at(to), here = start.map((value, axis) => value + (end[axis] - value) * way);
      this.stroke(colour, 1 - age * age, 2, (pen) => [pen.moveTo(...start), pen.lineTo(...end)]);
      this.fill(colour, 0.85 * (1 - age ** 4), disc(here, 3 + 4 * (1 - way)));
    }
  }

  drawBest() {
    for (const { center, number } of this.best) {
      const [x, y] = this.at(center), half = number ? 10 : 7;
      const square = (pen) => pen.roundRect(x - half, y - half, 2 * half, 2 * half, 4);
      this.stroke("ground", 1, 4, square);
      this.fill("best", 1, square);
      if (number) this.write(number, [x, y], "ground", { halo: false });
    }
  }
}

const disc = ([x, y], radius) => (pen) => [pen.moveTo(x + radius, y), pen.arc(x, y, radius, 0, 2 * Math.PI)];

// The points at a cluster's radius from its centre, where those make a closed line on the screen.
function rimOf({ center, radius }, { metric, scale }) {
  const turns = Array.from({ length: 73 }, (_, step) => 5 * step * RADIANS);
  if (metric === "euclidean" && center.length === 2 && radius) {
    return turns.map((turn) => [Math.cos(turn), Math.sin(turn)].map((way, axis) => center[axis] + way * radius * (scale?.[axis] ?? 1)));
  }
  const angle = (radius / KM_PER_DEGREE) * RADIANS, latitude = center[0] * RADIANS;
  if (metric !== "haversine" || !(Math.abs(latitude) + angle < Math.PI / 2)) return [];
  return turns.map((turn) => {
    const height = Math.sin(latitude) * Math.cos(angle) + Math.cos(latitude) * Math.sin(angle) * Math.cos(turn);
    const east = Math.atan2(Math.sin(turn) * Math.sin(angle) * Math.cos(latitude), Math.cos(angle) - Math.sin(latitude) * height);
    return [Math.asin(height) / RADIANS, center[1] + east / RADIANS];
  });
}
