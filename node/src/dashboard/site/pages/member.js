// One account's day: what it ordered, traded, metered and paid.

import { chart } from "../chart.js";
import { h, put, quoted } from "../dom.js";
import {
  cents,
  currency,
  dayOf,
  dayTitle,
  energy,
  known,
  kwh,
  money,
  most,
  priceUnit,
  rate,
  size,
  slot,
  span,
  step,
  sum,
  whole,
} from "../format.js";
import { memory } from "../router.js";
import { get, session } from "../session.js";
import {
  badge,
  card,
  columns,
  dayPicker,
  disclosure,
  empty,
  heading,
  table,
  tile,
  tiles,
  wideFirst,
} from "../widgets.js";
import { BOOKS, DIRECTIONS, flexWords, given, orderWords, status, terms } from "../words.js";
import { costs, dayLines, moneyCard, statementsCard } from "./bills.js";
import { explain } from "./price.js";
import { priceSeries } from "./today.js";

const STATEMENTS = 120;

/** The day's trades, and for each interval the price of the last auction that the member traded in. */
function unpack(fills, starts) {
  const [trades, quotes] = [[], starts.map(() => null)];
  const placeOf = (fill, n) => (fill.start - starts[0]) / step() + n;
  for (const fill of fills) {
    for (const trade of fill.trades) {
      const [n, place] = [trade.interval, placeOf(fill, trade.interval)];
      if (!(place in starts)) continue;
      trades.push({ ...trade, start: starts[place], order: fill.order });
      const [losses, congestion, voltage] = [fill.losses_micro, fill.congestion_micro, fill.voltage_micro].map((part) =>
        part[n] ?? 0
      );
      quotes[place] = {
        price: fill.price_micro[n],
        losses,
        congestion,
        voltage,
        cause: fill.limits[fill.cause[n] - 1],
      };
    }
  }
  return { trades: trades.sort((a, b) => a.start - b.start), quotes };
}

function figures({ state, intervals }, lines, trades) {
  const [balance, cost] = [state.balance.balance_micro, sum(lines, (line) => line.cost)];
  const metered = (sign) => 1e3 * sum(intervals, (it) => Math.max(0, sign * it.metered_wh));
  const [read, moved] = [
    intervals.filter((it) => known(it.metered_wh)).length,
    (list) => energy(sum(list, (it) => Math.abs(it.power_mw))),
  ];
  const others = trades.filter((it) => it.counterparty !== state.account.id);
  const [local, all] = [moved(others.filter((it) => !it.counterparty.startsWith("@"))), moved(others)];
  const spansTwoDates = new Set(lines.map((line) => line.date).filter(known)).size > 1;
  const standing = ["Owed to the community", "Nothing is owed", "Owed by the community"][Math.sign(balance) + 1];
  return tiles(
    tile({
      name: "Balance",
      value: cents(balance),
      unit: currency(),
      note: `${standing}. Credit limit ${money(state.account.credit_limit_micro)}`,
    }),
    tile({
      name: cost < 0 ? "Earned on this day" : "Cost of this day",
      value: cents(Math.abs(cost)),
      unit: currency(),
      note: spansTwoDates ? "With both dates' meters, before VAT" : "So far, before VAT",
    }),
    tile({
      name: "Drawn, by the meter",
      value: read ? size(metered(1)) : null,
      unit: "kWh",
      note: read ? `And ${kwh(metered(-1))} fed in${read < intervals.length ? ", so far" : ""}` : "No readings yet",
    }),
    tile({
      name: "Traded with neighbours",
      value: size(local),
      unit: "kWh",
      share: local / all,
      note: `Of ${kwh(all)} bought and sold`,
    }),
  );
}

function meterChart({ intervals, activations }, starts) {
  const flex = starts.map((start) => sum(activations, (it) => it.power_mw[(start - it.start) / step()]));
  const metered = (provisional) =>
    intervals.map((
      it,
    ) => (known(it.metered_wh) && it.provisional === provisional ? (it.metered_wh * 3.6) / step() : null));
  const series = [
    { name: "Traded", values: intervals.map((it) => whole(it.traded_mw)), colour: "green", style: "area" },
    flex.some(Boolean) &&
    {
      name: "Flex activated",
      values: flex.map((power) => (power ? whole(power) : null)),
      colour: "violet",
      style: "area",
    },
    { name: "Metered", values: metered(false), colour: "blue", style: "bold" },
    { name: "Metered, provisional", values: metered(true), colour: "blue", style: "dashed" },
  ];
  return chart({ name: "Metered against traded", starts, series, unit: "kW", digits: 2 });
}

function priceCards(day, quotes, starts) {
  const own = {
    name: "Price at this connection",
    values: quotes.map((it) => whole(it?.price)),
    colour: "green",
    style: "bold",
  };
  const panel = h("section", { class: "card", id: "why", "aria-live": "polite" });
  const choose = (place) => {
    memory.set("time", place);
    prices.mark(place);
    const header = h("header", null, h("h2", null, "Why this price?"), h("p", null, slot(starts[place])));
    put(
      panel,
      header,
      quotes[place]
        ? h("div", { class: "stack" }, explain(quotes[place]))
        : empty("Nothing was traded in this interval."),
    );
  };
  const prices = chart({
    name: "Prices",
    starts,
    series: [...priceSeries(day), own],
    unit: priceUnit(),
    digits: 3,
    height: 310,
    onChoose: choose,
  });
  const moved = quotes.map((it) => (it ? Math.abs(it.losses + it.congestion + it.voltage) : -1));
  choose(memory.get("time") ?? moved.indexOf(most(moved)));
  return wideFirst(card("Prices", "Choose a time to see its price's parts", prices), panel);
}

function ordersCard({ orders, state }) {
  const traded = (order) => energy(sum(order.filled_mw, Math.abs));
  const standing = state.standing_orders.map((it) =>
    h(
      "p",
      { class: "small" },
      badge("Standing"),
      " ",
      it.rule.label && [quoted(it.rule.label), ": "],
      terms(it.rule.terms),
    )
  );
  const cells = (order) => [
    [
      h("div", { class: "prose" }, orderWords(order)),
      h("div", { class: "quiet" }, `${span(order.start, order.intervals)} · number ${order.id}`),
    ],
    size(traded(order)),
    status(order.status),
  ];
  const note = session.sees.everything || state.account.id === session.account.id
    ? "Those that span any of this day"
    : "Those that are closed; open orders are private";
  return card(
    "Orders",
    note,
    table({
      name: "Orders",
      headings: ["Order", ">Traded, kWh", "Status"],
      rows: orders.toReversed(),
      cells,
      none: "No orders for this day.",
    }),
    standing,
  );
}

function tradesCard(account, trades) {
  const name = (other) => (other === account ? "Own devices" : (BOOKS[other] ?? other));
  const partners = new Map();
  for (const trade of trades) {
    const sums = partners.get(trade.counterparty) ?? { name: name(trade.counterparty), bought: 0, sold: 0, cost: 0 };
    sums[trade.power_mw > 0 ? "bought" : "sold"] += energy(Math.abs(trade.power_mw));
    sums.cost += (trade.counterparty === account ? 0 : costs(trade)[0]) + costs(trade)[1];
    partners.set(trade.counterparty, sums);
  }
  const rows = [...partners.values()].sort((a, b) => b.bought + b.sold - a.bought - a.sold);
  const each = () =>
    table({
      name: "Every trade",
      headings: ["Time", "With", ">Bought, kW", `>Price, ${priceUnit()}`, `>Network, ${priceUnit()}?`],
      rows: trades,
      cells: (
        it,
      ) => [slot(it.start), name(it.counterparty), size(it.power_mw), rate(it.price_micro), rate(it.charge_micro)],
    });
  const headings = ["With", ">Bought, kWh", ">Sold, kWh", `>Paid, ${currency()}`];
  const cells = (it) => [it.name, size(it.bought), size(it.sold), cents(it.cost)];
  return card(
    "Trades",
    "By partner, with network charges",
    table({ name: "Trades", headings, rows, cells, first: 5, none: "No trades on this day." }),
    trades.length > 0 && disclosure("trades", "Every trade, interval by interval", each),
  );
}

/** `extra` makes the cells of the first columns. */
export function activationsTable(rows, headings = [], extra = () => []) {
  const cells = (it) => {
    const powers = given(it.direction, it.power_mw);
    const [first, last] = [Math.max(0, powers.findIndex(Boolean)), Math.max(0, powers.findLastIndex(Boolean))];
    const worth = sum(powers, (power, n) => (energy(power) / 1e6) * (it.price_micro[n] ?? 0));
    const words = [
      h("div", null, DIRECTIONS[it.direction]),
      h("div", { class: "quiet" }, span(it.start + first * step(), last - first + 1)),
    ];
    return [...extra(it), words, size(energy(sum(powers))), cents(worth)];
  };
  return table({
    name: "Activations",
    headings: [...headings, "Activation", ">kWh", `>Worth, ${currency()}`],
    rows,
    cells,
    none: "No Flex was activated on this day.",
  });
}

function flexCard({ flex, activations }) {
  const cells = (
    { offer, id, status: name },
  ) => [[
    h("div", null, flexWords(offer.terms)),
    h("div", { class: "quiet" }, `${span(offer.start, offer.intervals)} · number ${id}`),
  ], status(name)];
  return card(
    "Flex",
    "Changes in power offered to the grid operator",
    table({
      name: "Flex offers",
      headings: ["Offer", "Status"],
      rows: flex,
      cells,
      none: "No Flex was offered for this day.",
    }),
    activations.length > 0 && activationsTable(activations),
    flex.some(({ offer }) => offer.terms.standby_price_micro) &&
      h("p", { class: "quiet small" }, "Standing by is paid on reservation, straight to the balance."),
  );
}

export const member = {
  async load(parameters) {
    const [day, account] = [dayOf(parameters), parameters.account ?? session.account.id];
    const asked = [
      get("member", { account, day }),
      get("day", { day }),
      get("records", { account, kinds: "statement", rows: STATEMENTS }),
    ];
    const [own, community, statements] = await Promise.all(asked);
    // A book's own account has a balance only.
    own.state.account ??= { id: account, label: "", roles: [], credit_limit_micro: 0 };
    return { own, day: community, statements: statements.events.map((event) => event.record.statement) };
  },

  view({ own, day, statements }) {
    const [{ account }, starts] = [own.state, own.intervals.map((it) => it.start)];
    const { trades, quotes } = unpack(own.fills, starts);
    const lines = dayLines(account.id, trades, own.settled);
    return [
      heading(
        quoted(account.label || account.id),
        [account.label && `${account.id} · `, dayTitle(day.number)],
        dayPicker(day.number),
      ),
      figures(own, lines, trades),
      card(
        "Metered against traded",
        "Above zero is drawn, below it fed in. The difference is shared with neighbours or settled with the supplier.",
        meterChart(own, starts),
      ),
      priceCards(day, quotes, starts),
      columns(
        h("div", { class: "stack" }, ordersCard(own), tradesCard(account.id, trades), flexCard(own)),
        h("div", { class: "stack" }, moneyCard(lines), statementsCard(statements)),
      ),
    ];
  },
};
