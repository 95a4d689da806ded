// Where each cluster's circle and id go on the screen.

const MAX_COMPARED = 120;
const LABEL_HEIGHT = 12;
const DIGIT_WIDTH = 7;
const SIDES = [[1, 0], [-1, 0], [0, -1], [0, 1], [0.8, -0.8], [0.8, 0.8], [-0.8, -0.8], [-0.8, 0.8]];

// Returns the clusters in view, largest first. Each has `at`, `size`, and `label` if its id has room.
function layOut(clusters, camera) {
  const inView = ({ at: [x, y] }) => x > -40 && y > -40 && x < camera.width + 40 && y < camera.height + 40;
  const placed = clusters.map((cluster) => ({ cluster, at: camera.near(camera.flat(cluster.center)), root: Math.sqrt(cluster.served) }));
  const shown = placed.filter(inView).sort((a, b) => b.root - a.root), taken = [];
  const pixelsPerRoot = circleScale(shown.slice(0, MAX_COMPARED), Math.min(camera.width, camera.height));
  const isFew = shown.length <= MAX_COMPARED, halfOf = ({ cluster }) => (DIGIT_WIDTH * String(cluster.id).length) / 2 + 1;
  const isFree = ([x, y], half) => x > half && x < camera.width - half && taken.every(([a, b, other]) => Math.abs(x - a) > half + other || Math.abs(y - b) > LABEL_HEIGHT);
  const isClear = ([x, y], half) => shown.every(({ at, size }) => Math.abs(x - at[0]) > half + size - 2 || Math.abs(y - at[1]) > size + 3);
  const take = (one, place) => place && taken.push([...(one.label = place), halfOf(one)]);
  for (const one of shown) {
    one.size = 2.5 + pixelsPerRoot * one.root;
    if (one.size > halfOf(one) - 1.5 && isFree(one.at, halfOf(one))) take(one, one.at);
  }
  for (const one of shown.filter(({ label }) => !label)) {
    const half = halfOf(one), [x, y] = one.at;
    const places = SIDES.slice(0, isFew ? undefined : 1).map(([right, down]) => [x + right * (one.size + half + 1), y + down * (one.size + 8)]);
    const free = places.filter((place) => isFree(place, isFew ? half : half + 14));
    take(one, (isFew && free.find((place) => isClear(place, half))) || free[0]);
  }
  return shown;
}

// Areas go with shares, as large as they can be while most circles keep clear of their neighbours.
function circleScale(some, room) {
  const touching = (one, other) => Math.hypot(one.at[0] - other.at[0], one.at[1] - other.at[1]) / (one.root + other.root);
  const limits = some.map((one) => Math.min(...some.map((other) => (other === one ? Infinity : touching(one, other) || Infinity))));
  const roomy = limits.sort((a, b) => a - b)[Math.floor(limits.length / 5)] ?? Infinity, most = (0.04 * room) / (some[0]?.root || 1);
  return clamp(roomy, most / 3, most);
}
