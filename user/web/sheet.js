// The one panel beside the map. Opening it ends whatever it showed before.
import { byId, present } from "./dom.js";

let showing = new AbortController();
/** @type {Element | null} */
let opener = null;

/**
 * The signal tells when something else has taken the sheet.
 * @param {string} title @param {import("./dom.js").Child[]} children @param {() => unknown} [back]
 */
export function openSheet(title, children, back) {
  if (byId("sheet").hidden) opener = document.activeElement;
  showing.abort();
  showing = new AbortController();
  byId("title").textContent = title;
  byId("back").hidden = !back;
  byId("back").onclick = back ?? null;
  fillSheet(children);
  byId("sheet").hidden = false;
  byId("content").scrollTop = 0;
  byId("title").focus();
  return showing.signal;
}

/** @param {import("./dom.js").Child[]} children */
export function fillSheet(children) {
  byId("content").replaceChildren(...present(children));
}

export function closeSheet() {
  if (byId("sheet").hidden || document.body.classList.contains("unusable")) return;
  showing.abort();
  byId("sheet").hidden = true;
  fillSheet([]);
  // Focus in the search box would bring a phone's keyboard back.
  if (opener instanceof HTMLElement && opener.id !== "words") opener.focus();
}

/** Whether the sheet holds work that a stray tap must not throw away. */
export const sheetIsBusy = () => document.body.classList.contains("placing") || Boolean(document.querySelector("#content form.tall"));

byId("close").onclick = closeSheet;
addEventListener("keydown", ({ key }) => key === "Escape" && closeSheet());
