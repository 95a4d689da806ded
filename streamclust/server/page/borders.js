// Which cluster is nearest to a place, and the borders between clusters, in the stream's own metric.
// On the globe both are found in three dimensions, where the antimeridian is nothing special.

const ARC_STEP = 0.02;
const CUBE = [0, 1, 2].flatMap((axis) =>
  [-1, 1].map((side) => [[-1, -1], [-1, 1], [1, 1], [1, -1]].map((corner) => corner.toSpliced(axis, 0, side))),
);

const onGlobe = ([latitude, longitude]) => {
  const across = Math.cos(latitude * RADIANS);
  return [across * Math.cos(longitude * RADIANS), across * Math.sin(longitude * RADIANS), Math.sin(latitude * RADIANS)];
};
const offGlobe = ([x, y, z]) => [Math.atan2(z, Math.hypot(x, y)) / RADIANS, Math.atan2(y, x) / RADIANS];

function nearestCluster(clusters, point, { metric, scale }) {
  const embed = (one) => (metric === "haversine" ? onGlobe(one) : one.map((value, axis) => value / (scale?.[axis] ?? 1)));
  const own = embed(point), power = metric === "manhattan" ? 1 : 2;
  const gap = ({ center }) => embed(center).reduce((sum, value, axis) => sum + Math.abs(value - own[axis]) ** power, 0);
  let best = null, least = Infinity;
  for (const cluster of clusters) if (gap(cluster) < least) [best, least] = [cluster, gap(cluster)];
  return best;
}

// Returns lines of points. There are none where a border would not be straight, or in a projection.
function findBorders(centres, { metric, scale }) {
  if (metric === "haversine") return bordersAmong(centres.map((one) => [...onGlobe(one), 0]), CUBE).map(arc);
  if (!metric.endsWith("euclidean") || centres[0]?.length !== 2) return [];
  const [origin] = centres, units = scale ?? [1, 1];
  const local = centres.map((centre) => centre.map((value, axis) => (value - origin[axis]) / units[axis]));
  const far = 30 * local.reduce((most, [x, y]) => Math.max(most, Math.hypot(x, y)), 0);
  const box = [[-far, -far, 0], [-far, far, 0], [far, far, 0], [far, -far, 0]];
  const lines = bordersAmong(local.map(([x, y]) => [x, y, 0, (x * x + y * y) / 2]), [box]);
  return lines.map((line) => line.map((end) => [0, 1].map((axis) => origin[axis] + end[axis] * units[axis])));
}

// A place belongs to the centre [x, y, z, offset] with the greatest dot product less offset. Each cell
// is cut out of the `faces`, and each corner notes which centre lies beyond the edge that it begins.
function bordersAmong(centres, faces) {
  return centres.flatMap((own, number) =>
    faces.flatMap((face) => {
      let cell = face.map((corner) => [...corner, -1]);
      for (let other = 0; other < centres.length && cell.length; other++) cell = nearerPart(cell, own, centres[other], other);
      return cell.flatMap((corner, at) => (corner[3] > number ? [[corner, cell[(at + 1) % cell.length]]] : []));
    }),
  );
}

function nearerPart(cell, own, other, number) {
  const x = other[0] - own[0], y = other[1] - own[1], z = other[2] - own[2], offset = other[3] - own[3];
  let isCut = false;
  for (const corner of cell) isCut ||= x * corner[0] + y * corner[1] + z * corner[2] > offset;
  if (!isCut) return cell;
  const side = (corner) => x * corner[0] + y * corner[1] + z * corner[2] - offset;
  return cell.flatMap((corner, at) => {
    const next = cell[(at + 1) % cell.length], here = side(corner), there = side(next);
    if (here > 0 === there > 0) return here > 0 ? [] : [corner];
    const crossing = [0, 1, 2].map((axis) => corner[axis] + ((next[axis] - corner[axis]) * here) / (here - there));
    return here > 0 ? [[...crossing, corner[3]]] : [corner, [...crossing, number]];
  });
}

function arc([from, to]) {
  const steps = Math.ceil(Math.hypot(to[0] - from[0], to[1] - from[1], to[2] - from[2]) / ARC_STEP) || 1;
  return Array.from({ length: steps + 1 }, (_, step) => offGlobe([0, 1, 2].map((axis) => from[axis] + ((to[axis] - from[axis]) * step) / steps)));
}
