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
  const isFree = ([x, y], half) => taken.every(([a, b, other]) => Math.abs(x - a) > half + other || Math.abs(y - b) > LABEL_HEIGHT);
  for (const one of shown) {
    const half = (DIGIT_WIDTH * String(one.cluster.id).length) / 2 + 1, [x, y] = one.at;
    one.size = 2.5 + pixelsPerRoot * one.root;
    const beside = (reach) => SIDES.map(([right, down]) => [x + right * (one.size + half + reach), y + down * (one.size + 7 + reach)]);
    const places = [...(one.size > half + 1 ? [one.at] : []), ...(shown.length <= MAX_COMPARED ? [...beside(1), ...beside(11)] : beside(1).slice(0, 1))];
    one.label = places.find((place) => isFree(place, shown.length <= MAX_COMPARED ? half : half + 14));
    if (one.label) taken.push([...one.label, half]);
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
