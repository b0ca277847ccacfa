// Distances, bearings and boxes, in degrees of WGS 84.

const EARTH_RADIUS_M = 6371008.8;
const RADIANS = Math.PI / 180;
const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

/** @param {GeoJSON.Geometry | null} geometry @returns {Place[]} */
export function verticesOf(geometry) {
  if (!geometry) return [];
  if (geometry.type === "GeometryCollection") return geometry.geometries.flatMap(verticesOf);
  /** @param {any[]} nested @returns {Place[]} */
  const flatten = (nested) => (typeof nested[0] === "number" ? [[nested[0], nested[1]]] : nested.flatMap(flatten));
  return flatten(geometry.coordinates);
}

/** Along a great circle, in meters. @param {Place} from @param {Place} to */
export function distance([lon1, lat1], [lon2, lat2]) {
  const haversine = (/** @type {number} */ degrees) => Math.sin((degrees * RADIANS) / 2) ** 2;
  const half = haversine(lat2 - lat1) + Math.cos(lat1 * RADIANS) * Math.cos(lat2 * RADIANS) * haversine(lon2 - lon1);
  return 2 * EARTH_RADIUS_M * Math.asin(Math.min(1, Math.sqrt(half)));
}

/** @param {Place} from @param {Place} to */
export function compassPoint([lon1, lat1], [lon2, lat2]) {
  const [a, b, across] = [lat1 * RADIANS, lat2 * RADIANS, (lon2 - lon1) * RADIANS];
  const angle = Math.atan2(Math.sin(across) * Math.cos(b), Math.cos(a) * Math.sin(b) - Math.sin(a) * Math.cos(b) * Math.cos(across));
  return COMPASS[(Math.round(angle / (Math.PI / 4)) + 8) % 8];
}

/** @param {GeoJSON.Geometry | null} geometry @param {Place} from @returns {Place | undefined} */
export function nearestVertex(geometry, from) {
  const vertices = verticesOf(geometry);
  return vertices.reduce((best, each) => (distance(from, each) < distance(from, best) ? each : best), vertices[0]);
}

/** @param {Place[]} places @returns {Box} */
export const boxAround = (places) =>
  places.reduce(
    (/** @type {Box} */ [west, south, east, north], [lon, lat]) => [Math.min(west, lon), Math.min(south, lat), Math.max(east, lon), Math.max(north, lat)],
    [Infinity, Infinity, -Infinity, -Infinity],
  );

/** A place inside a ring: the middle of its widest span, half way up. @param {Place[]} ring @returns {Place} */
export function middleOf(ring) {
  const [west, south, east, north] = boxAround(ring);
  const lat = (south + north) / 2;
  const crossings = ring.slice(1).flatMap(([x2, y2], index) => {
    const [x1, y1] = ring[index];
    return y1 > lat === y2 > lat ? [] : [x1 + ((x2 - x1) * (lat - y1)) / (y2 - y1)];
  });
  crossings.sort((one, other) => one - other);
  const spans = crossings.flatMap((from, index) => (index % 2 ? [] : [[from, crossings[index + 1] ?? from]]));
  const [from, to] = spans.sort((one, other) => other[1] - other[0] - (one[1] - one[0]))[0] ?? [west, east];
  return [(from + to) / 2, lat];
}

/** @param {Box} outer @param {Box} inner */
export const contains = (outer, inner) => outer[0] <= inner[0] && outer[1] <= inner[1] && outer[2] >= inner[2] && outer[3] >= inner[3];

/** @param {Box} box @returns {GeoJSON.Polygon} */
export const rectangle = ([west, south, east, north]) => ({
  type: "Polygon",
  coordinates: [[[west, south], [east, south], [east, north], [west, north], [west, south]]],
});
