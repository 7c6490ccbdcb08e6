// The grid operator's day: violations, Flex and network charges.

import { chart } from "../chart.js";
import { h, quoted } from "../dom.js";
import {
  cents,
  count,
  currency,
  dayOf,
  dayTitle,
  energy,
  kwh,
  money,
  number,
  sentence,
  size,
  slot,
  span,
  step,
  sum,
  whole,
} from "../format.js";
import { get } from "../session.js";
import { accountLink, card, columns, dayPicker, empty, heading, table, tile, tiles } from "../widgets.js";
import { excess, flexWords, given, requestWords, status } from "../words.js";
import { linesTable } from "./bills.js";
import { activationsTable } from "./member.js";
import { powerChart } from "./today.js";

const NO_CHARGES = "No trade of this day bears a network charge.";

/** One row for each limit: when it breaks, and by how much at worst. `violations` are pairs of a start and a violation. */
export function violationsTable(violations) {
  const limits = new Map();
  for (const [start, { description, violation }] of violations) {
    const limit = limits.get(description) ?? { description, starts: new Set(), worst: violation, worstAt: start };
    if (violation.excess_micro > limit.worst.excess_micro) Object.assign(limit, { worst: violation, worstAt: start });
    limits.set(description, limit);
    limit.starts.add(start);
  }
  return table({
    name: "Violations",
    headings: ["Limit", ">Intervals", "Worst at", ">Beyond by"],
    rows: [...limits.values()].sort((a, b) =>
      b.starts.size - a.starts.size || b.worst.excess_micro - a.worst.excess_micro
    ),
    cells: (it) => [quoted(sentence(it.description)), number(it.starts.size), slot(it.worstAt), excess(it.worst)],
    none: "The plan keeps every voltage, cable and the substation within its limits.",
  });
}

function flexCard(activations, starts, day) {
  const net = starts.map((start) => whole(sum(activations, (it) => it.power_mw[(start - it.start) / step()])));
  const series = [{ name: "Change in demand, with rebounds", values: net, colour: "violet", style: "area" }];
  return card(
    "Flex activations",
    "What providers were told to do",
    activations.length > 0 && chart({ name: "Flex activated", starts, series, unit: "kW", digits: 1, height: 170 }),
    activationsTable(activations, ["Provider"], (it) => [accountLink(it.account, day)]),
  );
}

function bookCard(book, day) {
  const when = (it) => h("div", { class: "quiet" }, span(it.start, it.intervals));
  const rows = [
    ...book.requests.map((
      { request },
    ) => ["Asked for", [quoted(requestWords(request)), when(request)], status("open")]),
    ...book.offers.map((
      { account, offer, status: name },
    ) => [accountLink(account, day), [flexWords(offer.terms), when(offer)], status(name)]),
  ];
  const none = "No Flex is on offer or asked for.";
  return card(
    "Flex in the book",
    "Open now, for any day",
    table({ name: "Flex book", headings: ["Who", "What", "Status"], rows, cells: (row) => row, none }),
  );
}

function payersCard(payers, day) {
  const rows = Object.entries(payers).filter(([, it]) => it.charges_micro).sort(([, a], [, b]) =>
    b.charges_micro - a.charges_micro
  );
  const cells = (
    [connection, it],
  ) => [
    [accountLink(it.account, day), connection !== it.account && ` at ${connection}`],
    size(it.energy_mwh),
    cents(it.charges_micro),
  ];
  const headings = ["Member", ">Traded, kWh", `>Charges, ${currency()}`];
  return card(
    "Who pays the charges",
    "A negative charge rewards relieving the network",
    table({ name: "Payers", headings, rows, cells, none: NO_CHARGES }),
  );
}

export const operator = {
  async load(parameters) {
    const asked = { day: dayOf(parameters) };
    const [own, day] = await Promise.all([get("operator", asked), get("day", asked)]);
    return { own, day };
  },

  view({ own, day }, parameters) {
    const starts = day.intervals.map((it) => it.start);
    const amount = (it) => sum(given(it.direction, it.power_mw));
    const activations = own.activations.map(([account, it]) => ({ ...it, account })).sort((a, b) =>
      amount(b) - amount(a)
    );
    const inDay = (it) => given(it.direction, it.power_mw).filter((_, n) => starts.includes(it.start + n * step()));
    const [broken, charges] = [new Set(day.violations.map(([start]) => start)).size, sum(own.charges_micro)];
    const hasResult = day.intervals.some((it) => it.auction);
    const lost = energy(sum(day.intervals, (it) => it.losses_mw));
    const income = [
      { kind: "network_charge", cost: charges },
      ...own.settled.flatMap(([date, totals]) =>
        totals.lines.map((line) => ({ ...line, date, cost: -line.amount_micro }))
      ),
    ].filter((line) => line.cost);
    const series = [{
      name: "Network charges",
      values: own.charges_micro.map((micro) => (whole(micro) * 3600) / step()),
      colour: "green",
      style: "area",
    }];
    const waiting = () => empty("No auction has a result for this day.");
    return [
      heading("The grid operator", dayTitle(day.number), dayPicker(day.number)),
      tiles(
        tile({
          name: "Limits broken",
          value: hasResult ? number(broken) : null,
          unit: `of ${count(starts.length, "interval")}`,
          note: "In the last auction for each",
          tone: broken ? "bad" : "",
        }),
        tile({
          name: "Flex activated",
          value: size(energy(sum(activations, (it) => sum(inDay(it))))),
          unit: "kWh",
          note: count(activations.length, "activation"),
        }),
        tile({
          name: "Network charges",
          value: cents(charges),
          unit: currency(),
          note: `Against ${kwh(lost)} of losses to buy`,
        }),
        tile({
          name: "Balance",
          value: cents(own.balance.balance_micro),
          unit: currency(),
          note: "Of its account, over all days",
        }),
      ),
      columns(
        card(
          "The substation",
          "Planned and metered power, against its limits",
          day.is_island ? empty("This community is an island.") : powerChart(day, { metered: true }),
        ),
        card(
          "Network charges",
          `What trades pay for losses and scarce capacity: ${money(charges)} in all`,
          own.charges_micro.some(Boolean)
            ? chart({ name: "Network charges", starts, series, unit: `${currency()}/h`, digits: 2 })
            : empty(NO_CHARGES),
        ),
        h(
          "div",
          { class: "stack" },
          card(
            "Violations",
            "Limits that the auctions could not keep",
            hasResult ? violationsTable(day.violations) : waiting(),
          ),
          flexCard(activations, starts, parameters.day),
          own.flex && bookCard(own.flex, parameters.day),
        ),
        h(
          "div",
          { class: "stack" },
          payersCard(own.payers, parameters.day),
          card(
            "From and to members",
            "Trades, and what the meters settled on each date",
            linesTable("Income", "Received", income, "Nothing has been booked for this day."),
          ),
        ),
      ),
    ];
  },
};
