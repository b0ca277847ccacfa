// Adds or changes a feature, in a form made from its layer's fields.
import { showSignIn } from "./account.js";
import { showFeature } from "./details.js";
import { button, dot, element, form, labeled, twoLines } from "./dom.js";
import { controlFor } from "./fields.js";
import { reloadTiles } from "./gaps.js";
import { ask, collection, item } from "./gateway.js";
import { verticesOf } from "./geometry.js";
import { choose, featureLayers, isOpenStreetMap } from "./layers.js";
import { addOwnEdit } from "./own.js";
import { pickGeometry } from "./placing.js";
import { saved } from "./saved.js";
import { openSheet } from "./sheet.js";
import { fit, map, mark } from "./view.js";
import { spoken, titleOf } from "./words.js";

const WHY_SIGN_IN = "Reports are signed, so you need to sign in first.";

/** `crypto.randomUUID` is withheld on plain HTTP. */
const randomKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/**
 * @param {Layer} layer @param {Feature | null} old
 * @param {{geometry?: GeoJSON.Geometry | null, properties: Properties}} changes @param {string} key
 * @returns {Promise<Answer<Found>>}
 */
async function send(layer, old, changes, key) {
  const headers = { "Idempotency-Key": key, "Content-Type": old ? "application/merge-patch+json" : "application/geo+json" };
  const answer = old
    ? await ask(item(layer.id, old.id), { method: "PATCH", headers, body: changes })
    : await ask(`${collection(layer.id)}/items`, { method: "POST", headers, body: { type: "Feature", ...changes } });
  if (!answer.ok) return answer;
  const id = old?.id ?? decodeURIComponent(answer.headers.get("Location")?.split("/").pop() ?? "");
  const geometry = changes.geometry ?? old?.geometry ?? null;
  /** @type {Found} */
  const found = { layer, feature: { type: "Feature", id, geometry, properties: { ...old?.properties, ...changes.properties } } };
  const state = answer.status === 202 ? "pending" : "applied";
  addOwnEdit({ layer: layer.id, feature: String(id), title: titleOf(found), state, id: answer.body?.id });
  return { ...answer, body: found };
}

/** @param {Layer} layer @param {Feature | null} old @param {GeoJSON.Geometry | null} geometry */
function showForm(layer, old, geometry) {
  // OpenStreetMap's layers have a field for each of hundreds of keys.
  const offered = layer.fields.filter(([name]) => !isOpenStreetMap(layer) || ["name", "amenity"].includes(name) || (name !== "other_tags" && old?.properties?.[name]));
  /** @type {[string, Field][]} */
  const fields = offered.length ? offered : [["note", { type: "string" }]];
  const controls = fields.flatMap(([name, field]) => {
    const control = controlFor(field, old?.properties?.[name]);
    return control ? [{ name, ...control, first: control.read() }] : [];
  });
  let key = randomKey();
  let lastSent = "";
  /** @type {AbortSignal} */
  let signal;

  const submit = async () => {
    // Only what was touched is sent, so that it merges with others' edits of other fields.
    const properties = Object.fromEntries(controls.filter(({ read, first }) => read() !== first).map(({ name, read }) => [name, read()]));
    const changes = { properties, ...(geometry === old?.geometry ? {} : { geometry }) };
    if (old && !("geometry" in changes) && !Object.keys(properties).length) return "Nothing has been changed.";
    // A retry of the same request keeps its key, so a lost reply makes no second report.
    if (JSON.stringify(changes) !== lastSent) key = randomKey();
    lastSent = JSON.stringify(changes);
    const answer = await send(layer, old, changes, key);
    if (!answer.ok) return answer.status === 401 ? showSignIn(WHY_SIGN_IN, answer.detail, show) : answer.detail;
    choose(layer, true);
    reloadTiles(layer);
    if (!signal.aborted) showFeature(answer.body);
  };
  const shape = layer.shape ?? (!geometry || geometry.type === "Point" ? "point" : "");
  const move = () =>
    pickGeometry(shape, (picked) => {
      geometry = picked;
      show();
    }, show);
  const inputs = controls.map(({ name, input }) => labeled(spoken(name), input));
  const made = form(inputs, old ? "Save" : "Send", submit, shape && button(shape === "point" ? "Move it" : "Draw again", move));
  made.className = "tall";
  function show() {
    signal = openSheet(old ? `Change ${titleOf({ layer, feature: old })}` : `New in ${layer.id}`, [made]);
    mark([geometry], signal);
    fit(verticesOf(geometry), map.getZoom(), false);
  }
  show();
}

/** @param {Found} found @returns {void} */
export function changeReport(found) {
  if (!saved.token) return showSignIn(WHY_SIGN_IN, "", () => changeReport(found));
  showForm(found.layer, found.feature, found.feature.geometry);
}

/** Layers that were made for reports are offered; with none, any layer is. */
export function addReport() {
  if (!saved.token) return showSignIn(WHY_SIGN_IN, "", addReport);
  const created = featureLayers().filter(({ shape }) => shape);
  const offered = created.length ? created : featureLayers();
  const start = (/** @type {Layer} */ layer) => pickGeometry(layer.shape ?? "point", (geometry) => showForm(layer, null, geometry));
  if (offered.length === 1) return start(offered[0]);
  openSheet("Add to which layer?", offered.map((layer) => element("button", { className: "row", onclick: () => start(layer) }, dot(layer.color), twoLines(layer.id, ""))));
}
