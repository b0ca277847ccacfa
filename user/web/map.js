// The map page. Data reaches the document only as text nodes, never as markup.
"use strict";

const FEATURES_A_LAYER = 1000;
const NEAREST = 5;
const ROWS_UNFOLDED = 12;
const LAYERS_AT_FIRST = 4;
const STATUS_PERIOD_MS = 5000;
// From the best case to the worst, as /coverage spells them.
const HOLDERS = { h: "local", n: "peers", o: "origin" };

const byId = (id) => document.getElementById(id);
const colourOf = (source) => getComputedStyle(document.body).getPropertyValue(`--${source}`).trim();

const map = L.map("map", { preferCanvas: true, worldCopyJump: true, maxZoom: 22, attributionControl: false });
const marks = L.layerGroup().addTo(map);
const layers = new Map(); // by id: its checkbox, and what is drawn of it
let overlay = null;
let drawing = new AbortController();
let tapping = new AbortController();
let lastState = null;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const notice = (kind, text) => element("p", `notice ${kind}`, text);
const chosen = () => [...layers.keys()].filter((id) => layers.get(id).checkbox.checked);

// A failure comes back as a problem document, whatever its cause.
async function ask(path, parameters, signal) {
  try {
    const reply = await fetch(`${path}?${new URLSearchParams(parameters)}`, { signal, cache: "no-store" });
    return await reply.json();
  } catch {
    return { detail: "The gateway does not answer." };
  }
}

function askItems(id, parameters, signal) {
  return ask(`collections/${encodeURIComponent(id)}/items`, { ...parameters, "show-source": true }, signal);
}

function caveats(id, page) {
  const said = [];
  if (!page.features) said.push(notice("incomplete", `${id}: no answer. ${page.detail}`));
  else if (!page.cairn.complete) said.push(notice("incomplete", `${id}: incomplete. Some features are out of reach.`));
  if (page.cairn?.stale) said.push(notice("stale", `${id}: stale. Version ${page.cairn.version} may be out of date.`));
  return said;
}

function viewBox() {
  const view = map.getBounds();
  const clamp = (lat) => Math.max(-90, Math.min(90, lat));
  const { lng } = map.getCenter();
  const [west, east] = [Math.max(view.getWest(), lng - 180.001), Math.min(view.getEast(), lng + 180.001)];
  return [west, clamp(view.getSouth()), east, clamp(view.getNorth())];
}

// Whole turns that bring a longitude into view, for the far side of the antimeridian.
const turnsToView = (lon) => 360 * Math.round((map.getCenter().lng - lon) / 360);

function drawFeature(feature, style) {
  const shape = (shift) =>
    L.geoJSON(feature, {
      interactive: false,
      style,
      coordsToLatLng: ([lon, lat]) => L.latLng(lat, lon + shift),
      pointToLayer: (_, place) => L.circleMarker(place, { interactive: false, radius: style.radius }),
    });
  const drawn = shape(0);
  const bounds = drawn.getBounds();
  const shift = bounds.isValid() && !bounds.intersects(map.getBounds()) && turnsToView(bounds.getCenter().lng);
  return shift ? shape(shift) : drawn;
}

function drawPage(group, page) {
  const colours = Object.fromEntries(Object.values(HOLDERS).map((source) => [source, colourOf(source)]));
  group.clearLayers();
  for (const feature of page.features ?? []) {
    const fillOpacity = /Point$/.test(feature.geometry.type) ? 1 : 0.06;
    group.addLayer(drawFeature(feature, { color: colours[feature.source], weight: 1.3, radius: 2.5, fillOpacity }));
  }
  for (const [west, south, east, north] of page.cairn?.missing ?? []) {
    const shift = turnsToView((west + east) / 2);
    const style = { color: "#a40e0e", weight: 1, dashArray: "4", fill: false, interactive: false };
    group.addLayer(L.rectangle([[south, west + shift], [north, east + shift]], style));
  }
}

// Each cell takes the worst case among the layers. Rows are equal in latitude, not on the screen.
function paintCoverage(grids, [west, south, east, north]) {
  const side = grids[0].rows.length;
  const canvas = Object.assign(document.createElement("canvas"), { width: side, height: 16 * side });
  const pen = canvas.getContext("2d");
  const y = (lat) => map.project([lat, 0], 0).y;
  const edge = (row) =>
    Math.round((canvas.height * (y(north - ((north - south) * row) / side) - y(north))) / (y(south) - y(north)));
  const colours = Object.fromEntries(Object.entries(HOLDERS).map(([letter, source]) => [letter, colourOf(source)]));
  for (let row = 0; row < side; row++) {
    for (let column = 0; column < side; column++) {
      pen.fillStyle = colours[grids.map((grid) => grid.rows[row][column]).sort().pop()];
      pen.fillRect(column, edge(row), 1, edge(row + 1) - edge(row));
    }
  }
  const bounds = [[south, west], [north, Math.min(east, west + 360)]];
  return L.imageOverlay(canvas.toDataURL(), bounds, { opacity: 0.22, className: "cells", pane: "tilePane" });
}

async function drawCoverage(signal) {
  const box = viewBox();
  const ids = byId("overlay").checked ? chosen() : [];
  const grids = [];
  for (const layer of ids) grids.push(await ask("coverage", { layer, bbox: box }, signal));
  if (signal.aborted) return;
  overlay?.remove();
  overlay = grids.length && grids.every((grid) => grid.rows) ? paintCoverage(grids, box).addTo(map) : null;
}

async function draw() {
  drawing.abort();
  drawing = new AbortController();
  const { signal } = drawing;
  const center = map.getCenter();
  history.replaceState(null, "", `#${map.getZoom()}/${center.lat.toFixed(6)}/${center.lng.toFixed(6)}`);
  byId("map").ariaBusy = "true";
  // Drawing a feature also caches it, so with none drawn the overlay can be read undisturbed.
  const ids = byId("features").checked ? chosen() : [];
  for (const [id, { group }] of layers) if (!ids.includes(id)) group.clearLayers();
  const said = await Promise.all(
    ids.map(async (id) => {
      const page = await askItems(id, { bbox: viewBox(), limit: FEATURES_A_LAYER }, signal);
      if (signal.aborted) return [];
      drawPage(layers.get(id).group, page);
      const isCut = page.features?.length === FEATURES_A_LAYER && page.links.some((link) => link.rel === "next");
      return [...caveats(id, page), ...(isCut ? [notice("", `${id}: only ${FEATURES_A_LAYER} are drawn. Zoom in.`)] : [])];
    }),
  );
  if (signal.aborted) return;
  byId("notices").replaceChildren(...said.flat(), ...(layers.size ? [] : [notice("", "No layer is known yet.")]));
  await drawCoverage(signal);
  if (!signal.aborted) byId("map").ariaBusy = "false";
}

function describe({ id, feature }, index) {
  const properties = Object.entries(feature.properties ?? {});
  const text = (value) => (typeof value === "string" ? value : JSON.stringify(value));
  const name = properties.find(([key, value]) => /^name$/i.test(key) && value)?.[1] ?? feature.id;
  const metres = feature.distance_m;
  const distance = metres < 1000 ? `${metres.toFixed(0)} m` : `${(metres / 1000).toFixed(1)} km`;
  const rows = properties.map(([key, value]) => element("tr", "", element("th", "", key), element("td", "", text(value))));
  const title = element("summary", "", element("i", `dot ${feature.source}`), `${text(name)} `, element("small", "", `${id}, ${distance}`));
  return Object.assign(element("details", "", title, element("table", "", ...rows)), { open: !index && rows.length <= ROWS_UNFOLDED });
}

// The sheet and the notices take room from the map. What is left in view needs no new query.
function resize() {
  map.off("moveend", draw).invalidateSize({ pan: false }).on("moveend", draw);
}

async function showNearest({ latlng }) {
  tapping.abort();
  tapping = new AbortController();
  const { signal } = tapping;
  const near = [latlng.wrap().lng, Math.max(-90, Math.min(90, latlng.lat))];
  const ids = chosen();
  const pages = await Promise.all(ids.map((id) => askItems(id, { near, limit: NEAREST, partial: true }, signal)));
  if (signal.aborted) return;
  const found = pages
    .flatMap((page, at) => (page.features ?? []).map((feature) => ({ id: ids[at], feature })))
    .sort((one, other) => one.feature.distance_m - other.feature.distance_m)
    .slice(0, NEAREST);
  marks.clearLayers();
  for (const { feature } of found) marks.addLayer(drawFeature(feature, { color: "#1b1f23", weight: 2, radius: 7, fill: false }));
  byId("results").replaceChildren(...pages.flatMap((page, at) => caveats(ids[at], page)), ...found.map(describe));
  byId("nearest").hidden = false;
  resize();
  map.panInside(latlng, { padding: [40, 40] });
}

function addLayer(id) {
  const checkbox = Object.assign(element("input", ""), { type: "checkbox", checked: layers.size < LAYERS_AT_FIRST });
  checkbox.addEventListener("change", draw);
  layers.set(id, { checkbox, group: L.layerGroup().addTo(map) });
  byId("layers").append(element("label", "", checkbox, ` ${id}`));
}

function describeRoute({ hops_to_origin: hops, neighbors }) {
  const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
  if (!neighbors) return "The gateway does not answer";
  if (hops === 0) return "At the origin";
  return `${hops === null ? "No origin" : `${count(hops, "hop")} to the origin`}, ${count(neighbors.length, "neighbor")}`;
}

// Draws again whenever the origin comes or goes, or a layer changes.
async function followStatus() {
  const status = await ask("status", {});
  const known = status.layers ?? [];
  const isDown = !Number.isInteger(status.hops_to_origin);
  const state = JSON.stringify([isDown, known.map(({ name, version, stale }) => [name, version, stale])]);
  byId("route").textContent = describeRoute(status);
  byId("route").className = isDown ? "down" : "";
  for (const { name } of known) if (!layers.has(name)) addLayer(name);
  if (state !== lastState) draw();
  lastState = state;
  setTimeout(followStatus, STATUS_PERIOD_MS);
}

async function chooseView() {
  const [zoom, lat, lon] = location.hash.slice(1).split("/").map(Number);
  if ([zoom, lat, lon].every(Number.isFinite)) return map.setView([lat, lon], zoom);
  const { collections = [] } = await ask("collections", {});
  const boxes = collections.map((it) => it.extent?.spatial?.bbox[0]).filter(Boolean);
  const corners = boxes.flatMap(([west, south, east, north]) => [[south, west], [north, east < west ? east + 360 : east]]);
  return corners.length ? map.fitBounds(corners, { maxZoom: 17 }) : map.fitWorld();
}

chooseView().then(() => {
  L.control.scale({ imperial: false }).addTo(map);
  map.on("moveend", draw).on("click", showNearest).on("click", () => (byId("menu").open = false));
  new ResizeObserver(resize).observe(byId("map"));
  addEventListener("resize", draw);
  byId("features").addEventListener("change", draw);
  byId("overlay").addEventListener("change", () => drawCoverage(drawing.signal));
  byId("close").addEventListener("click", () => {
    byId("nearest").hidden = true;
    marks.clearLayers();
    map.invalidateSize({ pan: false });
  });
  followStatus();
});
