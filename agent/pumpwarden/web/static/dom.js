// Builds elements, and brings the page up to date in place. Text is only ever set as text.

const SVG = new Set(["svg", "g", "path", "rect", "circle", "line", "text"]);
const HANDLERS = ["onclick", "onchange", "oninput", "onsubmit"];

/** `name` is a tag with its classes, such as "p.note". Children that are null or false are left out. */
export function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = SVG.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  const properties = children[0]?.constructor === Object ? children.shift() : {};
  for (const [key, value] of Object.entries(properties)) {
    if (HANDLERS.includes(key)) node[key] = value;
    else if (key === "class") classes.push(value);
    else if (value != null && value !== false) node.setAttribute(key, value === true ? "" : value);
  }
  if (classes.some(Boolean)) node.setAttribute("class", classes.filter(Boolean).join(" "));
  node.append(...present(children));
  return node;
}

const present = (children) => children.flat(Infinity).filter((child) => child != null && child !== false);
const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

/**
 * Changes only what differs, so that focus, selection and a press in progress outlive each refresh.
 * A node is reused only for the same `data-key`: a button never turns into that of another alarm.
 */
export function patch(parent, ...children) {
  const wanted = present(children);
  const keys = new Set(wanted.map(keyOf));
  for (const old of [...parent.childNodes]) if (!keys.has(keyOf(old))) old.remove();
  wanted.forEach((next, at) => {
    const old = parent.childNodes[at];
    if (old && keyOf(old) === keyOf(next)) update(old, next);
    else parent.insertBefore(next, old ?? null);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(old, next) {
  if (old.nodeType === Node.TEXT_NODE) {
    if (old.data !== next.data) old.data = next.data;
    return;
  }
  if (next.hasAttribute("data-plot")) return; // Plotly owns what is inside.
  for (const name of old.getAttributeNames()) if (!next.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of next.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  for (const name of HANDLERS) old[name] = next[name];
  patch(old, ...next.childNodes);
}

/** A row of buttons, of which one is chosen. `options` are [value, label, disabled]. */
export function choice(label, options, chosen, choose) {
  const button = ([value, text, disabled]) =>
    h("button", { "aria-pressed": String(value === chosen), disabled, onclick: () => value === chosen || choose(value) }, text);
  return h("div.choice", { role: "group", "aria-label": label }, options.map(button));
}

export const panel = (key, title, ...children) =>
  h("section.panel", { class: key, "data-key": key }, h("h2", title), ...children);
