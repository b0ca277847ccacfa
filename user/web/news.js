// Announces others' reports as they are made, from the layers' streams of changes.
import { showFeature } from "./details.js";
import { button, byId } from "./dom.js";
import { reloadTiles } from "./gaps.js";
import { collection, parse, signed, withQuery } from "./gateway.js";
import { contains } from "./geometry.js";
import { isChosen, layers } from "./layers.js";
import { ownEditOf } from "./own.js";
import { sheetIsBusy } from "./sheet.js";
import { map, viewBox } from "./view.js";
import { titleOf } from "./words.js";

// A browser has six connections to a host. Other layers are refreshed when the status changes.
const STREAMS = 2;
const SHOWN_MS = 10000;
const GATHER_MS = 300;

/** @type {Map<Layer, {box: Box, stop: AbortController}>} */
const streams = new Map();
/** @type {Set<Layer>} */
const changed = new Set();
let hiding = 0;

/** @param {string} text @param {() => unknown} [action] */
export function announce(text, action) {
  const hide = () => byId("news").replaceChildren();
  byId("news").replaceChildren(button(text, () => {
    hide();
    if (!sheetIsBusy()) action?.();
  }));
  clearTimeout(hiding);
  hiding = setTimeout(hide, SHOWN_MS);
}

function reloadChanged() {
  changed.forEach(reloadTiles);
  changed.clear();
}

/** @param {Layer} layer @param {string} block the lines of one event */
function take(layer, block) {
  const [name, data] = [/^event: (.*)/m, /^data: ([^\n]*)/m].map((pattern) => pattern.exec(block)?.[1]);
  if (!name || !data) return;
  if (!changed.size) setTimeout(reloadChanged, GATHER_MS);
  changed.add(layer);
  if (name !== "enter" && name !== "update") return;
  const found = { layer, feature: parse(data) };
  // The event of one's own edit can come before the reply to it, while the form is still open.
  if (sheetIsBusy() || (name === "enter" && ownEditOf(found)) || ownEditOf(found)?.title === titleOf(found)) return;
  announce(`${name === "enter" ? "New" : "Changed"} in ${layer.id}: ${titleOf(found)}`, () => showFeature(found));
}

/** EventSource cannot send a token, so this reads the stream itself. @param {Layer} layer */
async function follow(layer) {
  const stream = { box: viewBox(1), stop: new AbortController() };
  streams.set(layer, stream);
  try {
    const reply = await fetch(withQuery(`${collection(layer.id)}/changes`, { bbox: stream.box }), { ...signed(), signal: stream.stop.signal });
    const reader = reply.ok ? reply.body?.pipeThrough(new TextDecoderStream()).getReader() : null;
    for (let rest = "", part; (part = await reader?.read())?.value; ) {
      const blocks = (rest + part?.value).split("\n\n");
      rest = blocks.pop() ?? "";
      for (const block of blocks) take(layer, block);
    }
  } catch {
    // It is opened again after the next status, which also reloads what was missed.
  }
  if (streams.get(layer) === stream) streams.delete(layer);
}

function tune() {
  const wanted = document.hidden ? [] : layers.filter((layer) => layer.shape && isChosen(layer)).slice(0, STREAMS);
  for (const [layer, { box, stop }] of streams) {
    if (wanted.includes(layer) && contains(box, viewBox())) continue;
    stop.abort();
    streams.delete(layer);
  }
  for (const layer of wanted) if (!streams.has(layer)) follow(layer);
}

export function followNews() {
  map.on("moveend", tune);
  addEventListener("cairn-status", tune);
  document.addEventListener("visibilitychange", tune);
}
