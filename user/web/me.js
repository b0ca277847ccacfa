// Where the user is: from the browser, or placed by hand. Browsers withhold it on plain HTTP.
import { element } from "./dom.js";
import { pickPoint } from "./placing.js";
import { save, saved } from "./saved.js";
import { closeSheet, sheetIsBusy } from "./sheet.js";
import { center, map } from "./view.js";

const CLOSE_ZOOM = 15;
const FIX_PATIENCE_MS = 10000;

/** @type {Place | null} */
let measured = null;
/** @type {import("maplibre-gl").Marker | undefined} */
let marker;
let watch = 0;

export const myPlace = () => measured ?? saved.me;

/** Where distances are measured from. @returns {{place: Place, name: string}} */
export function reference() {
  const place = myPlace();
  return place ? { place, name: "you" } : { place: center(), name: "the middle of the map" };
}

export function showMe() {
  const place = myPlace();
  marker ??= new maplibregl.Marker({ element: element("div", { className: "me", role: "img", ariaLabel: "You are here" }) });
  if (place) marker.setLngLat(place).addTo(map);
}

function goToMe() {
  const place = myPlace();
  if (place) map.easeTo({ center: place, zoom: Math.max(map.getZoom(), CLOSE_ZOOM) });
}

/** @param {() => unknown} next */
export function placeMe(next = closeSheet) {
  pickPoint("Where are you?", "This browser does not give your position. Tap where you are, or move the map until the cross is there.", "I am here", (me) => {
    measured = null;
    save({ me });
    showMe();
    next();
  });
}

export function locate() {
  const byHand = () => {
    goToMe();
    if (!sheetIsBusy()) placeMe();
  };
  if (measured) return goToMe();
  if (!isSecureContext || !navigator.geolocation) return byHand();
  navigator.geolocation.clearWatch(watch);
  watch = navigator.geolocation.watchPosition(
    ({ coords }) => {
      const isFirst = !measured;
      measured = [coords.longitude, coords.latitude];
      showMe();
      if (isFirst) goToMe();
    },
    () => {
      if (measured) return;
      navigator.geolocation.clearWatch(watch);
      byHand();
    },
    { enableHighAccuracy: true, timeout: FIX_PATIENCE_MS },
  );
}
