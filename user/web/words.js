// Turns features and numbers into words for people.

const NAME_FIELDS = ["name", "name:latin", "name_en", "title", "label", "note", "description"];
// OpenStreetMap's keys for what a place offers.
export const SERVICE_FIELDS = ["amenity", "shop", "healthcare", "emergency", "tourism", "leisure", "craft", "office"];
// Fields that say what kind of thing a feature is, the most telling first.
export const KIND_FIELDS = [
  ...SERVICE_FIELDS,
  ...["kind", "category", "type", "subclass", "class", "fclass", "featurecla", "place", "highway"],
];
const TITLE_CHARACTERS = 80;

/** @param {number} number @param {string} noun */
export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

/** @param {unknown} value */
export const asText = (value) => (typeof value === "string" ? value : JSON.stringify(value));

/** "drinking_water" becomes "Drinking water". @param {string} word */
export const spoken = (word) => word.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());

/** @param {Layer} layer @param {string} key @param {unknown} value */
export function valueText(layer, key, value) {
  const field = layer.fields.find(([name]) => name === key)?.[1];
  const time = field?.format === "date-time" ? new Date(asText(value)) : null;
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (layer.shape && time?.getTime()) return time.toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return field?.enum ? spoken(asText(value)) : asText(value);
}

/** Without case or accents. @param {string} text */
export const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

/** @param {string[]} names */
export const listed = (names) =>
  names.length > 3 ? `${names.slice(0, 2).join(", ")} and ${names.length - 2} more` : names.join(", ").replace(/, ([^,]*)$/, " and $1");

/** @param {number} meters */
export function distanceText(meters) {
  if (meters < 999.5) return `${meters.toFixed(0)} m`;
  return `${(meters / 1000).toFixed(meters < 100000 ? 1 : 0)} km`;
}

/**
 * GDAL puts the OpenStreetMap tags that have no column into `other_tags`, as "key"=>"value".
 * The importer makes fields of most, and those are left out here.
 * @param {Properties | null} properties @returns {[string, string][]}
 */
export function otherTags(properties) {
  const text = properties?.other_tags;
  if (typeof text !== "string") return [];
  const plain = (/** @type {string} */ quoted) => quoted.replace(/\\(.)/g, "$1");
  const tags = [...text.matchAll(/"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"/g)].map(([, key, value]) => [plain(key), plain(value)]);
  return /** @type {[string, string][]} */ (tags).filter(([key]) => !Object.hasOwn(properties ?? {}, key));
}

/** The properties that have a value, with `other_tags` unpacked. @param {Properties | null} properties */
export function entriesOf(properties) {
  const own = Object.entries(properties ?? {}).filter(([key, value]) => key !== "other_tags" || !String(value).includes('"=>"'));
  return [...own, ...otherTags(properties)].filter(([, value]) => value !== null && value !== "");
}

/** @param {Properties | null} properties @param {string[]} names */
function firstOf(properties, names) {
  const values = new Map(entriesOf(properties).map(([key, value]) => [key.toLowerCase(), value]));
  const name = names.find((each) => values.has(each));
  return name ? asText(values.get(name)) : "";
}

/** @param {Found} found */
export function kindOf({ layer, feature: { properties } }) {
  const choice = layer.fields.find(([name, field]) => field.enum && properties?.[name]);
  return spoken(firstOf(properties, KIND_FIELDS) || (choice ? asText(properties?.[choice[0]]) : ""));
}

/** @param {Found} found */
export function titleOf(found) {
  const { layer, feature } = found;
  const texts = layer.shape ? layer.fields.filter(([, field]) => field.type === "string" && !field.enum && !field.format) : [];
  const name = firstOf(feature.properties, [...NAME_FIELDS, ...texts.map(([key]) => key.toLowerCase())]);
  const title = name || kindOf(found) || `Unnamed, in ${layer.id}`;
  return title.length > TITLE_CHARACTERS ? `${title.slice(0, TITLE_CHARACTERS)}…` : title;
}

/** Its kind, unless that is its title, and its layer. @param {Found} found */
export function subtitleOf(found) {
  const kind = kindOf(found);
  return [kind !== titleOf(found) && kind, found.layer.kind === "features" ? found.layer.id : "base map"].filter(Boolean).join(" · ");
}
