// Tiles in view that the gateway could not give. MapLibre does not ask for them again, so this does.
import { signed } from "./gateway.js";
import { isChosen, layerNamed, setVisible } from "./layers.js";
import { map } from "./view.js";

const FIRST_RETRY_MS = 4000;
const LAST_RETRY_MS = 30000;

/** @type {Map<import("maplibre-gl").Tile, {source: string, waitMs: number, dueMs: number}>} */
const gaps = new Map();

/** MapLibre aborts a failed tile once it is out of view. */
function forgetSettled() {
  for (const tile of gaps.keys()) if (tile.aborted || tile.state === "loaded" || tile.state === "unloaded") gaps.delete(tile);
}

/** Each gap of a layer that is shown, and whether a coarser tile is drawn in its place. */
export function gapsInView() {
  forgetSettled();
  return [...gaps].flatMap(([{ tileID }, { source }]) => {
    const layer = layerNamed(source);
    const drawn = map.style.tileManagers[source]?.getVisibleCoordinates() ?? [];
    return layer && isChosen(layer) ? [{ layer, isCoarser: drawn.some((each) => tileID.isChildOf(each)) }] : [];
  });
}

/** @param {Layer} layer */
export async function reloadTiles(layer) {
  if (!map.getSource(layer.id)) return;
  if (layer.kind !== "raster") return map.refreshTiles(layer.id);
  // MapLibre would draw a failed picture while it refreshes it, so the tiles are dropped instead.
  setVisible(layer, false);
  await map.once("render");
  setVisible(layer, isChosen(layer));
}

/** Asks for each on the side, so that the map is redrawn only when there is something new. */
export function retryGaps(atOnce = false) {
  forgetSettled();
  gaps.forEach(async (gap, tile) => {
    if (!atOnce && Date.now() < gap.dueMs) return;
    const { z, x, y } = tile.tileID.canonical;
    gap.dueMs = Infinity;
    const reply = await fetch(`tiles/${encodeURIComponent(gap.source)}/${z}/${x}/${y}`, signed()).catch(() => null);
    await reply?.arrayBuffer().catch(() => null);
    gap.waitMs = Math.min(2 * gap.waitMs, LAST_RETRY_MS);
    gap.dueMs = Date.now() + gap.waitMs;
    const layer = layerNamed(gap.source);
    if (!reply?.ok || !layer || !gaps.has(tile)) return;
    if (layer.kind === "raster") reloadTiles(layer);
    else map.refreshTiles(layer.id, [{ z, x, y }]);
  });
}

/** @param {() => void} changed */
export function watchGaps(changed) {
  map.on("error", (event) => {
    const { tile, sourceId } = /** @type {{tile?: import("maplibre-gl").Tile, sourceId?: string}} */ (event);
    if (!tile || !sourceId) return console.error(event.error);
    gaps.set(tile, { source: sourceId, waitMs: FIRST_RETRY_MS, dueMs: Date.now() + FIRST_RETRY_MS });
    // This has MapLibre look for a coarser tile to show in its place.
    map.getSource(sourceId)?.fire(new maplibregl.Event("data", { dataType: "source" }));
    changed();
  });
  map.on("style.load", () => gaps.clear());
  map.on("idle", changed);
}
