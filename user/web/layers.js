// The layers: their styles and fields, which of them are shown, the legend and the credits.
import { adoptAreas } from "./areas.js";
import { byId, dot, element, toggle, twoLines } from "./dom.js";
import { ask, collection } from "./gateway.js";
import { save, saved } from "./saved.js";
import { firstView, fit, map } from "./view.js";

const SHOWN_AT_FIRST = 6;
const REGIONAL_DEGREES = 90;

/** @type {Layer[]} */
export let layers = [];
let hasLooked = Boolean(firstView);

export const featureLayers = () => layers.filter(({ kind }) => kind === "features");

/** @param {string} id */
export const layerNamed = (id) => layers.find((layer) => layer.id === id);

/** @param {Layer} layer */
export const isOpenStreetMap = (layer) => layer.fields.some(([name]) => name === "osm_id");

/** OpenStreetMap's lines and areas would only draw the street map a second time. @param {Layer} layer */
const repeatsBaseMap = (layer) => !layer.only_points && isOpenStreetMap(layer) && layers.some(({ kind }) => kind === "vector");

/** @param {Layer} layer */
export function isChosen(layer) {
  const imported = featureLayers().filter((each) => !each.shape && !repeatsBaseMap(each));
  const byDefault = layer.kind !== "features" || Boolean(layer.shape) || imported.slice(0, SHOWN_AT_FIRST).includes(layer);
  return new Map(saved.choices).get(layer.id) ?? byDefault;
}

/** Drawing features would cache them, and so change what the operator's overlays show. @param {Layer} layer */
const isDrawn = (layer) => isChosen(layer) && !(layer.kind === "features" && (saved.sources || saved.coverage));

/** Attributions come as HTML. A parsed document loads and runs nothing. @param {string} html */
const plainText = (html) => new DOMParser().parseFromString(html, "text/html").body.textContent?.trim();

/** @param {Layer} layer @param {boolean} isVisible */
export function setVisible(layer, isVisible) {
  for (const id of map.getLayersOrder()) {
    if (map.getLayer(id)?.source === layer.id) map.setLayoutProperty(id, "visibility", isVisible ? "visible" : "none");
  }
}

export function applyChoices() {
  const drawn = layers.filter(isDrawn);
  const colored = drawn.filter(({ color }) => color);
  for (const layer of layers) setVisible(layer, drawn.includes(layer));
  byId("legend").replaceChildren(...colored.map(({ id, color }) => element("span", {}, dot(color), id)));
  byId("legend").hidden = !colored.length;
  byId("credits").textContent = [...new Set(drawn.map(({ attribution }) => plainText(attribution ?? "")))].filter(Boolean).join(" · ");
  byId("report").hidden = !layers.some(({ shape }) => shape) && !(saved.token && featureLayers().length);
  dispatchEvent(new Event("cairn-layers"));
}

/** @param {Layer} layer @param {boolean} shown */
export function choose(layer, shown) {
  save({ choices: [...new Map(saved.choices).set(layer.id, shown)] });
  applyChoices();
}

export function layerToggles() {
  const about = { vector: "Base map", raster: "Base map, as pictures", features: "" };
  return [...layers].reverse().map((layer) =>
    toggle(isChosen(layer), (shown) => choose(layer, shown), dot(layer.color ?? "#c9c4b8"), twoLines(layer.id, about[layer.kind])),
  );
}

/** @param {Layer[]} some @returns {Place[]} */
const corners = (some) =>
  some.flatMap(({ bounds: box }) => (box ? [[box[0], box[1]], [box[2] < box[0] ? box[2] + 360 : box[2], box[3]]] : []));

export const lookAtAll = () => fit(corners(layers.filter(isChosen)), 16, false);

/** A regional base map shows best where the data is; one of the world says nothing of it. */
export function lookAtData() {
  const regional = layers.filter(({ bounds }) => bounds && Math.abs(bounds[2] - bounds[0]) < REGIONAL_DEGREES);
  const places = [regional.filter(({ kind }) => kind !== "features"), regional, layers].map(corners).find(({ length }) => length);
  hasLooked = Boolean(places);
  fit(places ?? [], 16, false);
}

/** @param {StyledLayer} styled @param {Partial<Layer>} listing @returns {Promise<Layer | null>} */
async function describe(styled, listing) {
  const layer = { ...listing, ...styled, fields: [] };
  if (styled.kind !== "features") return layer;
  const schema = await ask(`${collection(styled.id)}/schema`);
  if (!schema.ok) return null;
  /** @type {[string, Field][]} */
  const members = Object.entries(schema.body.properties);
  const geometry = members.find(([, field]) => field.format?.startsWith("geometry-"));
  return { ...layer, fields: members.filter((each) => each !== geometry), shape: geometry?.[1].format?.split("-")[1] };
}

/** Returns false if it should be tried again. */
export async function loadLayers() {
  const [style, tiles] = await Promise.all([ask("style.json"), ask("tiles")]);
  if (!style.ok || !tiles.ok) return false;
  /** @type {Map<string, Partial<Layer>>} */
  const listings = new Map(tiles.body.tiles.map((/** @type {Layer} */ each) => [each.id, each]));
  /** @type {StyledLayer[]} */
  const styled = style.body.metadata["cairn:layers"];
  const described = await Promise.all(styled.map((each) => describe(each, listings.get(each.id) ?? {})));
  layers = described.filter((layer) => layer !== null);
  if (!hasLooked) lookAtData();
  adoptAreas(style.body, layers);
  const loaded = map.once("style.load");
  map.setStyle(style.body, { diff: false });
  await loaded;
  applyChoices();
  return layers.length === styled.length;
}
