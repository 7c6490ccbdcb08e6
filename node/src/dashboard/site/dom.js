// Elements are built here and nowhere else. Strings only ever become text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (value === null || value === undefined || value === false) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(element.style, value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  return put(element, children);
}

/** Replaces an element's children. Lists are flattened, and null, false and "" are left out. */
export function put(element, ...children) {
  const parts = document.createDocumentFragment();
  for (const child of children.flat(Infinity)) if (child || child === 0) parts.append(child);
  element.replaceChildren(parts);
  return element;
}

export const h = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Someone's own words, whose writing direction must not spill into ours. */
export const quoted = (text) => h("bdi", null, text);

const ICONS = {
  sun:
    "M12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M12 2.5v2M12 19.5v2M2.5 12h2M19.5 12h2M5.3 5.3l1.4 1.4M17.3 17.3l1.4 1.4M5.3 18.7l1.4-1.4M17.3 6.7l1.4-1.4",
  moon: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5",
  curve: "M3 20h18M3 15h4V9h5V5h4v7h5",
  feeder: "M3 10h4v4H3zM7 12h10M11 12V5h6M13 12v7h4M19 3a2 2 0 1 0 .1 0M19 10a2 2 0 1 0 .1 0M19 17a2 2 0 1 0 .1 0",
  home: "M3 11.5 12 4l9 7.5M5.5 10v10h13V10M10 20v-5h4v5",
  bolt: "M13.5 3 5 13.5h6L10.5 21 19 10.5h-6z",
  book: "M5 3.5h14v17H5zM9 8h6M9 12h6M9 16h3",
  leave: "M10 4H5v16h5M10 12h11M17 8l4 4-4 4",
  left: "M14.5 6l-6 6 6 6",
  right: "M9.5 6l6 6-6 6",
  play: "M8 5v14l11-7z",
  pause: "M8.5 5v14M15.5 5v14",
  plus: "M6 12h12M12 6v12",
  minus: "M6 12h12",
  fit: "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5",
  search: "M10.5 4a6.5 6.5 0 1 0 .1 0M15.5 15.5 20 20",
};

export const icon = (name) =>
  svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));

export const iconButton = (name, label, onclick, attributes) =>
  h(
    "button",
    { type: "button", class: "square", "aria-label": label, title: label, onclick, ...attributes },
    icon(name),
  );

/** Calls `draw` whenever the element gets a new size, until it leaves the page. */
export function whenSized(element, draw) {
  const observer = new ResizeObserver(() => {
    if (!element.isConnected) observer.disconnect();
    else if (element.clientWidth > 0) draw(element.clientWidth, element.clientHeight);
  });
  observer.observe(element);
}
