// The table of clusters, and the card that describes one. Users' ids are only ever set as text.

const unknown = "–";

function ageOf(cluster, now) {
  if (cluster.opened_time && now.time) return Date.parse(now.time) - Date.parse(cluster.opened_time);
  return now.time || cluster.opened === null ? null : now.index - cluster.opened;
}

const ageText = (age, now) => (age === null ? unknown : now.time ? duration(age) : brief(Math.max(0, age)));
const trendText = (growth) => (growth == null ? unknown : `${growth > 1.25 ? "↗" : growth < 0.8 ? "↘" : "→"} ${growth.toFixed(1)}×`);

// Each column has a value to sort by, and its text. `now` holds the metric, the total and the latest point.
const COLUMNS = {
  Id: { value: ({ id }) => id, text: String, title: "Ids are never used twice" },
  Share: { value: ({ served }, now) => served / now.served, text: percent, title: "Of the weight, the part that is nearest to it" },
  Radius: { value: ({ radius }) => radius ?? null, text: (radius, now) => (radius === null ? unknown : distance(radius, now.metric)), title: "The distance that holds 95% of that" },
  Age: { value: ageOf, text: ageText, title: "Since it opened: in the stream's time, or else in points" },
  Trend: { value: ({ growth }) => growth ?? null, text: trendText, title: "Its share of recent points, over its share of all" },
};

class ClusterList {
  constructor(table, { onHover, onSelect }) {
    Object.assign(this, { body: table.tBodies[0], head: table.tHead.rows[0], rows: new Map(), clusters: [], order: ["Share", -1] });
    for (const [name, { title }] of Object.entries(COLUMNS)) {
      const onclick = () => {
        this.order = [name, this.order[0] === name ? -this.order[1] : name === "Id" ? 1 : -1];
        this.show(this.clusters, this.now);
      };
      this.head.appendChild(element("th", "", { scope: "col" })).append(element("button", name, { title, onclick }));
    }
    const idOf = (event) => Number(event.target.closest("tr").dataset.id);
    this.body.onclick = (event) => onSelect(idOf(event));
    this.body.onpointermove = (event) => event.pointerType === "mouse" && onHover(idOf(event));
    this.body.onpointerleave = () => onHover(null);
    this.body.onkeydown = (event) => {
      const row = event.target, { rows } = this.body;
      const next = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling, Home: rows[0], End: rows[rows.length - 1], Enter: row, " ": row }[event.key];
      if (!next) return;
      event.preventDefault();
      next.focus();
      onSelect(Number(next.dataset.id));
    };
  }

  show(clusters, now) {
    Object.assign(this, { clusters, now });
    const [name, sign] = this.order, value = (cluster) => COLUMNS[name].value(cluster, now) ?? -Infinity;
    const sorted = clusters.toSorted((a, b) => sign * (value(a) - value(b)) || a.id - b.id), focused = document.activeElement;
    const rows = new Map(sorted.map((cluster) => [cluster.id, this.rowOf(cluster)]));
    for (const [id, row] of this.rows) if (!rows.has(id)) row.remove();
    let next = this.body.firstChild;
    for (const row of (this.rows = rows).values()) {
      if (row === next) next = next.nextSibling;
      else this.body.insertBefore(row, next);
    }
    if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
    for (const cell of this.head.cells) cell.ariaSort = cell.textContent === name ? (sign > 0 ? "ascending" : "descending") : null;
    this.mark(this.marked ?? {});
  }

  rowOf(cluster) {
    const row = this.rows.get(cluster.id) ?? element("tr", "", { tabIndex: -1 });
    row.dataset.id ??= cluster.id;
    Object.values(COLUMNS).forEach(({ value, text }, at) => {
      const cell = row.cells[at] ?? row.insertCell(), wanted = text(value(cluster, this.now), this.now);
      if (cell.textContent !== wanted) cell.textContent = wanted;
    });
    return row;
  }

  // One row is a stop for the Tab key, and the arrow keys reach the others.
  mark(marked) {
    this.marked = { ...marked };
    for (const row of this.special ?? []) Object.assign(row ?? {}, { tabIndex: -1, ariaSelected: null, className: "" });
    const [selected, hovered] = [marked.selected, marked.hovered].map((id) => this.rows.get(id)), stop = selected ?? this.body.rows[0];
    Object.assign(hovered ?? {}, { className: "hovered" });
    Object.assign(selected ?? {}, { ariaSelected: "true" });
    Object.assign(stop ?? {}, { tabIndex: 0 });
    this.special = [selected, hovered, stop];
  }

  reveal(id) {
    const row = this.rows.get(id), scroller = this.body.closest("div");
    const top = row ? row.offsetTop - this.head.offsetHeight : scroller.scrollTop;
    if (top < scroller.scrollTop || top > scroller.scrollTop + scroller.clientHeight - 60) scroller.scrollTop = top;
  }
}

function exemplarsText(exemplars) {
  if (exemplars.some(({ id }) => id !== undefined)) return exemplars.map(({ index, id }) => id ?? `point ${index}`).join("\n");
  return exemplars.length ? `points ${exemplars.map(({ index }) => index).join(", ")}` : unknown;
}

function showDetails(cluster, now, isSelected, isOnTheLeft) {
  Object.assign($("details"), { hidden: !cluster, className: `${isSelected ? "" : "passing"} ${isOnTheLeft ? "right" : ""}` });
  if (!cluster) return;
  const text = (name) => COLUMNS[name].text(COLUMNS[name].value(cluster, now), now);
  const [count, ids] = now.merged[cluster.id] ?? [0, []], age = ageOf(cluster, now);
  const facts = {
    Centre: placeText(cluster.center, now.metric),
    Serves: `${text("Share")} of all, a weight of ${brief(cluster.served)}`,
    Radius: cluster.radius === undefined ? unknown : `${text("Radius")}; mean distance ${distance(cluster.mean_distance, now.metric)}`,
    Age: age === null ? unknown : now.time ? `${text("Age")}, since ${timeText(cluster.opened_time).slice(0, 16)}` : `${text("Age")} points`,
    Trend: cluster.growth == null ? unknown : `${text("Trend")} its usual share, lately`,
    Exemplars: exemplarsText(cluster.exemplars ?? []),
    "Merged in": count ? ids.join(", ") + (count > ids.length ? ` and ${whole(count - ids.length)} more` : "") : "none",
  };
  $("details-name").textContent = `Cluster ${cluster.id}`;
  const wanted = Object.entries(facts).flat();
  if (!$("facts").children.length) $("facts").append(...wanted.map((_, at) => element(at % 2 ? "dd" : "dt", "")));
  wanted.forEach((text, at) => $("facts").children[at].textContent !== text && ($("facts").children[at].textContent = text));
}
