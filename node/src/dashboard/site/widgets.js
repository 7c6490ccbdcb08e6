// The parts that pages are made of.

import { h, icon, iconButton, put, quoted } from "./dom.js";
import { isoDate, number, stamp } from "./format.js";
import { address, go, here, memory } from "./router.js";
import { session } from "./session.js";

export const heading = (title, subtitle, ...tools) =>
  h("div", { class: "heading" }, h("div", null, h("h1", null, title), subtitle && h("p", null, subtitle)), tools);

export const card = (title, subtitle, ...body) =>
  h("section", { class: "card" }, h("header", null, h("h2", null, title), subtitle && h("p", null, subtitle)), body);

export const columns = (...cards) => h("div", { class: "columns" }, cards);
export const wideFirst = (...cards) => h("div", { class: "columns wide-first" }, cards);
export const empty = (...words) => h("p", { class: "empty" }, words);
export const notice = (...words) => h("p", { class: "notice" }, words);
export const badge = (words, tone = "") => h("span", { class: `badge ${tone}` }, words);
export const link = (words, page, parameters) => h("a", { href: address(page, parameters) }, words);
export const hash = (digits) => h("code", { title: digits }, `${digits.slice(0, 10)}…`);
export const time = (ms) => h("time", { datetime: new Date(ms).toISOString() }, stamp(ms));
export const blockLink = (height) => (height ? link(number(height), "block", { height }) : "genesis");
export const percent = (share) => `${100 * Math.min(1, Math.max(0, share))}%`;

/** An account's id, as a link if the reader may open its page. */
export function accountLink(account, day) {
  const opens = !account.startsWith("@") && (session.sees.books || account === session.account.id);
  return opens ? link(account, "member", { account, day }) : quoted(account);
}

export const tiles = (...all) => h("dl", { class: "tiles" }, all);

/** One figure. A null value shows as a dash; `share` adds a gauge. */
export function tile({ name, value, unit, note, share, colour = "green", tone = "" }) {
  const gauge = Number.isFinite(share) &&
    h("dd", { class: `gauge ${colour}` }, h("div", { style: { width: percent(share) } }));
  const figure = value === null ? "–" : [value, unit && h("small", null, unit)];
  const parts = [h("dt", null, name), h("dd", { class: "value" }, figure), gauge, h("dd", { class: "note" }, note)];
  return h("div", { class: `card tile ${tone}` }, parts);
}

export const facts = (...pairs) =>
  h(
    "dl",
    { class: "facts" },
    pairs.filter(Boolean).map(([name, value]) => [h("dt", null, name), h("dd", null, value)]),
  );

/** Bars on one scale. Each has a name, text and colour, and runs from `from` (or zero) to `to`. */
export function bars(all) {
  const ends = all.flatMap((bar) => [bar.from ?? 0, bar.to]);
  const low = Math.min(0, ...ends);
  const range = Math.max(0, ...ends) - low || 1;
  const row = ({ name, text, colour, from = 0, to, isSum }) => {
    const style = { left: percent((Math.min(from, to) - low) / range), width: percent(Math.abs(to - from) / range) };
    const track = h("dd", { class: `track ${colour}` }, h("div", { style }));
    return h("div", { class: isSum && "sum" }, h("dt", null, name), h("dd", null, text), track);
  };
  return h("dl", { class: "bars" }, all.map(row));
}

/**
 * A table that shows its rows a few at a time. A heading that starts with ">" is of numbers, and one that ends in "?"
 * is left out on phones. `cells` makes a row's cells, so only the rows on show are ever built.
 */
export function table({ name, headings, rows, cells, foot, none, first = 8, marked }) {
  if (rows.length === 0) return empty(none);
  const classes = headings.map((it) => `${it.startsWith(">") ? "number" : ""} ${it.endsWith("?") ? "optional" : ""}`);
  const line = (values, mark) =>
    h("tr", { class: mark && "marked" }, values.map((it, n) => h("td", { class: classes[n] }, it)));
  const head = headings.map((it, n) => h("th", { scope: "col", class: classes[n] }, it.replace(/^>|\?$/g, "")));
  const body = h("tbody");
  const whole = h(
    "table",
    { "aria-label": name },
    h("thead", null, h("tr", null, head)),
    body,
    foot && h("tfoot", null, line(foot)),
  );
  const show = (shown) => {
    memory.set(name, shown);
    put(body, rows.slice(0, shown).map((row) => line(cells(row), marked?.(row))));
    more.hidden = shown >= rows.length;
    put(more, `Show more (${number(rows.length - shown)} left)`);
  };
  const more = h("button", { type: "button", "data-key": name, onclick: () => show(memory.get(name) + 50) });
  show(memory.get(name) ?? first);
  return h("div", { class: "table" }, h("div", { class: "scroller" }, whole), more);
}

/** Content that is built when it is first opened. */
export function disclosure(key, summary, content) {
  const details = h("details", { open: memory.get(key) === true }, h("summary", { "data-key": key }, summary));
  const build = () => {
    memory.set(key, details.open);
    if (details.open && details.children.length === 1) details.append(content());
  };
  details.addEventListener("toggle", build);
  build();
  return details;
}

/** Buttons of which one is pressed. `options` maps values to their words. */
export function choices(name, options, chosen, choose) {
  const buttons = Object.entries(options).map(([value, words]) => {
    const onclick = (event) => {
      for (const button of buttons) button.setAttribute("aria-pressed", button === event.currentTarget);
      choose(value);
    };
    return h("button", {
      type: "button",
      "aria-pressed": String(value === chosen),
      "data-key": `${name} ${value}`,
      onclick,
    }, words);
  });
  return h("div", { class: "choices", role: "group", "aria-label": name }, buttons);
}

export function dayPicker(day) {
  const to = (other) => go(here({ day: other === session.today ? null : isoDate(other) }));
  const onchange = ({ target }) => target.value && target.validity.valid && to(target.valueAsNumber / 86400000);
  const limits = { min: "1971-01-01", max: "2199-12-31" };
  return h(
    "div",
    { class: "row" },
    iconButton("left", "The day before", () => to(day - 1), { "data-key": "earlier" }),
    h("input", { type: "date", value: isoDate(day), ...limits, "aria-label": "Day", "data-key": "day", onchange }),
    iconButton("right", "The day after", () => to(day + 1), { "data-key": "later" }),
    h("button", { type: "button", disabled: day === session.today, onclick: () => to(session.today) }, "Today"),
  );
}

export function searchBox(text = "") {
  const hint = "Block, auction, account or hash";
  const input = h("input", {
    type: "search",
    value: text,
    placeholder: hint,
    maxlength: 80,
    "aria-label": `Search: ${hint}`,
    "data-key": "search",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    if (input.value.trim()) go(address("search", { for: input.value.trim() }));
  };
  const submit = h("button", { class: "square", "aria-label": "Search" }, icon("search"));
  return h("form", { class: "row search", role: "search", onsubmit }, input, submit);
}
