// Lists what matches, nearest first: from the layers, and from the labels of the base map in view.
import { fromTile, row, showFeature, wayTo } from "./details.js";
import { button, buttons, paragraph } from "./dom.js";
import { askItems } from "./gateway.js";
import { distance, nearestVertex } from "./geometry.js";
import { featureLayers, layers } from "./layers.js";
import { myPlace, placeMe, reference } from "./me.js";
import { fillSheet, openSheet } from "./sheet.js";
import { fit, map, mark } from "./view.js";
import { asText, entriesOf, folded, kindOf, listed, spoken, titleOf } from "./words.js";

const RESULTS = 15;
const RESULTS_IN_SIGHT = 4;
const CLOSE_ZOOM = 16;
const SAME_PLACE_M = 60;
const MATCH_CHARACTERS = 60;

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {[Layer, Record<string, string>][]} queries
 * @property {(found: Found) => boolean} [matchesLabel]
 * @property {(found: Found) => string} [matchOf] why it is listed, where that is not plain
 * @property {() => unknown} [back]
 */

/** The named things in the base maps' loaded tiles. @returns {Found[]} */
export function baseLabels() {
  return layers.filter(({ kind }) => kind === "vector").flatMap((layer) => {
    const labels = map.getLayersOrder().map((id) => map.getLayer(id)).filter((each) => each?.source === layer.id && each.type === "symbol");
    return [...new Set(labels.map((each) => each?.sourceLayer))]
      .flatMap((sourceLayer) => map.querySourceFeatures(layer.id, { sourceLayer, filter: ["any", ["has", "name"], ["has", "name:latin"]] }))
      .map((drawn) => fromTile(drawn, layer));
  });
}

/** A street has many labels, and a layer may hold the same place. @param {Found[]} labels @param {Found[]} features @param {Place} from */
function withoutRepeats(labels, features, from) {
  const away = (/** @type {Found} */ { feature }) => feature.distance_m ?? 0;
  for (const { feature } of labels) feature.distance_m = distance(from, nearestVertex(feature.geometry, from) ?? from);
  const all = [...features];
  for (const label of labels.sort((one, other) => away(one) - away(other)).slice(0, 20 * RESULTS)) {
    const reach = label.feature.geometry?.type === "Point" ? SAME_PLACE_M : Infinity;
    if (!all.some((other) => Math.abs(away(other) - away(label)) < reach && titleOf(other) === titleOf(label))) all.push(label);
  }
  return all.sort((one, other) => away(one) - away(other)).slice(0, RESULTS);
}

/** @param {Question} question */
export async function showNearest(question) {
  const { title, queries, matchesLabel, matchOf, back } = question;
  const { place, name } = reference();
  const waiting = openSheet(title, [paragraph("hint", "Looking…")], back);
  const labels = matchesLabel ? baseLabels().filter(matchesLabel) : [];
  const answers = await Promise.all(queries.map(([layer, query]) => askItems(layer, { ...query, near: place, limit: RESULTS, partial: true })));
  if (waiting.aborted) return;
  const features = answers.flatMap((answer, index) => (answer.ok ? answer.body.features : []).map((feature) => ({ layer: queries[index][0], feature })));
  const unseen = queries.filter((_, index) => !answers[index].ok || !answers[index].body.cairn.complete).map(([{ id }]) => id);
  const refusal = answers.find((answer) => !answer.ok && answer.status !== 503);
  const caveat = refusal?.ok === false ? refusal.detail : unseen.length > 0 && `Some of ${listed([...new Set(unseen)])} is out of reach, so there may be more, or nearer.`;
  const results = withoutRepeats(labels, features, place);
  const spots = results.map(({ feature }) => nearestVertex(feature.geometry, place) ?? place);
  const show = () => {
    const signal = openSheet(title, [], back);
    fillSheet([
      caveat && paragraph("note", caveat),
      paragraph("hint", results.length ? `Nearest first, from ${name}.` : "Nothing was found."),
      ...results.map((found, index) => row(found, () => showFeature(found, { back: show, zoom: CLOSE_ZOOM }), `${index + 1}. `, wayTo(found.feature, place), matchOf?.(found))),
      results.length > 0 && !myPlace() && buttons(button("Say where I am", () => placeMe(() => showNearest(question)))),
    ]);
    mark(spots.map((coordinates) => ({ type: "Point", coordinates })), signal, true);
    if (spots.length) fit([place, ...spots.slice(0, RESULTS_IN_SIGHT)], CLOSE_ZOOM);
  };
  show();
}

/** Words match by prefix, so with a plural's ending cut off "pharmacies" finds a pharmacy. @param {string} text */
const singular = (text) => text.replace(/(\p{L}{4})(?:ies|s)$/iu, "$1");

/** @param {string} text */
export function search(text) {
  const wordsOf = (/** @type {string} */ some) => folded(some).split(/[^\p{L}\p{N}]+/u).filter(Boolean);
  const q = singular(text.trim());
  const wanted = wordsOf(q);
  if (!wanted.length) return;
  /** @param {string} some @param {string} prefix */
  const has = (some, prefix) => wordsOf(some).some((word) => word.startsWith(prefix));
  const unseen = (/** @type {Found} */ found) => wanted.find((prefix) => !has(`${titleOf(found)} ${kindOf(found)}`, prefix));
  showNearest({
    title: text.trim(),
    queries: featureLayers().map((layer) => [layer, { q }]),
    matchesLabel: (found) => !unseen(found),
    matchOf: (found) => {
      const prefix = unseen(found);
      const entry = prefix && entriesOf(found.feature.properties).find(([, value]) => has(asText(value), prefix));
      return entry ? `${spoken(entry[0])}: ${asText(entry[1]).slice(0, MATCH_CHARACTERS)}` : "";
    },
  });
}
