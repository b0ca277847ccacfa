// What survives a reload. Where the browser refuses storage, it lasts as long as the page.

/**
 * @typedef {object} OwnEdit
 * @property {string} layer
 * @property {string} feature
 * @property {string} title
 * @property {string} state as /edits spells it
 * @property {string} [id] of an edit that was pending
 * @property {string} [reason]
 *
 * @typedef {object} Saved
 * @property {string} token
 * @property {string} view as ZOOM/LAT/LON
 * @property {[layer: string, shown: boolean][]} choices
 * @property {Place | null} me where the user placed themselves
 * @property {OwnEdit[]} edits the newest first
 * @property {boolean} sources
 * @property {boolean} coverage
 */

// Gateways behind one proxy share an origin, and so their storage.
const PREFIX = `cairn:${location.pathname}:`;

/** @type {Saved} */
export const saved = { token: "", view: "", choices: [], me: null, edits: [], sources: false, coverage: false };

function load() {
  try {
    for (const key of Object.keys(saved)) {
      const text = localStorage.getItem(PREFIX + key);
      if (text) Object.assign(saved, { [key]: JSON.parse(text) });
    }
  } catch {
    // The defaults stand.
  }
}

/** @param {Partial<Saved>} changes */
export function save(changes) {
  Object.assign(saved, changes);
  try {
    for (const [key, value] of Object.entries(changes)) localStorage.setItem(PREFIX + key, JSON.stringify(value));
  } catch {
    // It is still in memory.
  }
}

load();
addEventListener("storage", load);
