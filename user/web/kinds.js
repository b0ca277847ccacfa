// "Nearby": offers the kinds of things that the layers hold, and lists the nearest of one.
import { button, buttons, element, paragraph } from "./dom.js";
import { askItems } from "./gateway.js";
import { featureLayers, isChosen, isOpenStreetMap } from "./layers.js";
import { reference } from "./me.js";
import { baseLabels, showNearest } from "./search.js";
import { fillSheet, openSheet } from "./sheet.js";
import { map } from "./view.js";
import { KIND_FIELDS, kindOf, otherTags, SERVICE_FIELDS, spoken } from "./words.js";

const KINDS_SHOWN = 24;
const SAMPLE = 50;
const CHOICE_WEIGHT = 1e6;
// Offered first, and for OpenStreetMap's data even where none is in view.
const NEEDS = ["pharmacy", "hospital", "drinking_water", "toilets", "shelter", "police"];

/** @typedef {{weight: number, tests: Map<Layer, Set<string>>}} Kind the tests are CQL2, and any may match */

/** @param {string} text */
const quoted = (text) => `'${text.replaceAll("'", "''")}'`;
/** @param {string} field @param {string} value */
const fieldTest = (field, value) => `"${field.replaceAll('"', '""')}" = ${quoted(value)}`;
/** @param {string} key @param {string} value */
const tagTest = (key, value) => `other_tags LIKE ${quoted(`%"${key}"=>"${value.replace(/[%\\]/g, "_")}"%`)}`;

/** @param {Layer} layer @param {string} name */
const hasField = (layer, name) => layer.fields.some(([each]) => each === name);

/** The `type` of a route or of a country is nothing that one walks to. @param {Layer} layer @param {string} key */
function tellsKind(layer, key) {
  const isOfPlaces = (layer.only_points || layer.shape) && !isOpenStreetMap(layer);
  return (isOfPlaces ? KIND_FIELDS : SERVICE_FIELDS).includes(key.toLowerCase()) && !["highway", "featurecla"].includes(key.toLowerCase());
}

/** What the map has drawn costs nothing. Clusters have no fields, so then a few features are fetched. @param {Layer} layer */
async function sampleOf(layer) {
  const telling = layer.fields.map(([name]) => name).filter((name) => name === "other_tags" || tellsKind(layer, name));
  const drawn = map.querySourceFeatures(layer.id, { sourceLayer: layer.id }).map(({ properties }) => properties);
  if (!telling.length || drawn.filter((each) => telling.some((name) => name in each)).length >= SAMPLE) return drawn;
  const answer = await askItems(layer, { near: reference().place, limit: SAMPLE, partial: true });
  return [...drawn, ...(answer.ok ? answer.body.features.map(({ properties }) => properties ?? {}) : [])];
}

/** By their spoken names, the most useful first. */
async function findKinds() {
  /** @type {Map<string, Kind>} */
  const kinds = new Map();
  /** @param {string} value @param {number} weight @param {Layer} [layer] */
  const add = (value, weight, layer, test = "") => {
    const kind = kinds.get(spoken(value)) ?? { weight: 0, tests: new Map() };
    kind.weight += weight;
    if (layer) kind.tests.set(layer, (kind.tests.get(layer) ?? new Set()).add(test));
    kinds.set(spoken(value), kind);
  };
  await Promise.all(featureLayers().map(async (layer) => {
    for (const [name, field] of layer.fields) for (const choice of field.enum ?? []) add(choice, CHOICE_WEIGHT, layer, fieldTest(name, choice));
    NEEDS.forEach((need, index) => {
      if (hasField(layer, "amenity")) add(need, 1e9 / 4 ** index, layer, fieldTest("amenity", need));
      else if (hasField(layer, "other_tags") && layer.only_points) add(need, 1e9 / 4 ** index, layer, tagTest("amenity", need));
    });
    for (const properties of await sampleOf(layer)) {
      for (const [key, value] of Object.entries(properties)) if (tellsKind(layer, key) && value && typeof value === "string") add(value, 1, layer, fieldTest(key, value));
      for (const [key, value] of otherTags(properties)) if (tellsKind(layer, key)) add(value, 1, layer, tagTest(key, value));
    }
  }));
  for (const label of baseLabels()) {
    if (label.feature.geometry?.type === "Point" && kindOf(label)) add(kindOf(label), NEEDS.map(spoken).includes(kindOf(label)) ? 1000 : 1);
  }
  // Such as "yes", "was:shop" and "cafe;bar". A layer's own choices are always offered.
  const plain = [...kinds].filter(([name, { weight }]) => weight >= CHOICE_WEIGHT || !/^(Yes|No)$|[:;=]/.test(name));
  return plain.sort(([, one], [, other]) => other.weight - one.weight).slice(0, KINDS_SHOWN);
}

export async function showKinds() {
  const signal = openSheet("Find the nearest", [paragraph("hint", "Looking…")]);
  const kinds = await findKinds();
  if (signal.aborted) return;
  const ofKinds = kinds.map(([name, { tests }]) =>
    button(name, () =>
      showNearest({
        title: name,
        queries: [...tests].map(([layer, any]) => [layer, { filter: [...any].join(" OR ") }]),
        matchesLabel: (found) => kindOf(found) === name,
        back: showKinds,
      }),
    ),
  );
  const ofLayers = featureLayers().filter((layer) => !isOpenStreetMap(layer) || (layer.only_points && isChosen(layer))).map((layer) => button(layer.id, () => showNearest({ title: layer.id, queries: [[layer, {}]], back: showKinds })));
  const shown = [buttons(...ofKinds), ofLayers.length > 0 && element("h2", {}, "Anything in a layer"), buttons(...ofLayers)];
  fillSheet([element("div", { className: "kinds" }, ...shown), paragraph("hint", "For anything else, use the search box.")]);
}
