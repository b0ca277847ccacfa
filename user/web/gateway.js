// Requests to the gateway. Paths are relative, so that they hold behind a proxy.
import { saved } from "./saved.js";

const PATIENCE_MS = 60000;

/**
 * What every request carries, the map's too. Without "omit", a 401 would open the browser's own
 * password dialog.
 * @returns {{headers: Record<string, string>, credentials: "omit"}}
 */
export const signed = (token = saved.token) => ({
  headers: token ? { Authorization: `Bearer ${token}` } : {},
  credentials: "omit",
});

/** @param {string} layer */
export const collection = (layer) => `collections/${encodeURIComponent(layer)}`;

/** @param {string} layer @param {string | number} id */
export const item = (layer, id) => `${collection(layer)}/items/${encodeURIComponent(id)}`;

/** @param {string} path @param {Record<string, unknown>} parameters */
export const withQuery = (path, parameters) =>
  `${path}?${new URLSearchParams(Object.entries(parameters).map(([name, value]) => [name, String(value)]))}`;

/**
 * An id past 2^53 would be rounded to another feature's, so it is kept as its digits.
 * @param {string} text
 */
export const parse = (text) =>
  JSON.parse(text, (key, value, /** @type {{source?: string} | undefined} */ context = undefined) =>
    key === "id" && Number.isInteger(value) && !Number.isSafeInteger(value) ? (context?.source ?? value) : value,
  );

/**
 * Never throws: with no reply, the status is 0.
 * @param {string} path
 * @param {{method?: string, body?: unknown, headers?: Record<string, string>, token?: string, patienceMs?: number}} options
 * @returns {Promise<Answer<any>>}
 */
export async function ask(path, { method, body, headers, token, patienceMs = PATIENCE_MS } = {}) {
  const request = signed(token);
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(), patienceMs);
  Object.assign(request.headers, headers);
  try {
    const reply = await fetch(path, { ...request, method, body: JSON.stringify(body), signal: late.signal });
    const text = await reply.text();
    const parsed = text && reply.headers.get("Content-Type")?.includes("json") ? parse(text) : null;
    if (reply.ok) return { ok: true, status: reply.status, body: parsed, headers: reply.headers };
    return { ok: false, status: reply.status, detail: parsed?.detail ?? `The gateway answered ${reply.status}.` };
  } catch {
    return { ok: false, status: 0, detail: "The gateway does not answer. Check the Wi-Fi, and try again." };
  } finally {
    clearTimeout(timer);
  }
}

/** @param {Layer} layer @param {Record<string, unknown>} parameters @returns {Promise<Answer<Page>>} */
export const askItems = (layer, parameters) => ask(withQuery(`${collection(layer.id)}/items`, parameters));
