// Keeps the page in step with the daemon: a snapshot, then the events after it, and polls for the rest.

const POLL_MS = 1000;
const SOLVE_MS = 5000;
const PAST_EVENTS = 40;
const INVITATION = $("answer").textContent;

const map = new ClusterMap($("map"));
const list = new ClusterList($("list"), { onHover: hover, onSelect: (id) => select(id, true) });
const marked = { selected: null, hovered: null };
let token = sessionStorage.getItem("token"), key = null, connection = new AbortController();
let asked = null, solving = false, solvedAt = 0;
let shown = null, now = null, ownTiles = null; // the latest snapshot, and what the list needs of it

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function get(path, query = {}) {
  const parameters = new URLSearchParams({ ...query, ...(key === null || path === "events" ? {} : { key }) });
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`${path}?${parameters}`, { headers, signal: connection.signal });
  if (!response.ok) throw Object.assign(new Error((await response.json()).error), { status: response.status });
  return path === "events" ? response : response.json();
}

async function follow(snapshot) {
  const response = await get("events", { after: Math.max(-1, snapshot.seq - PAST_EVENTS) }).catch((error) => {
    if (error.status !== 410) throw error;
    return get("events", { after: snapshot.seq });
  });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done; ) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    const events = lines.filter((line) => line.startsWith("data: ")).map((line) => JSON.parse(line.slice(6)));
    const ours = events.filter((event) => event.type && (event.key ?? null) === key);
    ours.filter((event) => event.seq > snapshot.seq).forEach((event) => map.apply(event));
    showEvents(ours);
  }
}

async function poll(first, signal) {
  for (let last = null; !signal.aborted; await pause(POLL_MS)) {
    const { selected } = marked, exemplars = map.clusters.get(selected)?.exemplars?.map(({ index }) => index) ?? [];
    const query = { after: last?.points ?? Number.MAX_SAFE_INTEGER, exemplars, ...(selected === null ? {} : { cluster: selected }) };
    const [demand, snapshot] = await Promise.all([get("demand", query), get("clusters")]);
    if (snapshot.id !== first.id || demand.key !== key) return;
    const at = performance.now(), gained = Math.max(0, demand.points - query.after), rate = last ? (1000 * gained) / (at - last.at) : 0;
    map.space = snapshot;
    if (demand.plane) map.showDemand(demand, gained > 0);
    if (demand.plane && selected === marked.selected) {
      map.update({ exemplars: demand.exemplars });
      if (demand.holder !== selected) select(demand.holder);
    }
    showSnapshot(snapshot, demand);
    showTrend("rate", rate, brief(rate < 10 ? Number(rate.toFixed(1)) : Math.round(rate)));
    showStatus(demand.problems.length ? "Interrupted" : demand.status === "Finished" && gained ? "Live" : demand.status, demand.problems);
    if (gained && at > solvedAt + SOLVE_MS) asked = null;
    solve();
    last = { points: demand.points, at };
  }
}

function showSnapshot(snapshot, demand) {
  for (const { center, ...facts } of snapshot.clusters) Object.assign(map.clusters.get(facts.id) ?? {}, facts);
  const clusters = [...map.clusters.values()];
  const latest = snapshot.clusters.reduce((best, one) => ((one.last_seen ?? -1) > (best.last_seen ?? -1) ? one : best), {});
  const served = clusters.reduce((sum, { served }) => sum + served, 0) || 1, time = latest.last_seen_time ?? demand.time;
  [shown, ownTiles] = [snapshot, demand.tiles];
  now = { metric: snapshot.metric, served, time, index: latest.last_seen ?? snapshot.points, merged: demand.merged ?? {} };
  Object.assign($("clock"), { dateTime: time ?? "", textContent: time ? timeText(time) : "" });
  $("points").textContent = snapshot.points < 1e8 ? whole(snapshot.points) : brief(snapshot.points);
  if (demand.plane) $("cost").textContent = distance(demand.mean_distance, snapshot.metric);
  showTrend("clusters", clusters.length, whole(clusters.length));
  showKeys(demand.keys, key);
  showPlane(demand.plane, snapshot);
  list.show(clusters, now);
  chooseTiles();
  showMarked();
}

function showMarked() {
  const id = marked.hovered ?? marked.selected;
  map.update({ marked });
  list.mark(marked);
  const cluster = map.clusters.get(id), isOnTheLeft = cluster && map.camera.plane && map.at(cluster.center)[0] < 380;
  if (now) showDetails(cluster, now, id === marked.selected, isOnTheLeft);
}

function hover(id) {
  if (id === marked.hovered) return;
  marked.hovered = id;
  showMarked();
}

function select(id, revealsOnMap) {
  if (id !== marked.selected) map.update({ exemplars: [] });
  Object.assign(marked, { selected: id, hovered: null });
  const kept = Object.entries({ key, cluster: id }).filter(([, value]) => value !== null);
  history.replaceState(null, "", kept.length ? `#${new URLSearchParams(kept)}` : location.pathname);
  if (revealsOnMap && map.clusters.has(id)) map.camera.reveal(map.clusters.get(id).center);
  else list.reveal(id);
  showMarked();
}

function readAddress() {
  const given = new URLSearchParams(location.hash.slice(1)), cluster = given.get("cluster");
  if (given.get("key") !== key) changeKey(given.get("key"));
  marked.selected = /^\d{1,15}$/.test(cluster) ? Number(cluster) : null;
  showMarked();
}

function changeKey(wanted) {
  key = wanted;
  histories.clusters = [];
  map.clear();
  connection.abort();
}

function chooseTiles() {
  const source = map.camera.isMap ? ($("osm").checked ? OPEN_STREET_MAP : ownTiles) : null;
  map.tiles.source = source;
  map.update({});
  showAttribution(source);
}

// One question at a time. When its answer comes, the latest question is asked.
async function solve() {
  const k = Number($("k").value), path = document.querySelector("[name=solve]:checked").value;
  const question = JSON.stringify([k, path, key]);
  $("k-value").textContent = k ? `${k} centre${k > 1 ? "s" : ""}` : "k centres";
  if (solving || question === asked) return;
  [solving, asked] = [true, question];
  $("answer").setAttribute("aria-busy", true);
  try {
    if (k && !map.best.length) $("answer").textContent = "Solving…";
    const answer = k ? await get(path, { k }) : null;
    const numbered = (center, at) => ({ center, number: path === "plan" ? at + 1 : null });
    map.update({ best: answer ? answer.centers.map(numbered).reverse() : [] });
    if (!answer) $("answer").textContent = INVITATION;
    showAnswer(answer);
  } catch (error) {
    if (error.status) $("answer").textContent = error.message;
    await pause(POLL_MS);
    asked = null;
  }
  $("answer").setAttribute("aria-busy", false);
  [solving, solvedAt] = [false, performance.now()];
  solve();
}

async function watch() {
  key = (await get("demand")).key;
  const snapshot = await get("clusters");
  map.update({ clusters: new Map(snapshot.clusters.map((cluster) => [cluster.id, { ...cluster }])), space: snapshot, needsBorders: true });
  $("events").replaceChildren();
  $("login").hidden = true;
  await Promise.race([follow(snapshot), poll(snapshot, connection.signal)]);
}

async function keepWatching() {
  for (let wait = 0; ; await pause(wait)) {
    connection = new AbortController();
    wait = 100;
    try {
      await watch();
    } catch (error) {
      if (error.status === 401) $("login").hidden = false;
      if (error.status === 404 || error.status === 400) key = null;
      if (error.name !== "AbortError") showStatus(error.status === 401 ? "Locked" : "Reconnecting");
      if (error.name !== "AbortError") wait = POLL_MS;
    }
    connection.abort();
  }
}

function setTheme(name) {
  document.documentElement.dataset.theme = name;
  $("theme").textContent = name === "dark" ? "Light" : "Dark";
  map.update({ colours: readColours(), veil: name === "dark" ? 0.72 : 0.35, needsDensity: true });
}

$("theme").onclick = () => {
  setTheme(document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  localStorage.setItem("theme", document.documentElement.dataset.theme);
};
$("key").onchange = () => {
  changeKey($("key").value);
  select(null);
};
$("osm").checked = localStorage.getItem("openstreetmap") === "true";
$("osm").onchange = () => {
  localStorage.setItem("openstreetmap", $("osm").checked);
  chooseTiles();
};
$("zoom-in").onclick = () => map.camera.zoom(ZOOM_STEP);
$("zoom-out").onclick = () => map.camera.zoom(1 / ZOOM_STEP);
$("fit").onclick = () => map.camera.reset();
$("deselect").onclick = () => select(null);
$("as-csv").onclick = () => shown?.clusters.length && download("clusters.csv", "text/csv", asCsv(shown));
$("as-geojson").onclick = () => download("clusters.geojson", "application/geo+json", asGeoJson(shown));
addEventListener("keydown", (event) => event.key === "Escape" && select(null));
onhashchange = readAddress;

function pointAt(pixel) {
  const isThere = pixel && map.camera.plane, serving = isThere ? map.clusterServing(pixel) : null;
  showPointer(isThere ? map.camera.pointAt(pixel) : null, serving, map);
  return { under: isThere ? map.clusterUnder(pixel) : null, serving };
}

followGestures($("map"), map.camera, {
  onHover: (pixel) => hover(pointAt(pixel).under?.id ?? null),
  onTap: (pixel) => {
    const { under, serving } = pointAt(pixel);
    select((under ?? serving)?.id ?? null);
  },
});
$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", (token = $("token").value.trim()));
};
for (const input of document.querySelectorAll("#k, [name=solve]")) input.oninput = solve;
setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
readAddress();
keepWatching();
