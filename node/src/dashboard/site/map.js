// The feeder on a canvas, which stays quick with thousands of buses.

import { h, iconButton, put, whenSized } from "./dom.js";
import { known, least, most } from "./format.js";
import { layOut } from "./layout.js";

const PADDING = 34;
const REACH = 26;
const MOST_ZOOM = 64;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class FeederMap {
  /** `onChoose(bus)` hears of a click or an arrow key; `describe(bus)` gives what to show on hover. */
  constructor(feeder, { onChoose, describe }) {
    Object.assign(this, { feeder, onChoose, describe, ...layOut(feeder) });
    this.view = { zoom: 1, x: 0, y: 0 };
    this.paint = { bus: () => null, line: () => null, marks: [], chosen: null };
    this.readout = h("div", { class: "readout" });
    this.canvas = h("canvas", {
      tabindex: 0,
      role: "application",
      "aria-roledescription": "map",
      "data-key": "map",
      "aria-label": "The feeder. The arrow keys go from bus to bus; plus and minus zoom.",
      onkeydown: (event) => this.key(event),
      onpointerleave: () => put(this.readout),
      onpointerdown: (event) => this.press(event),
      onpointermove: (event) => this.move(event),
      onpointerup: (event) => this.release(event),
      onpointercancel: () => (this.drag = null),
      ondblclick: (event) => this.zoom(2, [event.offsetX, event.offsetY]),
      onwheel: (event) => this.wheel(event),
    });
    const buttons = [["plus", "Zoom in", 2], ["minus", "Zoom out", 1 / 2], ["fit", "Show the whole feeder", 0]];
    const zoom = buttons.map(([icon, label, factor]) =>
      iconButton(icon, label, () => this.zoom(factor), { "data-key": label })
    );
    this.element = h("div", { class: "map" }, this.canvas, h("div", { class: "zoom" }, zoom), this.readout);
  }

  /** Must be called each time that the element is put on the page. */
  mount() {
    whenSized(this.element, (width, height) => this.fit(width, height));
    return this.element;
  }

  /** `bus(n)` and `line(n)` give a colour or null; `marks` are `{ bus, line, colour }`. */
  show(paint) {
    const moved = paint.chosen !== this.paint.chosen;
    this.paint = paint;
    if (moved && this.points && known(paint.chosen)) this.reveal(paint.chosen);
    this.draw();
  }

  fit(width, height) {
    const axis = (n, room) => {
      const values = this.places.map((place) => place[n]);
      const [low, high] = [least(values), most(values)];
      return {
        middle: (low + high) / 2,
        scale: (room - 2 * Math.min(PADDING, width / 14)) / (high - low || Number.MIN_VALUE),
      };
    };
    const [x, y] = [axis(0, width), axis(1, height - 8)];
    const common = Math.min(x.scale, y.scale);
    const [across, up] = this.isDiagram ? [Math.min(x.scale, 220), Math.min(y.scale, 70)] : [common, common];
    this.points = this.places.map((
      at,
    ) => [width / 2 + (at[0] - x.middle) * across, height / 2 - (at[1] - y.middle) * up]);
    Object.assign(this, { width, height });
    this.pan(0, 0);
  }

  at(bus) {
    const { zoom, x, y } = this.view;
    return [this.points[bus][0] * zoom + x, this.points[bus][1] * zoom + y];
  }

  pan(dx, dy) {
    const { zoom, x, y } = this.view;
    const within = (value, room) => Math.min(0, Math.max(room * (1 - zoom), value));
    this.view = { zoom, x: within(x + dx, this.width), y: within(y + dy, this.height) };
    this.canvas.classList.toggle("zoomed", zoom > 1);
    this.draw();
  }

  zoom(factor, about = known(this.paint.chosen) ? this.at(this.paint.chosen) : [this.width / 2, this.height / 2]) {
    const zoom = Math.min(MOST_ZOOM, Math.max(1, this.view.zoom * factor));
    const grown = zoom / this.view.zoom - 1;
    this.view.zoom = zoom;
    this.pan((this.view.x - about[0]) * grown, (this.view.y - about[1]) * grown);
  }

  reveal(bus) {
    const [x, y] = this.at(bus);
    if (x < 0 || y < 0 || x > this.width || y > this.height) this.pan(this.width / 2 - x, this.height / 2 - y);
  }

  /** The bus with the least cost, which is infinite for those that do not count. */
  best(cost) {
    const costs = this.points.map((_, bus) => cost(bus, this.at(bus)));
    const lowest = least(costs);
    return lowest < Infinity ? costs.indexOf(lowest) : null;
  }

  /** Buses with a connection are drawn larger, so they win from a little further off. */
  under({ offsetX, offsetY }) {
    return this.best((bus, [x, y]) => {
      const distance = Math.hypot(x - offsetX, y - offsetY);
      return distance > REACH ? Infinity : distance - (this.isLandmark(bus) ? 7 : 0);
    });
  }

  isLandmark(bus) {
    return this.feeder.buses[bus].connections.length > 0 || bus === this.feeder.supply_bus;
  }

  press(event) {
    this.drag = { x: event.clientX, y: event.clientY, distance: 0 };
    this.canvas.setPointerCapture(event.pointerId);
  }

  move(event) {
    if (this.drag) {
      const [dx, dy] = [event.clientX - this.drag.x, event.clientY - this.drag.y];
      this.drag = { x: event.clientX, y: event.clientY, distance: this.drag.distance + Math.hypot(dx, dy) };
      put(this.readout);
      return this.pan(dx, dy);
    }
    const bus = this.under(event);
    put(this.readout, known(bus) && this.describe(bus));
    const left = Math.max(0, Math.min(event.offsetX + 14, this.width - this.readout.offsetWidth));
    Object.assign(this.readout.style, { left: `${left}px`, top: `${event.offsetY + 16}px` });
  }

  release(event) {
    const bus = this.drag?.distance < 6 ? this.under(event) : null;
    this.drag = null;
    if (known(bus)) this.onChoose(bus);
  }

  /** A plain wheel scrolls the page; a pinch on a touchpad comes with Ctrl. */
  wheel(event) {
    if (!event.ctrlKey) return;
    event.preventDefault();
    this.zoom(2 ** (-Math.sign(event.deltaY) / 4), [event.offsetX, event.offsetY]);
  }

  key(event) {
    const factor = { "+": 2, "=": 2, "-": 1 / 2, 0: 0 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (known(factor)) this.zoom(factor);
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const [[ux, uy], [x0, y0]] = [ARROWS[event.key], this.at(this.paint.chosen ?? 0)];
    const next = this.best((_, [x, y]) => {
      const [ahead, aside] = [(x - x0) * ux + (y - y0) * uy, Math.abs((x - x0) * uy + (y - y0) * ux)];
      return ahead > 4 ? ahead + 2.5 * aside : Infinity;
    });
    if (known(next)) this.onChoose(next);
  }

  trace(pen, line) {
    let [from, to] = this.feeder.lines[line];
    if (this.nodes[from].line === line) [from, to] = [to, from];
    const [start, end] = [this.at(from), this.at(to)];
    pen.beginPath();
    pen.moveTo(...start);
    if (this.isDiagram && this.nodes[to].line === line) pen.lineTo(start[0], end[1]);
    pen.lineTo(...end);
  }

  draw() {
    if (!this.points) return;
    const [{ feeder, paint }, style, pen] = [this, getComputedStyle(this.element), this.canvas.getContext("2d")];
    const colour = (name) => style.getPropertyValue(`--${name}`);
    const [grey, page, ink] = ["grey", "page", "ink"].map(colour);
    Object.assign(this.canvas, { width: this.width * devicePixelRatio, height: this.height * devicePixelRatio });
    pen.scale(devicePixelRatio, devicePixelRatio);
    const room = Math.sqrt((this.width * this.height) / feeder.buses.length) * this.view.zoom;
    const weight = Math.max(0.45, Math.min(1.2, room / 28, (this.width * this.view.zoom) / 540));
    const stroke = (strokeStyle, lineWidth) =>
      Object.assign(pen, { strokeStyle, lineWidth, lineCap: "round", lineJoin: "round" }).stroke();
    const fill = (fillStyle) => Object.assign(pen, { fillStyle }).fill();
    const circle = (bus, radius) => (pen.beginPath(), pen.arc(...this.at(bus), radius, 0, 2 * Math.PI));

    for (const { line, colour: name } of paint.marks.filter((mark) => known(mark.line))) {
      this.trace(pen, line);
      stroke(colour(name), 3.2 * weight + 11);
      stroke(page, 3.2 * weight + 7);
    }
    feeder.lines.forEach((_, line) => (this.trace(pen, line), stroke(paint.line(line) ?? grey, 3.2 * weight)));
    feeder.buses.forEach((it, bus) => {
      if (it.connections.length === 0 && room < 60) return;
      circle(bus, (it.connections.length ? 5.2 : 2.6) * weight);
      if (it.connections.length) stroke(page, 3 * weight);
      fill(paint.bus(bus) ?? grey);
    });
    const label = (bus, words, dy) => {
      Object.assign(pen, {
        font: `600 12px ${style.fontFamily}`,
        textAlign: "center",
        strokeStyle: page,
        lineWidth: 4,
        fillStyle: ink,
      });
      const [[x, y], half] = [this.at(bus), pen.measureText(words).width / 2 + 4];
      const place = x < 0 || x > this.width ? [x, y + dy] : [Math.min(this.width - half, Math.max(half, x)), y + dy];
      pen.strokeText(words, ...place);
      pen.fillText(words, ...place);
    };
    if (known(feeder.supply_bus)) {
      pen.beginPath();
      pen.roundRect(...this.at(feeder.supply_bus).map((value) => value - 7), 14, 14, 3);
      fill(ink);
      label(feeder.supply_bus, "Substation", 28);
    }
    for (const mark of paint.marks.filter((mark) => known(mark.bus))) {
      (circle(mark.bus, 13), stroke(colour(mark.colour), 2));
    }
    if (known(paint.chosen)) {
      circle(paint.chosen, 5.2 * weight + 4);
      stroke(ink, 2);
      const { parent } = this.nodes[paint.chosen];
      const hangsDown = known(parent) && this.at(paint.chosen)[1] > this.at(parent)[1];
      if (paint.chosen !== feeder.supply_bus) {
        label(paint.chosen, feeder.buses[paint.chosen].name, hangsDown ? 26 : -17);
      }
    }
  }
}
