// The community's day: prices, the substation, and how much energy stayed local.

import { chart } from "../chart.js";
import { h } from "../dom.js";
import {
  clock,
  count,
  dayOf,
  dayTitle,
  energy,
  isoDate,
  known,
  kw,
  kwh,
  least,
  most,
  now,
  number,
  priceUnit,
  rate,
  size,
  step,
  sum,
  whole,
} from "../format.js";
import { get, session } from "../session.js";
import { bars, card, columns, dayPicker, empty, facts, heading, link, notice, tile, tiles } from "../widgets.js";

/** A limit this many times the greatest flow would flatten the chart. */
const FAR_LIMIT = 4;

export const placeOfNow = (intervals) => intervals.findIndex(({ start }) => start <= now() && now() < start + step());

export function powerChart({ intervals }, options) {
  const column = (pick) => intervals.map((it) => (known(it.supply_mw) ? whole(pick(it)) : null));
  const flow = Math.max(0, most(intervals.map((it) => Math.abs(it.supply_mw ?? 0))));
  const limit = (name, key, sign) => {
    const limits = intervals.map((it) => it[key]).filter(known);
    const offScale = flow > 0 && least(limits) > FAR_LIMIT * flow;
    const values = intervals.map((it) => (known(it[key]) ? sign * whole(it[key]) : null));
    const legend = offScale ? `${name}, ${kw(least(limits))}` : "Limit";
    return { name, legend, values, colour: "red", style: "dashed", offScale };
  };
  const metered = intervals.map(({ metered }) =>
    metered && (((metered.import_wh - metered.export_wh) / 1e3) * 3600) / step()
  );
  const series = [
    {
      name: "Import",
      values: column((it) => (it.supply_mw >= 0 ? it.supply_mw : null)),
      colour: "blue",
      style: "area",
    },
    {
      name: "Export",
      values: column((it) => (it.supply_mw < 0 ? it.supply_mw : null)),
      colour: "amber",
      style: "area",
    },
    options?.metered && { name: "Members' meters", values: metered, colour: "ink", style: "dotted" },
    limit("Import limit", "import_limit_mw", 1),
    limit("Export limit", "export_limit_mw", -1),
  ];
  return chart({
    name: "Power at the substation",
    starts: intervals.map((it) => it.start),
    series,
    unit: "kW",
    digits: 1,
    ...options,
  });
}

export function priceSeries({ intervals, is_island }) {
  const column = (key) => intervals.map((it) => whole(it[key]));
  return is_island ? [] : [
    { name: "Supplier charges", values: column("import_micro"), colour: "blue" },
    { name: "Supplier pays", values: column("export_micro"), colour: "amber" },
  ];
}

function totals({ intervals }) {
  const over = (pick) => energy(sum(intervals, pick));
  const meters = (pick) => 1e3 * sum(intervals, (it) => it.metered && pick(it.metered));
  return {
    imported: over((it) => Math.max(0, it.supply_mw)),
    exported: over((it) => Math.max(0, -it.supply_mw)),
    traded: over((it) => it.traded_mw),
    lost: over((it) => it.losses_mw),
    fedIn: meters((it) => it.export_wh),
    absorbed: meters((it) => Math.min(it.import_wh, it.export_wh)),
  };
}

function priceTile({ intervals, is_island }) {
  const current = intervals[placeOfNow(intervals)];
  const cleared = known(current?.local_micro) ? [current] : intervals.filter((it) => known(it.local_micro));
  const mean = (key) => rate(sum(cleared, (it) => it[key]) / cleared.length);
  const name = cleared[0] && cleared[0] === current ? "Local price now" : "Local price, on average";
  if (cleared.length === 0) return tile({ name, value: null, note: "No auction has a result" });
  const note = is_island
    ? "On an island, with no supplier"
    : `Supplier: charges ${mean("import_micro")}, pays ${mean("export_micro")}`;
  return tile({ name, value: mean("local_micro"), unit: priceUnit(), note });
}

/** The meters tell best; those who may not read them see what the market kept. */
function localTile({ traded, exported, fedIn, absorbed }) {
  const [kept, all, source] = fedIn > 0
    ? [absorbed, fedIn, "fed in, by the meters"]
    : [traded, traded + exported, "on sale, by the auctions"];
  const name = "Energy kept local";
  if (all === 0) return tile({ name, value: null, note: "No member sold any" });
  return tile({
    name,
    value: number((100 * kept) / all),
    unit: "%",
    share: kept / all,
    note: `${size(kept)} of ${kwh(all)} ${source}`,
  });
}

export function peakTile(intervals, name, sign, key, colour) {
  const flows = intervals.map((it) => sign * (it.supply_mw ?? 0));
  const [peak, at] = [most(flows), intervals[flows.indexOf(most(flows))]];
  if (peak <= 0) {
    return tile({
      name,
      value: intervals.some((it) => it.auction) ? "0" : null,
      unit: "kW",
      note: "None on this day",
    });
  }
  const share = at[key] > 0 ? peak / at[key] : undefined;
  const isOver = known(at[key]) && peak > at[key] + 1e3;
  const note = `At ${clock(at.start)}${known(share) ? `, ${number(100 * share)}% of the ${kw(at[key])} limit` : ""}`;
  return tile({
    name,
    value: size(peak),
    unit: "kW",
    share,
    note,
    colour: isOver ? "red" : colour,
    tone: isOver ? "bad" : "",
  });
}

export function notices(day) {
  const broken = new Set(day.violations.map(([start]) => start)).size;
  const where = session.sees.grid && [" ", link("See where", "operator", { day: isoDate(day.number) })];
  return [
    broken > 0 && notice(`The plan breaks a limit of the network in ${count(broken, "interval")}.`, where),
    day.gave_up.length > 0 &&
    notice(`No result was found for auction ${day.gave_up.join(", ")}, so nothing traded in it.`),
  ];
}

function balance(day, sums) {
  const bar = (name, to, colour) => ({ name, to, colour, text: kwh(to) });
  const auctions = [...new Set(day.intervals.map((it) => it.auction).filter(known))];
  const prices = day.intervals.filter((it) => known(it.local_micro));
  const extreme = (pick) => {
    const at = prices.find((it) => it.local_micro === pick(prices.map((other) => other.local_micro)));
    return `${rate(at.local_micro)} ${priceUnit()} at ${clock(at.start)}`;
  };
  return [
    bars([
      bar("From neighbour to neighbour", sums.traded, "green"),
      !day.is_island && bar("Imported from the wider grid", sums.imported, "blue"),
      !day.is_island && bar("Exported to the wider grid", sums.exported, "amber"),
      bar("Lost in the cables", sums.lost, "grey"),
    ].filter(Boolean)),
    facts(
      ["Cheapest", extreme(least)],
      ["Dearest", extreme(most)],
      ["Last auction", link(`Number ${most(auctions)}`, "auction", { number: most(auctions) })],
    ),
  ];
}

export const today = {
  followsClock: true,

  async load(parameters) {
    const day = await get("day", { day: dayOf(parameters) });
    return { day, now: placeOfNow(day.intervals) };
  },

  view({ day }) {
    const { intervals } = day;
    const [sums, starts, hasResult] = [
      totals(day),
      intervals.map((it) => it.start),
      intervals.some((it) => it.auction),
    ];
    const local = {
      name: "Local price",
      values: intervals.map((it) => whole(it.local_micro)),
      colour: "green",
      style: "bold",
    };
    const traded = {
      name: "Traded between members",
      values: intervals.map((it) => it.auction && whole(it.traded_mw)),
      colour: "green",
      style: "area",
    };
    const waiting = () => empty("No auction has a result for this day.");
    const name = { [-1]: "Yesterday", 0: "Today", 1: "Tomorrow" }[day.number - session.today] ?? "The day";
    return [
      heading(`${name} in the community`, dayTitle(day.number), dayPicker(day.number)),
      notices(day),
      tiles(
        priceTile(day),
        localTile(sums),
        peakTile(intervals, "Highest import", 1, "import_limit_mw", "blue"),
        peakTile(intervals, "Highest export", -1, "export_limit_mw", "amber"),
      ),
      columns(
        card(
          "Local and wholesale prices",
          "The local price at the substation, beside the supplier's two",
          chart({ name: "Prices", starts, series: [...priceSeries(day), local], unit: priceUnit(), digits: 3 }),
        ),
        card(
          "Import and export",
          "Power through the substation, against its limits",
          day.is_island
            ? empty("This community is an island, with no link to the wider grid.")
            : powerChart(day, { metered: true }),
        ),
        card(
          "Between neighbours",
          "Power that one member sold to another",
          hasResult
            ? chart({ name: "Local trade", starts, series: [traded], unit: "kW", digits: 1, height: 230 })
            : waiting(),
        ),
        card(
          "The day's energy",
          "As the auctions planned it",
          hasResult ? h("div", { class: "stack" }, balance(day, sums)) : waiting(),
        ),
      ),
    ];
  },
};
