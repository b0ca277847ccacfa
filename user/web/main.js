// Starts the page, and wires its buttons to the modules.
import { takeTokenFromAddress } from "./account.js";
import { surveyAreas } from "./areas.js";
import { readAt } from "./details.js";
import { byId, element, paragraph } from "./dom.js";
import { showKinds } from "./kinds.js";
import { locate, showMe } from "./me.js";
import { showMenu } from "./menu.js";
import { announce, followNews } from "./news.js";
import { followOverlays } from "./operator.js";
import { addReport } from "./report.js";
import { search } from "./search.js";
import { openSheet } from "./sheet.js";
import { followStatus } from "./status.js";
import { createMap, map } from "./view.js";

function signInFromLink() {
  if (takeTokenFromAddress()) announce("You are signed in.");
}

/** @param {unknown} error */
function explainNoMap(error) {
  const cause =
    typeof maplibregl === "undefined"
      ? "Part of the page did not load, or this browser is too old for it. Try reloading."
      : "It needs WebGL, which this browser lacks or has turned off. Another browser may work.";
  console.warn(error);
  document.body.classList.add("unusable");
  openSheet("The map cannot be shown", [paragraph("", cause), element("a", { href: "./?f=html" }, "The data can still be read as lists.")]);
}

function wire() {
  byId("search").onsubmit = (event) => {
    event.preventDefault();
    search(/** @type {HTMLInputElement} */ (byId("words")).value);
  };
  byId("menu").onclick = byId("legend").onclick = showMenu;
  byId("nearby").onclick = showKinds;
  byId("report").onclick = addReport;
  byId("locate").onclick = locate;
  map.on("click", ({ point }) => readAt(point));
  map.on("idle", surveyAreas);
  map.getCanvas().addEventListener("keydown", ({ key }) => key === "Enter" && readAt(map.project(map.getCenter())));
  showMe();
  followOverlays();
  followNews();
  followStatus();
}

signInFromLink();
addEventListener("hashchange", signInFromLink);
try {
  createMap();
} catch (error) {
  explainNoMap(error);
}
if (map) wire();
