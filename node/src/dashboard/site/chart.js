// A chart of values that each hold for one interval. Pointer, finger and arrow keys read it out.

import { h, put, svg, whenSized } from "./dom.js";
import { clock, dateOf, known, least, most, now, number, shortDate, slot, step, wall, zone } from "./format.js";
import { memory } from "./router.js";

const MARGIN = { top: 24, right: 6, bottom: 38 };
const HOUR = 3600;
/** A value may pass the outermost tick by this share of a gap, so that a hair does not cost a whole tick. */
const OVERHANG = 0.05;

/** Round values that cover a range, and the decimals that they need. */
function ticks(low, high, wanted) {
  if (high - low < 1e-9) high = low + 1;
  const rough = (0.98 * (high - low)) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const gap = power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const [first, last] = [Math.floor(low / gap + OVERHANG), Math.ceil(high / gap - OVERHANG)];
  const values = Array.from({ length: last - first + 1 }, (_, n) => (first + n) * gap);
  return { values, digits: Math.max(0, -Math.floor(Math.log10(gap) + 1e-9)) };
}

/** Steps through each run of known values; with a `base`, closed down to it. */
function steps(values, x, y, base) {
  let path = "";
  values.forEach((value, n) => {
    if (!known(value)) return;
    if (!known(values[n - 1])) path += `M${x(n)} ${base ?? y(value)}`;
    path += `V${y(value)}H${x(n + 1)}`;
    if (known(base) && !known(values[n + 1])) path += `V${base}Z`;
  });
  return path;
}

function timeAxis(starts, x, width, bottom) {
  const [first, end] = [starts[0], starts.at(-1) + step()];
  const gaps = [HOUR / 4, HOUR, 2 * HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR];
  const gap = gaps.find((it) => it >= step() && (it / (end - first)) * width >= 52) ?? 24 * HOUR;
  const labels = [...starts, end].map((time, n) => {
    if (wall(time) % gap >= step()) return null;
    const anchor = n === starts.length ? "end" : "middle";
    return svg("text", { x: x(n), y: bottom + 16, "text-anchor": anchor }, clock(time));
  });
  const dates = [...new Set([first, end - 1].map((time) => shortDate(dateOf(time))))].join(" to ");
  const title = svg(
    "text",
    { x: x(starts.length / 2), y: bottom + 33, "text-anchor": "middle", class: "axis-x" },
    `Time, ${dates} (${zone()})`,
  );
  return [labels, title];
}

function nowMark(starts, x, bottom) {
  const place = (now() - starts[0]) / step();
  if (place <= 0 || place >= starts.length) return null;
  const line = svg("line", { class: "now", x1: x(place), x2: x(place), y1: MARGIN.top, y2: bottom });
  return [
    line,
    place > starts.length / 8 && svg("text", { x: x(place), y: MARGIN.top - 5, "text-anchor": "middle" }, "now"),
  ];
}

function draw({ starts, series, unit }, width, height) {
  const values = series.filter((it) => !it.offScale).flatMap((it) => it.values).filter(known);
  const scale = ticks(Math.min(0, least(values)), Math.max(0, most(values)), height > 200 ? 6 : 3);
  const labels = scale.values.map((value) => number(value, scale.digits));
  const [left, bottom] = [12 + 7 * most(labels.map((label) => label.length)), height - MARGIN.bottom];
  const [low, high, across] = [scale.values[0], scale.values.at(-1), width - left - MARGIN.right];
  const x = (n) => +(left + (across * n) / starts.length).toFixed(1);
  const y = (value) => +(bottom - ((bottom - MARGIN.top) * (value - low)) / (high - low)).toFixed(1);
  const grid = scale.values.map((value, n) => [
    svg("line", { class: value === 0 ? "zero" : "grid", x1: left, x2: left + across, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 7, y: y(value) + 4, "text-anchor": "end" }, labels[n]),
  ]);
  const marks = series.filter((it) => !it.offScale).map(({ values, colour, style = "" }) => [
    style === "area" && svg("path", { class: `fill ${colour}`, d: steps(values, x, y, y(0)) }),
    svg("path", { class: `line ${colour} ${style}`, d: steps(values, x, y) }),
  ]);
  const band = (name, width) =>
    svg("rect", { class: name, y: MARGIN.top, height: bottom - MARGIN.top, width, visibility: "hidden" });
  const [cursor, chosen] = [band("cursor", Math.max(2, across / starts.length)), band("chosen", 2)];
  const parts = [svg("text", { class: "unit", x: 0, y: 11 }, unit), grid, timeAxis(starts, x, across, bottom), marks];
  const picture = svg(
    "svg",
    { width, height, "aria-hidden": "true" },
    parts,
    nowMark(starts, x, bottom),
    cursor,
    chosen,
  );
  return { picture, cursor, chosen, x, placeAt: (pixel) => Math.floor(((pixel - left) / across) * starts.length) };
}

export const swatch = ({ colour, style = "" }) => h("span", { class: `swatch ${colour} ${style}` });

/**
 * `series` are `{ name, legend, values, colour, style, offScale }`, with a value or null for each of `starts`.
 * A style is "area", "bold", "dashed" or "dotted". With `onChoose`, an interval can be picked, which `mark(n)` shows.
 */
export function chart({ name, starts, series: all, unit, digits, height = 250, onChoose }) {
  const series = all.filter((it) => it && it.values.some(known));
  if (series.length === 0) {
    return Object.assign(h("p", { class: "empty" }, "There is nothing to show for this day."), { mark() {} });
  }
  const readout = h("div", { class: "readout", "aria-live": "polite" });
  let [drawing, place, marked] = [null, null, null];

  const within = (n) => Math.min(starts.length - 1, Math.max(0, n));
  const show = (band, n) => {
    band.setAttribute("visibility", known(n) ? "visible" : "hidden");
    band.setAttribute("x", drawing.x((n ?? 0) + 0.5) - band.getAttribute("width") / 2);
  };
  const read = (n) => {
    if (!drawing) return;
    place = n;
    memory.set(name, n ?? memory.get(name));
    show(drawing.cursor, n);
    if (!known(n)) return put(readout);
    const row = (it) =>
      h("div", null, h("span", null, swatch(it), it.name), h("b", null, `${number(it.values[n], digits)} ${unit}`));
    put(readout, h("b", null, slot(starts[n])), series.filter((it) => known(it.values[n])).map(row));
    const [at, size] = [drawing.x(n + 0.5), readout.offsetWidth];
    const left = n < starts.length / 2 ? Math.min(at + 14, plot.clientWidth - size) : Math.max(0, at - 14 - size);
    Object.assign(readout.style, { left: `${left}px`, top: `${MARGIN.top}px` });
  };
  const pointed = (event) =>
    drawing && read(within(drawing.placeAt(event.clientX - plot.getBoundingClientRect().left)));
  const onkeydown = (event) => {
    const hour = Math.max(1, HOUR / step());
    const moves = { ArrowLeft: -1, ArrowRight: 1, PageUp: -hour, PageDown: hour, Home: -Infinity, End: Infinity };
    if (event.key === "Escape") read(null);
    if (!(event.key in moves)) return;
    event.preventDefault();
    read(within((place ?? marked ?? 0) + moves[event.key]));
    onChoose?.(place);
  };
  const plot = h("div", {
    class: "plot",
    style: { height: `${height}px` },
    tabindex: 0,
    role: "application",
    "data-key": name,
    "aria-roledescription": "chart",
    "aria-label": `${name}, in ${unit}. The arrow keys read each interval.`,
    onkeydown,
    onpointermove: pointed,
    onpointerdown: pointed,
    onclick: () => known(place) && onChoose?.(place),
    onpointerleave: (event) => event.pointerType === "mouse" && read(null),
    onfocus: () => read(place ?? marked ?? memory.get(name) ?? 0),
    onblur: () => read(null),
  });
  whenSized(plot, (width) => {
    drawing = draw({ starts, series, unit }, width, height);
    put(plot, drawing.picture, readout);
    show(drawing.chosen, marked);
    if (plot === document.activeElement) read(within(memory.get(name) ?? 0));
  });
  const entries = new Map(series.map((it) => [`${it.legend ?? it.name}${it.offScale ? " (off the scale)" : ""}`, it]));
  const legend = h(
    "figcaption",
    { class: "legend" },
    [...entries].map(([words, it]) => h("span", null, swatch(it), words)),
  );
  const mark = (n) => {
    marked = n;
    if (drawing) show(drawing.chosen, n);
  };
  return Object.assign(h("figure", { class: "chart" }, plot, legend), { mark });
}
