// Everything that is text. Keys and column names are only ever set as text, never as markup.

const MAX_LISTED_EVENTS = 60;
const HISTORY = 60;
const histories = { rate: [], cost: [] };

function showStatus(text) {
  Object.assign($("status"), { textContent: text, className: text === "Live" ? "live" : "" });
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
  $("legend").hidden = !plane;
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

function showEvent(event) {
  const texts = {
    merge: `${event.cluster} into ${event.into}`,
    phase: `phase ${event.phase} begins`,
  };
  const item = Object.assign(document.createElement("li"), { className: event.type });
  const parts = { b: event.type, span: texts[event.type] ?? `cluster ${event.cluster}`, small: `point ${whole(event.index)}` };
  for (const [tag, textContent] of Object.entries(parts)) item.append(Object.assign(document.createElement(tag), { textContent }));
  $("events").prepend(item);
  $("events").children[MAX_LISTED_EVENTS]?.remove();
}

function showAnswer(answer) {
  $("best-legend").hidden = !answer;
  if (!answer) return;
  const mean = distance(answer.cost / answer.total_weight, answer.metric), isPlan = "costs" in answer;
  $("best-name").textContent = isPlan ? "building order" : `best ${answer.k}`;
  if (!isPlan) $("answer").textContent = `The best ${answer.k} for all the demand so far are ${mean} away on average.`;
  else if (answer.suggested_k < answer.k) $("answer").textContent = `Built in this order they end ${mean} away on average. More stop paying after ${answer.suggested_k}.`;
  else $("answer").textContent = `Built in this order, every stage is good. In the end they are ${mean} away on average.`;
}
