// The edits made in this browser, and how far each has come.
import { ask, withQuery } from "./gateway.js";
import { save, saved } from "./saved.js";

const SETTLED_KEPT = 30;
const ASKED_AT_ONCE = 4;
let turn = 0;

/** @type {Record<string, string>} */
const STATES = {
  pending: "With the mesh. People nearby can see it, and it goes to the origin when the uplink is back.",
  applied: "With the origin. Everyone can see it.",
  conflict: "With the origin, but someone else changed the same thing, and their change stands.",
  rejected: "Refused by the origin.",
};

/** @param {import("./saved.js").OwnEdit} edit */
export const stateText = ({ state, reason }) => `${STATES[state] ?? state} ${reason ?? ""}`.trim();

const pending = () => saved.edits.filter(({ state }) => state === "pending");
export const pendingCount = () => new Set(pending().map(({ layer, feature }) => `${layer}/${feature}`)).size;

/** The newest edit of each feature. */
export const ownReports = () =>
  saved.edits.filter((edit) => edit === saved.edits.find(({ layer, feature }) => layer === edit.layer && feature === edit.feature));

/** The newest. @param {Found} found */
export const ownEditOf = ({ layer, feature }) => saved.edits.find((edit) => edit.layer === layer.id && edit.feature === String(feature.id));

/** @param {import("./saved.js").OwnEdit[]} edits */
function keep(edits) {
  save({ edits: edits.filter(({ state }, index) => state === "pending" || index < SETTLED_KEPT) });
  dispatchEvent(new Event("cairn-edits"));
}

/** @param {import("./saved.js").OwnEdit} edit */
export const addOwnEdit = (edit) => keep([edit, ...saved.edits]);

/** Asks about a few at a time, in turn. */
export async function followOwnEdits() {
  const waiting = pending();
  for (let asked = 0; asked < Math.min(waiting.length, ASKED_AT_ONCE); asked++) {
    const { id } = waiting[turn++ % waiting.length];
    const answer = await ask(withQuery("edits", { id }));
    const { state, reason } = (answer.ok && answer.body.edits[0]) || { state: "pending" };
    if (state !== "pending") keep(saved.edits.map((edit) => (edit.id === id ? { ...edit, state, reason } : edit)));
  }
}
