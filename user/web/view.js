// The map itself: where it looks, and the marks drawn over the layers.
import { byId } from "./dom.js";
import { signed } from "./gateway.js";
import { boxAround } from "./geometry.js";
import { save, saved } from "./saved.js";

const MERCATOR_LATITUDE = 85.05;
const INK = "#1d2630";

/** Set by createMap(). @type {MapView} */
export let map;

/** @param {string} text as ZOOM/LAT/LON */
function parseView(text) {
  const [zoom, lat, lon] = text.split("/").map(Number);
  const isValid = [zoom, lat, lon].every(Number.isFinite) && Math.abs(lat) <= 90;
  return isValid ? { zoom, center: /** @type {Place} */ ([lon, lat]) } : null;
}

/** From the address, or else from the last visit. */
export const firstView = parseView(location.hash.slice(1)) ?? parseView(saved.view);

function rememberView() {
  const [lon, lat] = center();
  save({ view: `${map.getZoom().toFixed(2)}/${lat.toFixed(6)}/${lon.toFixed(6)}` });
  history.replaceState(null, "", `#${saved.view}`);
}

/** Throws where there is no WebGL. */
export function createMap() {
  maplibregl.setWorkerUrl(new URL("maplibre-gl-csp-worker.js", import.meta.url).href);
  map = new maplibregl.Map({
    container: "map",
    ...firstView,
    maxZoom: 20,
    maxPitch: 0,
    dragRotate: false,
    boxZoom: false,
    attributionControl: false,
    locale: { "Map.Title": "Map. Arrow keys move it, plus and minus zoom, and Enter reads what is in the middle." },
    transformRequest: (url) => (url.startsWith(`${location.origin}/`) ? /** @type {{url: string}} */ ({ url, ...signed() }) : { url }),
  });
  map.touchZoomRotate.disableRotation();
  map.keyboard.disableRotation();
  map.addControl(new maplibregl.ScaleControl({ maxWidth: 80 }));
  map.on("moveend", ({ target }) => target.getStyle() && rememberView());
  byId("zoom-in").onclick = () => map.zoomIn();
  byId("zoom-out").onclick = () => map.zoomOut();
  addEventListener("hashchange", () => map.jumpTo(parseView(location.hash.slice(1)) ?? {}));
}

/** @returns {Place} */
export const center = () => map.getCenter().wrap().toArray();

/** Longitudes may pass 180, which the gateway wraps. @param {number} margin in screens @returns {Box} */
export function viewBox(margin = 0) {
  const [[west, south], [east, north]] = map.getBounds().toArray();
  const [across, up] = [(east - west) * margin, (north - south) * margin];
  const isWhole = east - west + 2 * across >= 360;
  return [isWhole ? -180 : west - across, Math.max(-90, south - up), isWhole ? 180 : east + across, Math.min(90, north + up)];
}

/** @param {Place[]} places @param {number} maxZoom */
export function fit(places, maxZoom, animate = true) {
  if (!places.length) return;
  map.resize(); // the sheet may just have changed its size
  const [west, south, east, north] = boxAround(places);
  const clamp = (/** @type {number} */ lat) => Math.max(-MERCATOR_LATITUDE, Math.min(MERCATOR_LATITUDE, lat));
  const room = Math.min(map.getContainer().clientHeight / 400, 1);
  const padding = { top: 115 * room, bottom: 40 * room, left: 30, right: 30 };
  map.fitBounds([west, clamp(south), east, clamp(north)], { maxZoom, padding, animate, duration: 500 });
}

/**
 * Draws GeoJSON under a name, in place of what had that name.
 * @param {string} name @param {object[]} features @param {object[]} styleLayers
 */
export function overlay(name, features, styleLayers) {
  if (!map.getStyle()) return;
  const id = `/${name}`;
  const data = /** @type {GeoJSON.FeatureCollection} */ ({ type: "FeatureCollection", features });
  const source = /** @type {import("maplibre-gl").GeoJSONSource | undefined} */ (map.getSource(id));
  if (source) return void source.setData(data);
  if (!features.length) return;
  map.addSource(id, { type: "geojson", data });
  styleLayers.forEach((layer, index) => map.addLayer(/** @type {any} */ ({ ...layer, id: `${id}.${index}`, source: id })));
}

export const IS_POINT = ["==", ["geometry-type"], "Point"];
const MARKS = [
  { type: "line", paint: { "line-color": INK, "line-width": 3 } },
  {
    type: "circle",
    filter: IS_POINT,
    paint: { "circle-radius": 12, "circle-color": INK, "circle-opacity": ["case", ["==", ["get", "label"], ""], 0, 1], "circle-stroke-color": ["case", ["==", ["get", "label"], ""], INK, "#fff"], "circle-stroke-width": 2.5 },
  },
  {
    type: "symbol",
    filter: IS_POINT,
    layout: { "text-field": ["get", "label"], "text-font": ["Noto Sans Bold"], "text-size": 12, "text-allow-overlap": true },
    paint: { "text-color": "#fff" },
  },
];

/**
 * Outlines geometries, and may number the points, until the signal.
 * @param {(GeoJSON.Geometry | null)[]} geometries @param {AbortSignal} signal
 */
export function mark(geometries, signal, numbered = false) {
  const features = geometries.map((geometry, index) => ({ type: "Feature", geometry, properties: { label: numbered ? `${index + 1}` : "" } }));
  overlay("marks", features, MARKS);
  signal.addEventListener("abort", () => overlay("marks", [], MARKS));
}
