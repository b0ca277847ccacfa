// The operator's view: where features come from, what is held, the neighbors, and kept areas.
import { byId, dot, element, form, labeled, paragraph, toggle, twoLines } from "./dom.js";
import { ask, askItems, withQuery } from "./gateway.js";
import { rectangle } from "./geometry.js";
import { applyChoices, featureLayers, isChosen, layers } from "./layers.js";
import { save, saved } from "./saved.js";
import { openSheet } from "./sheet.js";
import { status } from "./status.js";
import { IS_POINT, map, overlay, viewBox } from "./view.js";
import { count } from "./words.js";

const FEATURES_A_LAYER = 1000;
// The colors stay apart under the common kinds of color blindness. The letters are /coverage's.
const HOLDERS = [
  { source: "local", letter: "h", color: "#009e73", name: "here" },
  { source: "peers", letter: "n", color: "#0072b2", name: "a neighbor" },
  { source: "origin", letter: "o", color: "#d55e00", name: "the origin" },
];
const COLOR = ["get", "color"];
const CELLS = [{ type: "fill", paint: { "fill-color": COLOR, "fill-opacity": 0.25, "fill-antialias": false } }];
const SOURCES = [
  { type: "line", paint: { "line-color": COLOR, "line-width": 1.3 } },
  { type: "circle", filter: IS_POINT, paint: { "circle-color": COLOR, "circle-radius": 3.5 } },
];
let drawing = 0;

const key = () => HOLDERS.map(({ color, name }) => element("span", {}, dot(color), name));

/** @param {Box} bbox */
async function sourcesIn(bbox) {
  const chosen = saved.sources ? featureLayers().filter(isChosen) : [];
  const answers = await Promise.all(chosen.map((layer) => askItems(layer, { bbox, limit: FEATURES_A_LAYER, "show-source": true })));
  return answers.flatMap((answer) => (answer.ok ? answer.body.features : [])).map(({ geometry, source }) => ({
    type: "Feature",
    geometry,
    properties: { color: HOLDERS.find((holder) => holder.source === source)?.color },
  }));
}

/** Each cell takes the worst case among the layers, which is the last letter. @param {Box} bbox */
async function coverageOf(bbox) {
  const chosen = saved.coverage ? layers.filter(isChosen) : [];
  const answers = await Promise.all(chosen.map(({ id }) => ask(withQuery("coverage", { layer: id, bbox }))));
  /** @type {string[][]} */
  const grids = answers.flatMap((answer) => (answer.ok ? [answer.body.rows] : []));
  const [west, south, east, north] = bbox;
  return (grids[0] ?? []).flatMap((letters, row, { length: side }) => {
    const worst = [...letters].map((_, column) => grids.map((grid) => grid[row][column]).sort().pop()).join("");
    const lon = (/** @type {number} */ column) => west + ((east - west) * column) / side;
    const lat = (/** @type {number} */ line) => north - ((north - south) * line) / side;
    return [...worst.matchAll(/(.)\1*/g)].map(({ 0: run, index }) => ({
      type: "Feature",
      geometry: rectangle([lon(index), lat(row + 1), lon(index + run.length), lat(row)]),
      properties: { color: HOLDERS.find(({ letter }) => letter === run[0])?.color },
    }));
  });
}

/** Coverage is read last, since fetching the features adds to it. */
async function draw() {
  const turn = ++drawing;
  const bbox = viewBox();
  if (saved.sources || saved.coverage) {
    byId("legend").replaceChildren(element("span", {}, saved.sources ? "Came from" : "Held by"), ...key());
    byId("legend").hidden = false;
  }
  const features = await sourcesIn(bbox);
  const cells = turn === drawing ? await coverageOf(bbox) : [];
  if (turn !== drawing) return;
  overlay("coverage", cells, CELLS);
  overlay("sources", features, SOURCES);
}

export function followOverlays() {
  map.on("moveend", draw);
  addEventListener("cairn-layers", draw);
}

/** @param {number | null} hops */
const route = (hops) => (hops === null ? "No origin in reach" : hops ? `${count(hops, "hop")} to the origin` : "At the origin");

/** @param {string} title @param {string} detail */
const line = (title, detail) => element("div", { className: "row" }, twoLines(title, detail));

/** @param {Status} now */
function describeMesh({ hops_to_origin: hops, neighbors, cache, edits, keep }) {
  const megabytes = (/** @type {number} */ bytes) => `${(bytes / 2 ** 20).toFixed(1)} MiB`;
  return [
    element("h2", {}, "This gateway"),
    line(route(hops), `Cache: ${megabytes(cache.bytes)} of ${megabytes(cache.limit)} · ${count(edits?.pending ?? 0, "pending edit")}`),
    element("h2", {}, count(neighbors.length, "neighbor")),
    ...neighbors.map((each) => line(each.address, [route(each.hops_to_origin), each.next_hop && "the next hop", !each.in_sync && "catching up"].filter(Boolean).join(" · "))),
    element("h2", {}, count(keep?.areas.length ?? 0, "kept area")),
    ...(keep?.areas ?? []).map(({ name, state, share }) => line(name, `${state} · ${Math.floor(100 * share)} % held`)),
  ];
}

function keepForm() {
  const name = element("input", { required: true, autocapitalize: "none" });
  const token = element("input", { type: "password", autocomplete: "off" });
  return form([labeled("Name of a new area", name), labeled("The gateway's admin token", token)], "Keep the area on screen", async () => {
    const bbox = viewBox().map((degrees) => degrees.toFixed(5));
    const answer = await ask(withQuery(`keep/${encodeURIComponent(name.value)}`, { bbox }), { method: "PUT", token: token.value.trim() });
    if (answer.ok) name.value = "";
    else return answer.status === 403 ? `${answer.detail} There, run: cairn keep add NAME --bbox ${bbox}` : answer.detail;
  });
}

/** @param {() => unknown} back */
export function showOperator(back) {
  const mesh = element("div");
  const update = () => mesh.replaceChildren(...(status ? describeMesh(status) : []));
  /** @param {"sources" | "coverage"} choice @param {string} title @param {string} detail */
  const overlayToggle = (choice, title, detail) =>
    toggle(saved[choice], (checked) => {
      save({ [choice]: checked });
      applyChoices();
    }, twoLines(title, detail));
  const signal = openSheet("Operator's view", [
    paragraph("key", ...key()),
    overlayToggle("coverage", "What is held", "Who could answer with no uplink"),
    overlayToggle("sources", "Where features came from", `Up to ${FEATURES_A_LAYER} of each layer`),
    mesh,
    keepForm(),
  ], back);
  addEventListener("cairn-status", update, { signal });
  update();
}
