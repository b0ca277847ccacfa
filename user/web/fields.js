// An input for each type of field in a layer's schema.
import { element } from "./dom.js";
import { asText, spoken } from "./words.js";

/** @typedef {{input: HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement, read: () => unknown}} Control */

/** @param {[string, unknown][]} options @param {unknown} value @returns {Control} */
function menu(options, value) {
  const input = element("select", {}, element("option", {}, "Not said"), ...options.map(([label]) => element("option", {}, label)));
  input.selectedIndex = 1 + options.findIndex(([, each]) => each === value);
  return { input, read: () => options[input.selectedIndex - 1]?.[1] ?? null };
}

/** @param {Partial<HTMLInputElement>} properties @param {(text: string) => unknown} convert @returns {Control} */
function box(properties, convert) {
  const input = element("input", properties);
  return { input, read: () => (input.value ? convert(input.value) : null) };
}

/** As `datetime-local` wants it: in the phone's zone, to the minute. @param {string} text */
function localTime(text) {
  const time = new Date(text);
  return Number.isNaN(time.getTime()) ? "" : new Date(time.getTime() - time.getTimezoneOffset() * 60000).toISOString().slice(0, 16);
}

/** Null for a field, or a value, that no form can hold. @param {Field} field @param {unknown} value @returns {Control | null} */
export function controlFor({ type, format, enum: choices }, value) {
  const text = value === null || value === undefined ? "" : asText(value);
  if (type === "array" || type === "object" || (value && typeof value === "object")) return null;
  if (choices) return menu(choices.map((choice) => [spoken(choice), choice]), value);
  if (type === "boolean") return menu([["Yes", true], ["No", false]], value);
  if (type === "integer" || type === "number") return box({ type: "number", step: type === "integer" ? "1" : "any", value: text }, Number);
  if (format === "date") return box({ type: "date", value: text.slice(0, 10) }, String);
  if (format === "date-time") return box({ type: "datetime-local", value: localTime(text) }, (local) => new Date(local).toISOString().replace(".000", ""));
  const input = element("textarea", { rows: text.length > 40 ? 3 : 1, value: text });
  return { input, read: () => input.value.trim() || null };
}
