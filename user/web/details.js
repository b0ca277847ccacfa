// One feature, to be read; and the list of several, to choose from.
import { isVast, surveyAreas } from "./areas.js";
import { button, buttons, dot, element, paragraph, twoLines } from "./dom.js";
import { ask, item } from "./gateway.js";
import { compassPoint, distance, nearestVertex, verticesOf } from "./geometry.js";
import { layerNamed } from "./layers.js";
import { myPlace } from "./me.js";
import { ownEditOf, stateText } from "./own.js";
import { changeReport } from "./report.js";
import { saved } from "./saved.js";
import { closeSheet, fillSheet, openSheet, sheetIsBusy } from "./sheet.js";
import { fit, map, mark } from "./view.js";
import { distanceText, entriesOf, spoken, subtitleOf, titleOf, valueText } from "./words.js";

const FINGER_PX = 14;
const CHOICES_SHOWN = 12;

/** Such as "240 m NE". @param {Feature} feature @param {Place} from */
export function wayTo({ geometry, distance_m: known }, from) {
  const vertex = nearestVertex(geometry, from);
  if (!vertex) return "";
  const meters = known ?? distance(from, vertex);
  return `${distanceText(meters)} ${meters < 1 ? "" : compassPoint(from, vertex)}`.trim();
}

/** @param {Found} found @param {() => unknown} onclick */
export const row = (found, onclick, prefix = "", way = "", match = "") =>
  element("button", { className: "row", onclick }, dot(found.layer.color), twoLines(prefix + titleOf(found), [match, subtitleOf(found)].filter(Boolean).join(" · ")), element("b", {}, way));

/** @param {Found} found */
function editNote(found) {
  const edit = ownEditOf(found);
  if (edit) return paragraph(edit.state === "applied" ? "note good" : "note", `Your report: ${stateText(edit)}`);
  return found.feature.pending && paragraph("note", "With the mesh. The origin has not confirmed this yet.");
}

/** @param {Found} found @param {boolean} isWhole false for the little that a tile holds */
function describe(found, isWhole) {
  const { layer, feature } = found;
  const me = myPlace();
  const way = me && feature.geometry?.type === "Point" && `${wayTo({ ...feature, distance_m: undefined }, me)} of you`;
  const rows = entriesOf(feature.properties).flatMap(([key, value]) => [element("dt", {}, spoken(key)), element("dd", {}, valueText(layer, key, value))]);
  const mayChange = isWhole && layer.kind === "features" && (saved.token || layer.shape);
  return [
    paragraph("hint", dot(layer.color), [subtitleOf(found), way].filter(Boolean).join(" · ")),
    editNote(found),
    element("dl", {}, ...rows),
    mayChange && buttons(button("Change", () => changeReport(found))),
  ];
}

/** Clear of the search box and the sheet. @param {Place} place */
function isInSight(place) {
  const { clientWidth: width, clientHeight: height } = map.getContainer();
  const { x, y } = map.project(place);
  return x > 20 && x < width - 20 && y > 110 && y < height - 20;
}

/** The sheet may have covered it. @param {Place} place */
function keepInSight(place) {
  map.resize();
  if (!isInSight(place)) map.panTo(place);
}

/** Moves the map only if the feature is out of sight, or too far out to tell apart. @param {Feature} feature @param {number} zoom */
function reveal({ geometry }, zoom) {
  const vertices = verticesOf(geometry);
  map.resize();
  if (!vertices.some(isInSight) || map.getZoom() < zoom) fit(vertices, Math.max(map.getZoom(), zoom));
}

/** @param {Found} found @param {{back?: () => unknown, isWhole?: boolean, zoom?: number, tapped?: Place}} options */
export async function showFeature(found, { back, isWhole = true, zoom = 0, tapped } = {}) {
  const signal = openSheet(titleOf(found), describe(found, isWhole), back);
  addEventListener("cairn-edits", () => fillSheet(describe(found, isWhole)), { signal });
  mark([found.feature.geometry], signal);
  if (tapped) keepInSight(tapped);
  else reveal(found.feature, zoom);
  if (isWhole || found.layer.kind !== "features") return;
  const answer = await ask(item(found.layer.id, found.feature.id));
  if (signal.aborted) return;
  if (answer.ok) showFeature({ ...found, feature: answer.body }, { back, zoom, tapped });
  else fillSheet([paragraph("note", answer.status === 404 ? "This is no longer on the map." : "The rest of this cannot be reached just now."), ...describe(found, false)]);
}

/** @param {import("maplibre-gl").GeoJSONFeature} drawn @param {Layer} layer @returns {Found} */
export function fromTile({ properties: { id, pending, ...properties }, geometry }, layer) {
  return { layer, feature: { type: "Feature", id, geometry, properties, pending: Boolean(pending) } };
}

/** @param {Found[]} choices @param {Place} tapped */
function showChoices(choices, tapped) {
  const back = () => showChoices(choices, tapped);
  openSheet("Which one?", choices.map((found) => row(found, () => showFeature(found, { back, isWhole: false, tapped }))));
}

/** An overview has too little to read. @param {Found} found @param {Place} tapped */
function showCluster({ layer, feature }, tapped) {
  const total = Number(feature.properties?.point_count);
  const zoomIn = () => {
    closeSheet();
    map.easeTo({ center: tapped, zoom: map.getZoom() + 2 });
  };
  openSheet(total > 1 ? `${total} in ${layer.id}` : layer.id, [paragraph("hint", "This is too far out to read."), buttons(button("Zoom in here", zoomIn))]);
  keepInSight(tapped);
}

/** Points win over lines and areas, and the layers over the base map's labels. @param {{x: number, y: number}} point */
export function readAt({ x, y }) {
  if (sheetIsBusy()) return;
  const tapped = map.unproject([x, y]).toArray();
  surveyAreas();
  const hits = map.queryRenderedFeatures([[x - FINGER_PX, y - FINGER_PX], [x + FINGER_PX, y + FINGER_PX]]).flatMap((drawn) => {
    const layer = layerNamed(drawn.source);
    if (!layer || isVast(drawn) || (layer.kind !== "features" && drawn.layer.type !== "symbol" && !layer.color)) return [];
    const spot = drawn.geometry.type === "Point" && map.project(verticesOf(drawn.geometry)[0]);
    const away = spot ? Math.min(Math.hypot(spot.x - x, spot.y - y), 2 * FINGER_PX) : 3 * FINGER_PX;
    return [{ found: fromTile(drawn, layer), away: away + (layer.kind === "features" ? 0 : 4 * FINGER_PX) }];
  });
  hits.sort((one, other) => one.away - other.away);
  if (!hits.length) return closeSheet();
  const close = hits.filter(({ away }) => away <= hits[0].away + 3).map(({ found }) => found);
  const cluster = close.find(({ feature }) => Number(feature.properties?.point_count) > 1 || (feature.id === undefined && close[0].layer.kind === "features"));
  if (cluster) return showCluster(cluster, tapped);
  const choices = [...new Map(close.map((found) => [`${found.layer.id}/${found.feature.id ?? titleOf(found)}`, found])).values()];
  if (choices.length > 1) showChoices(choices.slice(0, CHOICES_SHOWN), tapped);
  else showFeature(choices[0], { isWhole: false, tapped });
}
