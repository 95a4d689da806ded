// The demand as a picture: each micro-cluster of the summary is a small bell, as wide as its points.

const CELL_PIXELS = 3;

function densityImage(microClusters, camera, heat) {
  const columns = Math.ceil(camera.width / CELL_PIXELS), rows = Math.ceil(camera.height / CELL_PIXELS);
  const grid = new Float32Array(columns * rows);
  const heaviest = microClusters.reduce((most, microCluster) => Math.max(most, microCluster[2]), 0);
  // A few exact points would be specks, so they are drawn wider.
  const narrowest = microClusters.length < 300 ? 5 : 2;
  for (const [x, y, weight, spread] of microClusters) {
    const [column, row] = camera.near(camera.fromServer([x, y])).map((pixels) => pixels / CELL_PIXELS);
    const sigma = Math.min(Math.hypot((1.35 * spread * camera.perUnit * camera.stretchAt(y)) / CELL_PIXELS, narrowest), 40);
    addBell(grid, columns, rows, column, row, sigma, weight / heaviest / sigma ** 2);
  }
  const peak = grid.reduce((most, value) => Math.max(most, value), 0) || 1;
  // The emptier the picture, the more its faint parts are lifted.
  const gain = Math.min((2 * peak * grid.length) / (grid.reduce((sum, value) => sum + value, 0) || 1), 300);
  const image = new ImageData(columns, rows);
  grid.forEach((value, at) => {
    if (!value) return;
    const level = (Math.log1p((gain * value) / peak) / Math.log1p(gain)) * (heat.length - 1);
    const below = Math.min(Math.floor(level), heat.length - 2), share = level - below;
    for (let channel = 0; channel < 3; channel++) {
      image.data[4 * at + channel] = heat[below][channel] * (1 - share) + heat[below + 1][channel] * share;
    }
    image.data[4 * at + 3] = 255 * Math.min(level, 1) ** 1.2;
  });
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return { canvas, from: camera.place([0, 0]), to: camera.place([columns * CELL_PIXELS, rows * CELL_PIXELS]) };
}

function addBell(grid, columns, rows, column, row, sigma, height) {
  const span = (middle, count) => [Math.max(0, Math.floor(middle - 3.3 * sigma)), Math.min(count, middle + 3.3 * sigma)];
  const bell = (cell, middle) => Math.exp(-(((cell + 0.5 - middle) / sigma) ** 2) / 2);
  const [left, right] = span(column, columns), [top, bottom] = span(row, rows), across = [];
  for (let x = left; x < right; x++) across.push(height * bell(x, column));
  for (let y = top; y < bottom; y++) {
    const down = bell(y, row), start = y * columns + left;
    for (let x = 0; x < across.length; x++) grid[start + x] += down * across[x];
  }
}
