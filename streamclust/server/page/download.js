// The clusters as a file, with the fields that `GET /clusters` gives.

function fieldsOf({ center, exemplars, ...rest }) {
  return { ...rest, exemplars: exemplars.map(({ index, id }) => id ?? index) };
}

function asGeoJson({ clusters }) {
  const feature = (cluster) => ({
    type: "Feature",
    id: cluster.id,
    geometry: { type: "Point", coordinates: cluster.center.toReversed() },
    properties: fieldsOf(cluster),
  });
  return JSON.stringify({ type: "FeatureCollection", features: clusters.map(feature) });
}

function asCsv({ clusters, columns, metric }) {
  // Text that a spreadsheet would run as a formula gets an apostrophe first.
  const quoted = (text) => `"${text.replace(/^(?=\s*[=+\-@＝＋－＠]|[\t\r])/, "'").replaceAll('"', '""')}"`;
  const cell = (value) => (typeof value === "number" ? value : value === null ? "" : quoted(Array.isArray(value) ? value.join("; ") : value));
  const axes = clusters[0].center.map((_, axis) => (metric === "haversine" ? ["lat", "lon"][axis] : columns?.[axis] ?? `x${axis}`));
  const rows = clusters.map((cluster) => Object.values(fieldsOf(cluster)).toSpliced(1, 0, ...cluster.center));
  return [Object.keys(fieldsOf(clusters[0])).toSpliced(1, 0, ...axes), ...rows].map((row) => `${row.map(cell).join(",")}\n`).join("");
}

function download(name, type, text) {
  const link = element("a", "", { download: name, href: URL.createObjectURL(new Blob([text], { type })) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}
