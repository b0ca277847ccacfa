// Picks a point, or the corners of a line or an area, by moving the map under a cross.
import { button, buttons, paragraph } from "./dom.js";
import { openSheet } from "./sheet.js";
import { center, map, mark } from "./view.js";

/** @returns {Place} */
const crossPlace = () => /** @type {Place} */ (center().map((degrees) => Number(degrees.toFixed(7))));

/** @param {string} title @param {import("./dom.js").Child[]} children @param {() => void} onEnter @param {() => unknown} [back] */
function start(title, children, onEnter, back) {
  const signal = openSheet(title, children, back);
  const taps = map.on("click", ({ lngLat }) => map.easeTo({ center: lngLat, duration: 200 }));
  map.getCanvas().addEventListener("keydown", ({ key }) => key === "Enter" && onEnter(), { signal });
  document.body.classList.add("placing");
  signal.addEventListener("abort", () => {
    taps.unsubscribe();
    document.body.classList.remove("placing");
  });
  return signal;
}

/** @param {string} title @param {string} advice @param {string} label @param {(place: Place) => void} done @param {() => unknown} [back] */
export function pickPoint(title, advice, label, done, back) {
  const finish = () => done(crossPlace());
  start(title, [paragraph("hint", advice), buttons(button(label, finish, "primary"))], finish, back);
}

/** @param {string} shape @param {(geometry: GeoJSON.Geometry) => void} done @param {() => unknown} [back] */
export function pickGeometry(shape, done, back) {
  const isArea = shape === "polygon";
  if (!isArea && shape !== "linestring") {
    const advice = "Tap the place, or move the map until the cross is on it.";
    return pickPoint("Where is it?", advice, "It is here", (coordinates) => done({ type: "Point", coordinates }), back);
  }
  /** @type {Place[]} */
  const corners = [];
  /** @returns {GeoJSON.Geometry} */
  const geometry = () =>
    isArea && corners.length > 2 ? { type: "Polygon", coordinates: [[...corners, corners[0]]] } : { type: "LineString", coordinates: corners };
  const finish = button("Done", () => done(geometry()));
  const redraw = () => {
    finish.disabled = corners.length < (isArea ? 3 : 2);
    mark([{ type: "MultiPoint", coordinates: corners }, geometry()], signal);
  };
  const add = () => {
    if (String(corners.at(-1)) !== String(crossPlace())) corners.push(crossPlace());
    redraw();
  };
  const undo = () => {
    corners.pop();
    redraw();
  };
  const advice = paragraph("hint", "Put the cross on each corner in turn, and add it.");
  const signal = start(isArea ? "Draw the area" : "Draw the line", [advice, buttons(button("Add corner", add, "primary"), button("Undo", undo), finish)], add, back);
  redraw();
}
