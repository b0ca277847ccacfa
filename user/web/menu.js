// The menu: the layers, the user's own reports, and the ways to everything else.
import { showSignIn, signOut } from "./account.js";
import { showFeature } from "./details.js";
import { button, buttons, dot, element, paragraph, twoLines } from "./dom.js";
import { layerNamed, layerToggles, lookAtAll, lookAtData } from "./layers.js";
import { showOperator } from "./operator.js";
import { ownReports, stateText } from "./own.js";
import { saved } from "./saved.js";
import { closeSheet, fillSheet, openSheet } from "./sheet.js";

function showOwnEdits() {
  const rows = () =>
    ownReports().map((edit) => {
      const layer = layerNamed(edit.layer);
      /** @type {Feature} */
      const feature = { type: "Feature", id: edit.feature, geometry: null, properties: { title: edit.title } };
      const onclick = () => layer && showFeature({ layer, feature }, { back: showOwnEdits, isWhole: false });
      return element("button", { className: "row", onclick }, dot(layer?.color), twoLines(edit.title, stateText(edit)));
    });
  addEventListener("cairn-edits", () => fillSheet(rows()), { signal: openSheet("My reports", rows(), showMenu) });
}

/** @param {string} name @param {() => void} look */
const viewButton = (name, look) =>
  button(name, () => {
    closeSheet();
    look();
  });

export function showMenu() {
  openSheet("Layers", [
    ...layerToggles(),
    paragraph("hint", "A hollow dot or a dashed line is a report that is only with the mesh so far."),
    buttons(
      viewButton("First view", lookAtData),
      viewButton("Whole map", lookAtAll),
      saved.edits.length > 0 && button("My reports", showOwnEdits),
      saved.token ? button("Sign out", signOut) : button("Sign in", () => showSignIn("Signing in lets you add and change reports.")),
      button("Operator's view", () => showOperator(showMenu)),
    ),
    element("a", { href: "./?f=html" }, "The data as lists"),
  ]);
}
