// Everything that is text. Keys and column names are only ever set as text, never as markup.

const MAX_LISTED_EVENTS = 60;
const HISTORY = 60;
const histories = { rate: [], clusters: [] };

function showStatus(text, problems = []) {
  const className = { Live: "good", Reading: "good", Playing: "good", Finished: "still" }[text] ?? "";
  if ($("status").textContent !== text) Object.assign($("status"), { textContent: text, className });
  if ($("problems").textContent !== problems.join("")) $("problems").replaceChildren(...problems.map((one) => element("li", one)));
}

function showTrend(name, value, text) {
  const values = (histories[name] = [...histories[name].slice(1 - HISTORY), value]);
  const top = Math.max(...values) || 1, step = 100 / Math.max(values.length - 1, 1);
  $(name).textContent = text;
  $(`${name}-line`).firstChild.setAttribute("points", values.map((one, at) => `${at * step},${19 - (17 * one) / top}`).join(" "));
}

function showKeys(keys, key) {
  const picker = $("key"), listed = [...picker.options].map((option) => option.value);
  picker.hidden = !keys?.length;
  if (keys && JSON.stringify(keys) !== JSON.stringify(listed)) picker.replaceChildren(...keys.map((one) => new Option(one, one)));
  if (key !== null) picker.value = key;
}

function showPlane(plane, snapshot) {
  $("empty").hidden = Boolean(plane);
  for (const id of ["legend", "tools"]) $(id).hidden = !plane;
  for (const id of ["streets", "as-geojson"]) $(id).hidden = !plane?.geographic;
  $("scale").hidden = !plane || plane.dimensions > 2;
  const names = snapshot.columns ?? ["lat", "lon"];
  const record = JSON.stringify(Object.fromEntries(names.map((name, at) => [name, [40.76, -73.98][at % 2]])));
  $("example").textContent = `curl --json '${record}' ${location.origin}/points`;
  if (!plane || plane.geographic) $("axes").textContent = "";
  else if (plane.dimensions > 2) $("axes").textContent = `Projected from ${plane.dimensions} dimensions onto two principal axes`;
  else $("axes").textContent = `across: ${plane.labels[0]}${plane.labels[1] && `, up: ${plane.labels[1]}`}`;
}

function showScale(camera) {
  const { length, pixels } = camera.scale();
  $("scale-text").textContent = distance(length, camera.plane.geographic && "haversine");
  $("scale-bar").style.width = `${pixels}px`;
}

function showPointer(point, cluster, { camera, space }) {
  const digits = clamp(Math.ceil(Math.log10(camera.perUnit)), 1, 6);
  const place = point && (camera.isMap ? placeText(point, space.metric, digits) : point.map((value) => value.toFixed(clamp(Math.ceil(Math.log10(camera.perUnit)), 0, 20))).join(", "));
  $("pointer").textContent = [place, cluster && `nearest: cluster ${cluster.id}`].filter(Boolean).join(" · ");
}

function showAttribution(source) {
  $("attribution").textContent = source?.attribution ?? "";
  if (source?.link) $("attribution").href = source.link;
  else $("attribution").removeAttribute("href");
}

function showEvents(events) {
  const sentences = {
    open: (event) => `Cluster ${event.cluster} opened`,
    merge: (event) => `Cluster ${event.cluster} merged into ${event.into}`,
    move: (event) => `Cluster ${event.cluster} moved its centre`,
    close: (event) => `Cluster ${event.cluster} faded away`,
    phase: () => "A new cluster must now save more",
  };
  for (const event of events.slice(-MAX_LISTED_EVENTS)) {
    const item = element("li", "", { className: event.type }), isToday = event.time?.slice(0, 10) === $("clock").dateTime.slice(0, 10);
    const when = event.time ? event.time.slice(...(isToday ? [11, 19] : [0, 10])) : `point ${whole(event.index)}`;
    item.append(element("span", sentences[event.type](event)), element("small", when, { title: event.time ?? "" }));
    $("events").prepend(item);
    $("events").children[MAX_LISTED_EVENTS]?.remove();
  }
}

function showAnswer(answer) {
  $("best-legend").hidden = !answer;
  if (!answer) return;
  const mean = distance(answer.cost / answer.total_weight, answer.metric), isPlan = "costs" in answer;
  $("best-name").textContent = isPlan ? "building order" : `best ${answer.k}`;
  if (!isPlan) $("answer").textContent = `The best ${answer.k} for all the points so far are ${mean} away on average.`;
  else if (answer.suggested_k < answer.k) $("answer").textContent = `Built in this order they end ${mean} away on average. Beyond ${answer.suggested_k}, each saves little.`;
  else $("answer").textContent = `Built in this order, every stage is good. In the end they are ${mean} away on average.`;
}
