// Keeps the page in step with the daemon: a snapshot, then the events after it, and polls for weights.

const POLL_MS = 1000;
const SOLVE_MS = 5000;
const PAST_EVENTS = 40;
const INVITATION = $("answer").textContent;

const map = new DemandMap($("map"));
let token = sessionStorage.getItem("token"), key = null, connection = new AbortController();
let asked = null, solving = false, solvedAt = 0;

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
    ours.slice(-MAX_LISTED_EVENTS).forEach(showEvent);
    $("clusters").textContent = whole(map.clusters.size);
  }
}

async function poll(first, signal) {
  for (let last = null; !signal.aborted; await pause(POLL_MS)) {
    const [demand, snapshot] = await Promise.all([get("demand"), get("clusters")]);
    if (snapshot.id !== first.id || demand.key !== key) return;
    const now = performance.now(), gained = last ? snapshot.points - last.points : 0;
    for (const { id, weight } of snapshot.clusters) Object.assign(map.clusters.get(id) ?? {}, { weight });
    if (demand.plane) map.showDemand(demand, gained > 0);
    if (demand.plane) showTrend("cost", demand.mean_distance, distance(demand.mean_distance, snapshot.metric));
    if (last) showTrend("rate", (1000 * gained) / (now - last.at), brief(Math.round((1000 * gained) / (now - last.at))));
    $("points").textContent = snapshot.points < 1e8 ? whole(snapshot.points) : brief(snapshot.points);
    $("clusters").textContent = whole(map.clusters.size);
    showKeys(demand.keys, key);
    showPlane(demand.plane, snapshot);
    showStatus("Live");
    if (gained && now > solvedAt + SOLVE_MS) asked = null;
    solve();
    last = { points: snapshot.points, at: now };
  }
}

// One question at a time. When its answer comes, the latest question is asked.
async function solve() {
  const k = Number($("k").value), path = document.querySelector("[name=solve]:checked").value;
  const question = JSON.stringify([k, path, key]);
  $("k-value").textContent = k ? `${k} depot${k > 1 ? "s" : ""}` : "k depots";
  if (solving || question === asked) return;
  [solving, asked] = [true, question];
  $("answer").setAttribute("aria-busy", true);
  try {
    if (k && !map.best.length) $("answer").textContent = "Solving…";
    const answer = k ? await get(path, { k }) : null;
    const numbered = (center, at) => ({ center, number: path === "plan" ? at + 1 : null });
    map.best = answer ? answer.centers.map(numbered).reverse() : [];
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
  map.clusters = new Map(snapshot.clusters.map(({ id, center, weight }) => [id, { center, weight, radius: 0 }]));
  $("events").replaceChildren();
  $("login").hidden = true;
  if (snapshot.operator === "TrackingKMedian") $("caption").textContent = "Points stream in. The clusters follow them, and keep their ids.";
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
  Object.assign(map, { colours: readColours(), density: null });
}

$("theme").onclick = () => {
  setTheme(document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  localStorage.setItem("theme", document.documentElement.dataset.theme);
};
$("key").onchange = () => {
  key = $("key").value;
  histories.cost = [];
  map.clear();
  connection.abort();
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", (token = $("token").value.trim()));
};
for (const input of document.querySelectorAll("#k, [name=solve]")) input.oninput = solve;
setTheme(localStorage.getItem("theme") ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light"));
keepWatching();
