// Signing in: a token arrives in a link, or is pasted, and stays in this browser.
import { element, form, labeled, paragraph } from "./dom.js";
import { save, saved } from "./saved.js";
import { openSheet } from "./sheet.js";

/** Only these characters can go in a header. @param {string} text a token, or a link with one */
const tokenIn = (text) => /^(?:.*#token=)?([\w.~+/=-]{16,512})$/.exec(text.trim())?.[1];

/** Takes the token out of the address, so that it is not bookmarked or passed on with a view. */
export function takeTokenFromAddress() {
  if (!location.hash.startsWith("#token=")) return false;
  const token = tokenIn(location.hash);
  history.replaceState(null, "", location.pathname);
  if (token) save({ token });
  return Boolean(token);
}

/**
 * @param {string} reason @param {string} [refusal] what the gateway said of the present token
 * @param {() => unknown} next
 */
export function showSignIn(reason, refusal, next = () => location.reload()) {
  const input = element("input", { type: "password", required: true, autocomplete: "off" });
  openSheet("Sign in", [
    paragraph("", `${reason} Scan the QR code that you were given with your camera, or open your link.`),
    saved.token && refusal && paragraph("problem", refusal),
    form([labeled("Or paste the link or the token here", input)], "Sign in", async () => {
      const token = tokenIn(input.value);
      if (!token) return "That is neither a sign-in link nor a token.";
      save({ token });
      next();
    }),
  ]);
}

export function signOut() {
  save({ token: "", edits: [] });
  location.reload();
}
