// A member's money: the day's lines, and its statements.

import { h } from "../dom.js";
import { cents, count, currency, energy, money, number, shortDate, size, sum } from "../format.js";
import { card, disclosure, empty, facts, table } from "../widgets.js";
import { lineTitle, periodWords } from "../words.js";

/** What a trade costs its side, in millionths: the energy, and the network charge. */
export function costs({ power_mw, price_micro, charge_micro }) {
  const kwh = energy(power_mw) / 1e6;
  return [kwh * price_micro, Math.abs(kwh) * charge_micro];
}

/** The day's lines, each positive when the member pays. Own production for own use is no sale. */
export function dayLines(account, trades, settled) {
  const traded = (kind, sign) => {
    const side = trades.filter((it) => sign * it.power_mw > 0 && it.counterparty !== account);
    return { kind, energy_mwh: sign * energy(sum(side, (it) => it.power_mw)), cost: sum(side, (it) => costs(it)[0]) };
  };
  const market = [traded("energy_bought", 1), traded("energy_sold", -1), {
    kind: "network_charge",
    cost: sum(trades, (it) => costs(it)[1]),
  }];
  const meters = settled.flatMap(([date, totals]) =>
    totals.lines.map((line) => ({ ...line, date, cost: -line.amount_micro }))
  );
  return [...market, ...meters].filter((line) => Math.abs(line.energy_mwh) >= 1 || line.cost);
}

/** Lines with a `cost`, and a `date` where they settle a whole date. */
export const linesTable = (name, amount, lines, none) =>
  table({
    name,
    headings: ["For", ">kWh", `>${amount}, ${currency()}`],
    rows: lines,
    cells: (line) => [
      [
        lineTitle(line),
        line.correction && " (correction)",
        line.date && h("span", { class: "quiet" }, ` · ${shortDate(line.date)}`),
      ],
      line.energy_mwh ? size(line.energy_mwh) : "",
      cents(line.cost),
    ],
    foot: ["Together", "", cents(sum(lines, (line) => line.cost))],
    first: 30,
    none,
  });

export const moneyCard = (lines) =>
  card(
    "The day's money",
    "Trades, and what the meters settled on each date",
    linesTable("The day's money", "To pay", lines, "Nothing has been booked for this day."),
  );

function statementDetails(statement) {
  const vat = statement.vat.filter((it) => it.amount_micro).map((it) => ({
    kind: "vat",
    name: `VAT at ${number(it.rate_ppb / 1e7, 1)}%`,
    cost: it.amount_micro,
  }));
  const lines = [...statement.lines.map((line) => ({ ...line, cost: line.amount_micro })), ...vat];
  const { outstanding_micro: owed, saved_micro: saved } = statement;
  return h(
    "div",
    { class: "stack" },
    linesTable(`Statement ${statement.number}`, "To pay", lines, "Nothing was billed."),
    facts(
      ["Paid meanwhile", money(statement.payments_micro)],
      [owed < 0 ? "Then in credit" : "Then owing", money(Math.abs(owed))],
      ["Supplier alone", `Its energy would have cost ${money(Math.abs(saved))} ${saved < 0 ? "less" : "more"}`],
      statement.estimated_intervals > 0 && ["Estimated", count(statement.estimated_intervals, "interval")],
    ),
  );
}

export function statementsCard(statements) {
  const entry = (it) => {
    const summary = [h("strong", null, money(it.total_micro)), ` · ${periodWords(it.period)} · number ${it.number}`];
    return disclosure(`statement ${it.number}`, summary, () => statementDetails(it));
  };
  return card(
    "Statements",
    "One for each billing period",
    statements.length ? statements.map(entry) : empty("None yet. They come when the manager closes a period."),
  );
}
