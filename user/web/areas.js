// Areas come in pieces, one for each tile. This names each once, and clears those that dwarf the screen.
import { boxAround, middleOf, verticesOf } from "./geometry.js";
import { center, map, overlay, viewBox } from "./view.js";

// Farther out there are no streets to hide, and the tint tells land from sea.
const VAST_FROM_ZOOM = 6;
const NAMES_SHOWN = 200;

/** @typedef {import("maplibre-gl").MapGeoJSONFeature} Piece */

/** By the id of the source. @type {Map<string, {minzoom: number, color: string, isReports: boolean}>} */
const sources = new Map();
/** Kept while the map pans or zooms in, so that the tint does not come and go. @type {Map<string, Piece>} */
const vast = new Map();
let vastAtZoom = 0;
let lastNames = "";
let nameLook = {};

/** @param {Piece} piece */
const nameOf = ({ properties }) => properties.name ?? properties.NAME ?? properties.Name ?? properties.title;
/** @param {Piece} piece */
const keyOf = (piece) => `${piece.source}/${piece.properties.id ?? nameOf(piece)}`;

/** @param {Piece} piece */
export const isVast = (piece) => vast.has(keyOf(piece));

/** Takes the areas' names and tint over from a style, before it is set. @param {any} style @param {Layer[]} layers */
export function adoptAreas(style, layers) {
  sources.clear();
  vast.clear();
  lastNames = "";
  for (const { id, shape, color = "" } of layers.filter(({ kind, only_points }) => kind === "features" && !only_points)) {
    const [area, name] = ["area", "name"].map((role) => style.layers.find((/** @type {{id: string}} */ look) => look.id === `${id}/${role}`));
    style.sources[id].promoteId = "id";
    area.paint["fill-opacity"] = ["case", ["to-boolean", ["feature-state", "vast"]], 0, area.paint["fill-opacity"]];
    name.filter = ["all", name.filter, ["!=", ["geometry-type"], "Polygon"]];
    sources.set(id, { minzoom: name.minzoom, color, isReports: Boolean(shape) });
    nameLook = { type: "symbol", layout: name.layout, paint: { ...name.paint, "text-color": ["get", "color"] } };
  }
}

/** @param {Piece} piece @param {boolean} is */
function setVast(piece, is) {
  if (is) vast.set(keyOf(piece), piece);
  else vast.delete(keyOf(piece));
  if (piece.id !== undefined) map.setFeatureState({ source: piece.source, sourceLayer: piece.source, id: piece.id }, { vast: is });
}

/** The outer ring with the most on screen. @param {Piece[]} pieces @param {Box} view */
function mainRing(pieces, view) {
  const polygons = pieces.flatMap(({ geometry }) => (geometry.type === "MultiPolygon" ? geometry.coordinates : geometry.type === "Polygon" ? [geometry.coordinates] : []));
  const sized = /** @type {Place[][][]} */ (polygons).map(([ring]) => {
    const box = boxAround(ring);
    const [across, up] = [0, 1].map((axis) => Math.max(0, Math.min(box[axis + 2], view[axis + 2]) - Math.max(box[axis], view[axis])));
    return { ring, size: across * up };
  });
  return sized.reduce((best, each) => (each.size > best.size ? each : best));
}

export function surveyAreas() {
  const looks = [...sources.keys()].map((id) => `${id}/area`).filter((id) => map.getLayer(id));
  if (!looks.length) return;
  const zoom = map.getZoom();
  const turns = map.getCenter().lng - center()[0];
  const view = /** @type {Box} */ (viewBox().map((degrees, index) => (index % 2 ? degrees : degrees - turns)));
  if (zoom < vastAtZoom) for (const piece of vast.values()) setVast(piece, false);
  vastAtZoom = zoom;
  /** @type {Map<string, Piece[]>} */
  const areas = new Map();
  for (const piece of map.queryRenderedFeatures({ layers: looks })) areas.set(keyOf(piece), [...(areas.get(keyOf(piece)) ?? []), piece]);
  const named = [...areas.values()].flatMap((pieces) => {
    const [piece] = pieces;
    const source = sources.get(piece.source);
    if (!source || isVast(piece)) return [];
    const box = boxAround(pieces.flatMap(({ geometry }) => verticesOf(geometry)));
    const edgesPassed = box.filter((edge, index) => (index < 2 ? edge <= view[index] : edge >= view[index])).length;
    // Someone who stands in a reported flood must still see it.
    if (edgesPassed >= 3 && zoom >= VAST_FROM_ZOOM && !source.isReports && piece.id !== undefined) setVast(piece, true);
    if (isVast(piece) || !nameOf(piece) || zoom < source.minzoom) return [];
    return [{ ...mainRing(pieces, view), properties: { name: nameOf(piece), color: source.color } }];
  });
  const names = named
    .sort((one, other) => other.size - one.size)
    .slice(0, NAMES_SHOWN)
    .map(({ ring, properties }) => ({ type: "Feature", geometry: { type: "Point", coordinates: middleOf(ring) }, properties }));
  // Drawing them ends in another survey.
  if (JSON.stringify(names) !== lastNames) overlay("area-names", names, [nameLook]);
  lastNames = JSON.stringify(names);
}
