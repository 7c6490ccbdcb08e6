// Addresses: everything after the # names a page and its parameters.

export function route() {
  const [, path, query] = location.hash.match(/^#?\/?([^?]*)\??(.*)$/s);
  return { page: path || "today", parameters: Object.fromEntries(new URLSearchParams(query)) };
}

export function address(page, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined && value !== null && value !== "");
  return `#/${page}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}

/** This page with some parameters changed. */
export function here(changes) {
  const { page, parameters } = route();
  return address(page, { ...parameters, ...changes });
}

export function go(target) {
  location.hash = target;
}

/** What the reader has opened or chosen on this page, so that a live update leaves it so. */
export const memory = new Map();
