// Builds elements. Data reaches the document only as text nodes, never as markup.

/** @typedef {Node | string | false | null | undefined} Child */

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {Child[]} children */
export const present = (children) => /** @type {(Node | string)[]} */ (children.filter(Boolean));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, unknown>} properties
 * @param {Child[]} children
 */
export function element(tag, properties = {}, ...children) {
  const made = document.createElement(tag);
  Object.assign(made, properties);
  made.append(...present(children));
  return made;
}

/** @param {string} className @param {Child[]} children */
export const paragraph = (className, ...children) => element("p", { className }, ...children);

/** @param {string} label @param {() => unknown} onclick */
export const button = (label, onclick, className = "") => element("button", { type: "button", className, onclick }, label);

/** @param {Child[]} children */
export const buttons = (...children) => element("div", { className: "buttons" }, ...children);

/** @param {string} label @param {HTMLElement} input */
export const labeled = (label, input) => element("label", { className: "field" }, label, input);

/** @param {string | undefined} color */
export function dot(color) {
  const made = element("i", { className: "dot" });
  if (color) made.style.setProperty("--color", color);
  return made;
}

/** @param {string} title @param {string} detail */
export const twoLines = (title, detail) => element("span", {}, title, element("small", {}, detail));

/** @param {boolean} checked @param {(checked: boolean) => void} change @param {Child[]} children */
export function toggle(checked, change, ...children) {
  const box = element("input", { type: "checkbox", checked, onchange: () => change(box.checked) });
  return element("label", { className: "row" }, ...children, box);
}

/**
 * A form that cannot be sent twice at once. `submit` returns what went wrong, if anything.
 * @param {Child[]} inputs @param {string} label @param {() => Promise<string | void>} submit @param {Child[]} otherButtons
 */
export function form(inputs, label, submit, ...otherButtons) {
  const problem = element("p", { className: "problem", role: "alert" });
  const send = element("button", { className: "primary" }, label);
  const made = element("form", {}, ...inputs, problem, buttons(send, ...otherButtons));
  made.onsubmit = async (event) => {
    event.preventDefault();
    send.disabled = true;
    problem.textContent = "";
    problem.textContent = (await submit()) ?? "";
    send.disabled = false;
    if (problem.textContent) problem.scrollIntoView({ block: "nearest" });
  };
  return made;
}
