// Follows the gateway's state, keeps the map up to date with it, and says it in one line.
import { showSignIn } from "./account.js";
import { byId } from "./dom.js";
import { gapsInView, reloadTiles, retryGaps, watchGaps } from "./gaps.js";
import { ask, withQuery } from "./gateway.js";
import { featureLayers, isChosen, layerNamed, layers, loadLayers } from "./layers.js";
import { followOwnEdits, pendingCount } from "./own.js";
import { count, listed } from "./words.js";

const PERIOD_MS = 2500;
const PATIENCE_MS = 8000;
const EDITS_READ = 100;

/** The last that the gateway gave. @type {Status | null} */
export let status = null;
/** @type {"answers" | "silent" | "locked"} */
let gateway = "answers";
let loadedNames = "";
/** @type {string[] | null} */
let pendingIn = null;

/** @returns {[isWell: boolean, text: string]} */
function summary() {
  if (gateway === "locked") return [false, "Sign in to see this map"];
  if (gateway === "silent" || !status) return [false, "The gateway does not answer · check the Wi-Fi"];
  const isUp = status.hops_to_origin !== null;
  const gaps = gapsInView();
  const holes = gaps.filter(({ layer, isCoarser }) => layer.kind === "features" || !isCoarser);
  const missing = [...new Set(holes.map(({ layer: { id, kind } }) => (kind === "features" ? id : "the base map")))].sort();
  const isStale = status.layers.some(({ name, stale }) => stale && layers.some((layer) => layer.id === name && isChosen(layer)));
  const parts = [isUp ? "Online" : "Uplink down"];
  if (!layers.length) parts.push("no map data yet");
  else if (missing.length) parts.push(`missing here: ${listed(missing)}`);
  else if (gaps.length) parts.push("less detail here");
  else if (!isUp) parts.push(isStale ? "all here, but may be out of date" : "nothing missing");
  if (pendingCount()) parts.push(`${count(pendingCount(), "report")} waiting`);
  return [isUp && !gaps.length, parts.join(" · ")];
}

function showLine() {
  const [isWell, text] = summary();
  // A screen reader would repeat the line each time that it is set.
  if (byId("line").textContent !== text) byId("line").textContent = text;
  byId("line").className = isWell ? "up" : "down";
}

/** Those with pending edits now or at the last look; all, if that cannot be told. */
async function editedLayers() {
  const answer = await ask(withQuery("edits", { state: "pending", limit: EDITS_READ }));
  const before = pendingIn;
  pendingIn = answer.ok && !answer.body.more ? answer.body.edits.map((/** @type {{layer: string}} */ { layer }) => layer) : null;
  return featureLayers().filter(({ id }) => [before, pendingIn].some((names) => names?.includes(id) ?? true));
}

/** @param {Status} before @param {Status} now */
async function reloadChanged(before, now) {
  const versions = new Map(before.layers.map(({ name, version }) => [name, version]));
  const newer = now.layers.filter(({ name, version }) => versions.get(name) !== version).map(({ name }) => layerNamed(name));
  const wasEdited = before.edits?.pending !== now.edits?.pending || before.edits?.settled !== now.edits?.settled;
  for (const layer of new Set([...newer, ...(wasEdited ? await editedLayers() : [])])) if (layer) reloadTiles(layer);
}

/** @param {Status} now @param {boolean} wasAway */
async function take(now, wasAway) {
  const before = status;
  const names = JSON.stringify(now.layers.map(({ name }) => name));
  status = now;
  if (names !== loadedNames) loadedNames = (await loadLayers()) ? names : "";
  else if (before) await reloadChanged(before, now);
  retryGaps(wasAway || (before?.hops_to_origin === null && now.hops_to_origin !== null));
  await followOwnEdits();
  dispatchEvent(new Event("cairn-status"));
}

async function poll() {
  try {
    if (document.hidden && status) return;
    // On the gateway's own host /status needs no token, even where the layers do.
    const probe = loadedNames ? null : await ask("tiles", { patienceMs: PATIENCE_MS });
    const answer = probe?.status === 401 ? probe : await ask("status", { patienceMs: PATIENCE_MS });
    const was = gateway;
    gateway = answer.ok ? "answers" : answer.status === 401 ? "locked" : "silent";
    if (answer.ok) await take(answer.body, was !== "answers");
    else if (gateway === "locked" && was !== "locked") showSignIn("This map is only for people who are signed in.", answer.detail);
    showLine();
  } finally {
    setTimeout(poll, PERIOD_MS);
  }
}

export function followStatus() {
  watchGaps(() => status && showLine());
  addEventListener("cairn-edits", showLine);
  poll();
}
