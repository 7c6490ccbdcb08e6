// The feeder as a map, at any time of a day.

import { swatch } from "../chart.js";
import { h, icon, iconButton, put, quoted } from "../dom.js";
import { dayOf, dayTitle, known, least, most, number, price, priceUnit, rate, sentence, slot } from "../format.js";
import { FeederMap } from "../map.js";
import { memory } from "../router.js";
import { get } from "../session.js";
import { card, choices, dayPicker, empty, facts, heading, notice, wideFirst } from "../widgets.js";
import { explain, pricesDifferByPlace } from "./price.js";
import { placeOfNow, powerChart } from "./today.js";

const RISING = ["#2f7fd0", "#23ad9c", "#d7b625", "#f08228", "#d62f55"];
const AROUND = ["#d62f55", "#eba326", "#23ad9c", "#2f7fd0", "#8b4fd6"];
const MODES = { price: "Price", voltage: "Voltage", loading: "Loading" };
const TERMINALS = {
  abc: "All",
  a: "Phase a",
  b: "Phase b",
  c: "Phase c",
  "+n": "Positive",
  "n-": "Negative",
  "+-": "Both poles",
};
const CONDUCTORS = { dc_bipolar: ["positive", "neutral", "negative"], ac_three_phase: ["a", "b", "c"] };
/** A narrower range of prices would paint rounding as a difference. */
const LEAST_PRICE_RANGE = 4000;
const PLAY_MS = 220;
const KEPT_FLOWS = 120;

/** An auction's results never change, so what has been fetched can be kept. */
const flows = new Map();
let drawn = null;
let current = null;

const chosenMode = () => memory.get("mode") ?? (pricesDifferByPlace() ? "price" : "loading");

function blend(ramp, share) {
  const place = Math.min(1, Math.max(0, share)) * (ramp.length - 1);
  const first = Math.min(ramp.length - 2, Math.floor(place));
  const channel = (hex, n) => parseInt(hex.slice(1 + 2 * n, 3 + 2 * n), 16);
  const mixed = (n) =>
    channel(ramp[first], n) + (channel(ramp[first + 1], n) - channel(ramp[first], n)) * (place - first);
  return `rgb(${[0, 1, 2].map((n) => Math.round(mixed(n)))})`;
}

async function flowAt({ auction, start }) {
  const key = `${auction} ${start}`;
  if (auction && !flows.has(key)) flows.set(key, await get("flow", { auction, start }));
  if (flows.size > KEPT_FLOWS) flows.delete(flows.keys().next().value);
  return flows.get(key) ?? null;
}

/** The time, bus, colouring and terminal that the reader has chosen are in `memory`. */
class FeederPage {
  constructor(day, feeder) {
    Object.assign(this, { day, flow: null, flowAt: null });
    for (const part of ["frame", "scale", "keys", "terminals", "trouble"]) this[part] = h("div", { class: "slot" });
    this.panel = h("section", { class: "card", id: "why", "aria-live": "polite" });
    this.names = h("datalist", { id: "places" });
    this.clock = h("output");
    const oninput = ({ target }) => this.seek(target.valueAsNumber);
    this.slider = h("input", {
      type: "range",
      min: 0,
      max: day.intervals.length - 1,
      "aria-label": "Time of day",
      "data-key": "time",
      oninput,
    });
    this.player = iconButton("play", "Play the day", () => this.play(!memory.get("playing")), { "data-key": "play" });
    this.timeline = powerChart(day, { height: 150, onChoose: (place) => this.seek(place) });
    this.use(feeder);
    this.seek(memory.get("time") ?? this.firstTime());
    if (memory.get("playing")) this.play(true);
  }

  /** Now; or else when the substation's limit costs most, or failing that the cables lose most. */
  firstTime() {
    const { intervals } = this.day;
    const rent = (it) => Math.max(0, it.local_micro - it.import_micro, it.export_micro - it.local_micro);
    const [busiest] = intervals.filter((it) => it.auction).sort((a, b) =>
      rent(b) - rent(a) || b.losses_mw - a.losses_mw
    );
    const now = placeOfNow(intervals);
    return intervals[now]?.auction ? now : Math.max(0, intervals.indexOf(busiest));
  }

  use(feeder) {
    const hooks = {
      onChoose: (bus) => this.choose("bus", feeder.buses[bus].name),
      describe: (bus) => this.summary(bus),
    };
    if (drawn?.feeder.id !== feeder.id) drawn = new FeederMap(feeder, hooks);
    Object.assign(this, { feeder, map: Object.assign(drawn, hooks, { feeder }) });
    put(this.frame, this.map.mount());
    put(this.names, feeder.buses.flatMap((bus) => bus.connections).map((value) => h("option", { value })));
  }

  choose(what, value) {
    memory.set(what, value);
    this.paint();
  }

  /** One request is under way at a time, so a fast drag skips what it passes. */
  async seek(place) {
    memory.set("time", place);
    const words = slot(this.day.intervals[place].start);
    Object.assign(this.slider, { value: place, ariaValueText: words });
    put(this.clock, words);
    this.timeline.mark(place);
    if (this.isLoading) return;
    this.isLoading = true;
    try {
      const interval = this.day.intervals[place];
      const flow = await flowAt(interval);
      if (flow && flow.network !== this.feeder.id) {
        const then = await get("feeder", { auction: interval.auction });
        if (then && current === this) this.use(then);
      }
      this.flow = flow?.network === this.feeder.id ? flow : null;
      put(this.trouble);
    } catch (error) {
      this.flow = null;
      put(this.trouble, notice(`${sentence(error.message)}.`));
    }
    Object.assign(this, { isLoading: false, flowAt: place });
    if (current !== this) return;
    this.paint();
    if (this.slider.valueAsNumber !== place) await this.seek(this.slider.valueAsNumber);
  }

  play(on) {
    memory.set("playing", on);
    clearInterval(this.timer);
    put(
      Object.assign(this.player, { title: on ? "Pause" : "Play the day", ariaLabel: on ? "Pause" : "Play the day" }),
      icon(on ? "pause" : "play"),
    );
    this.panel.ariaLive = on ? "off" : "polite";
    const next = () => {
      if (!this.slider.isConnected || current !== this) clearInterval(this.timer);
      else if (!this.isLoading) this.seek((this.slider.valueAsNumber + 1) % this.day.intervals.length);
    };
    if (on) this.timer = setInterval(next, PLAY_MS);
  }

  terminal() {
    const offered = Object.keys(TERMINALS).filter((name) => name in this.flow.prices);
    return offered.includes(memory.get("terminal")) ? memory.get("terminal") : offered[0];
  }

  /** Where the design has no locational prices, the supply's holds everywhere. */
  quotes() {
    return this.flow.prices[this.terminal()] ?? this.feeder.buses.map(() => [this.flow.energy_micro, 0, 0, 0, 0]);
  }

  /** The chosen phase or pole, or else the one that is furthest from nominal. */
  voltage(bus) {
    const conductor = { a: 0, b: 1, c: 2, "+n": 0, "n-": 2 }[this.terminal()];
    const counts = (n) => (known(conductor) ? n === conductor : this.feeder.kind !== "dc_bipolar" || n !== 1);
    const sizes = (this.flow.voltage_pu[bus] ?? []).filter((value, n) => known(value) && counts(n)).map(Math.abs);
    return sizes.sort((a, b) => Math.abs(b - 1) - Math.abs(a - 1))[0];
  }

  /** What is painted: a value for each bus or for each line, and the scale that turns it into a colour. */
  colouring() {
    const { feeder, flow } = this;
    const mode = chosenMode();
    if (mode === "price") {
      const byBus = this.quotes().map((quote) => quote?.[0]);
      const low = least(byBus.filter(known));
      const high = Math.max(low + LEAST_PRICE_RANGE, most(byBus.filter(known)));
      return { byBus, low, high, ramp: RISING, title: `Price, ${priceUnit()}`, words: rate };
    }
    if (mode === "voltage") {
      const [byBus, low, high] = [
        feeder.buses.map((_, bus) => this.voltage(bus)),
        feeder.min_voltage_pu,
        feeder.max_voltage_pu,
      ];
      return {
        byBus,
        low,
        high,
        ramp: AROUND,
        title: "Voltage within its limits, p.u.",
        words: (value) => number(value, 3),
      };
    }
    return flow.loading.some(known)
      ? {
        byLine: flow.loading,
        low: 0,
        high: 1,
        ramp: RISING,
        title: "Loading, % of the line's limit",
        words: (value) => number(100 * value),
      }
      : {
        byLine: flow.current_a,
        low: 0,
        high: Math.max(1, most(flow.current_a)),
        ramp: RISING,
        title: "Current, A (no line has a limit)",
        words: number,
      };
  }

  /** The reader's choice, or else the dearest place that has a connection. */
  chosenBus() {
    const named = this.feeder.buses.findIndex((bus) => bus.name === memory.get("bus"));
    if (named >= 0 || !this.flow) return named >= 0 ? named : null;
    const prices = this.quotes().map((
      quote,
      bus,
    ) => (quote && this.feeder.buses[bus].connections.length ? quote[0] : -Infinity));
    const dearest = prices.indexOf(most(prices));
    memory.set("bus", this.feeder.buses[dearest].name);
    return dearest;
  }

  paint() {
    const { feeder, flow, map } = this;
    const chosen = this.chosenBus();
    put(this.panel, this.details(chosen));
    if (!flow) {
      for (const part of [this.scale, this.keys]) put(part);
      return map.show({ bus: () => null, line: () => null, marks: [], chosen });
    }
    const { byBus, byLine, low, high, ramp, title, words } = this.colouring();
    const colour = (value) => (known(value) ? blend(ramp, (value - low) / (high - low)) : null);
    const fed = (line) => feeder.lines[line].find((bus) => map.nodes[bus].line === line) ?? feeder.lines[line][1];
    const marks = [
      ...Object.values(flow.binding).map((it) => ({ ...it, colour: "violet" })),
      ...flow.broken.map((it) => ({ ...it, colour: "red" })),
    ];
    const bus = (n) => colour(byBus ? byBus[n] : byLine[map.nodes[n].line]);
    map.show({ bus, line: (n) => colour(byLine ? byLine[n] : byBus[fed(n)]), marks, chosen });

    const strip = h("div", { class: "ramp", style: { background: `linear-gradient(to right, ${ramp})` } });
    const labels = [low, (low + high) / 2, high].map((value) => h("span", null, words(value)));
    put(this.scale, h("div", { class: "scale" }, title, strip, h("div", { class: "row spread" }, labels)));
    const key = (name, colour, style) => h("span", null, swatch({ colour, style }), name);
    const unlimited = byLine?.some((value) => !known(value)) && key("No limit", "grey");
    put(
      this.keys,
      h(
        "div",
        { class: "legend" },
        key("Connection", "grey", "dot"),
        unlimited,
        key("At its limit", "violet", "ring"),
        flow.broken.length > 0 && key("Beyond it", "red", "ring"),
      ),
    );
    const offered = Object.entries(TERMINALS).filter(([name]) => name in flow.prices);
    if (offered.length > 1 && !this.terminals.hasChildNodes()) {
      put(
        this.terminals,
        choices("Phase or pole", Object.fromEntries(offered), this.terminal(), (name) => this.choose("terminal", name)),
      );
    }
  }

  summary(bus) {
    const [quote, voltage] = this.flow ? [this.quotes()[bus], this.voltage(bus)] : [];
    const row = (name, value) => h("div", null, name, h("b", null, value));
    const { name, connections } = this.feeder.buses[bus];
    return [
      h("b", null, "Bus ", quoted(name)),
      h("div", null, connections.slice(0, 4).join(", ")),
      quote && row("Price", price(quote[0])),
      known(voltage) && row("Voltage", `${number(voltage, 3)} p.u.`),
    ];
  }

  details(bus) {
    const { feeder, flow } = this;
    const when = slot(this.day.intervals[this.flowAt].start);
    const header = (...words) => h("header", null, h("h2", null, "Why this price?"), h("p", null, words));
    if (!flow) return [header(when), empty("No auction has a result for this time.")];
    const [{ name, connections }, quote, line] = [feeder.buses[bus], this.quotes()[bus], this.map.nodes[bus].line];
    const [price, losses, congestion, voltage, cause] = quote ?? [];
    const why = quote
      ? explain({ price, losses, congestion, voltage, cause: flow.binding[cause]?.words })
      : empty("This bus has no price on that phase or pole.");
    const conductor = (value, n) =>
      known(value) && `${CONDUCTORS[feeder.kind]?.[n] ?? ""}\u00a0${number(value, 3)}`.trim();
    const limits = (places) => {
      const all = [...new Set(places.map((it) => sentence(it.words)))];
      return [
        all.slice(0, 3).map((words) => h("div", null, quoted(words))),
        all.length > 3 && `and ${all.length - 3} more`,
      ];
    };
    const reached = Object.values(flow.binding);
    return [
      header("Bus ", quoted(name), `, ${when}`),
      h("div", { class: "stack" }, why),
      facts(
        connections.length > 0 &&
          [
            "Serves",
            connections.slice(0, 12).join(", ") +
            (connections.length > 12 ? ` and ${connections.length - 12} more` : ""),
          ],
        ["Voltage", `${(flow.voltage_pu[bus] ?? []).map(conductor).filter(Boolean).join(", ")} p.u.`],
        known(line) &&
          [
            "Its cable",
            `${number(flow.current_a[line], 1)} A${
              known(flow.loading[line]) ? `, ${number(100 * flow.loading[line])}% of its limit` : ""
            }`,
          ],
        reached.length > 0 && ["At a limit", limits(reached)],
        flow.broken.length > 0 && ["Broken", limits(flow.broken)],
      ),
    ];
  }

  find({ target }) {
    const wanted = target.value.trim();
    const bus = this.feeder.buses.find((it) => it.connections.includes(wanted)) ??
      this.feeder.buses.find((it) => it.name === wanted);
    target.setCustomValidity(bus || !wanted ? "" : "There is no such bus or connection.");
    if (bus) this.choose("bus", bus.name);
    else target.reportValidity();
  }

  element() {
    const modes = choices("Colour by", MODES, chosenMode(), (mode) => this.choose("mode", mode));
    const hint = "Bus or connection";
    const finder = h("input", {
      type: "search",
      class: "finder",
      list: "places",
      placeholder: hint,
      "aria-label": "Find a bus or connection",
      "data-key": "finder",
      onchange: (event) => this.find(event),
    });
    const map = h(
      "section",
      { class: "card" },
      h("div", { class: "row spread" }, modes, this.terminals, finder, this.names),
      this.frame,
      h("div", { class: "row slider" }, this.player, this.slider, this.clock),
      h("div", { class: "row spread" }, this.scale, this.keys),
    );
    const timeline = !this.day.is_island &&
      card("Power at the substation", "Choose a time here, or with the slider", this.timeline);
    return [this.trouble, wideFirst(map, this.panel), timeline];
  }
}

export const feeder = {
  async load(parameters) {
    const day = await get("day", { day: dayOf(parameters) });
    // Readings come often and are not shown here, so they must not cause a redraw.
    for (const interval of day.intervals) delete interval.metered;
    const auction = day.intervals.findLast((it) => it.auction)?.auction;
    return { day, feeder: await get("feeder", { auction }) };
  },

  view({ day, feeder }) {
    const top = heading("The feeder", dayTitle(day.number), dayPicker(day.number));
    if (!feeder) {
      return [
        top,
        card(
          "No network",
          null,
          empty("The grid operator has registered no network, so the community counts as one lossless bus."),
        ),
      ];
    }
    current = new FeederPage(day, feeder);
    return [top, current.element()];
  },

  repaint: () => drawn?.draw(),
};
