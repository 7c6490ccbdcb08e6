// One block, and one auction.

import { chart } from "../chart.js";
import { h } from "../dom.js";
import {
  count,
  energy,
  isoDate,
  kwh,
  marketDayOf,
  number,
  priceUnit,
  span,
  stamp,
  step,
  sum,
  whole,
} from "../format.js";
import { get, Refusal, session } from "../session.js";
import { blockLink, card, columns, facts, heading, link, searchBox } from "../widgets.js";
import { auctionName, status } from "../words.js";
import { after, pager, recordsTable, validatorName } from "./ledger.js";
import { violationsTable } from "./operator.js";

const ROWS = 50;

export const block = {
  tab: "ledger",

  async load(parameters) {
    const height = Number(parameters.height);
    const [found] = Number.isSafeInteger(height) && height > 0 ? (await get("blocks", { height, rows: 1 })).blocks : [];
    if (found?.header.height !== height) {
      throw new Refusal(404, `there is no such block; the last is ${session.status.height}`);
    }
    return {
      ...found,
      page: await get("records", { height, rows: ROWS, ...after(parameters) }),
      isLast: height >= session.status.height,
    };
  },

  view({ header, hash, certificate, page, isLast }, parameters) {
    const code = (digits) => h("code", null, digits);
    const neighbours = [
      header.height > 1 && link("Previous block", "block", { height: header.height - 1 }),
      !isLast && link("Next block", "block", { height: header.height + 1 }),
    ];
    const seen = session.sees.everything
      ? "What its transactions and its auction did"
      : "Those that this account may see";
    const marked = (event) => event.record.verdict && event.record.verdict.transaction_id === parameters.transaction;
    return [
      heading(`Block ${number(header.height)}`, stamp(header.time_ms), searchBox()),
      card(
        "Header",
        null,
        facts(
          ["Holds", `${count(header.transaction_count, "transaction")} and ${count(header.record_count, "record")}`],
          ["Proposer", validatorName(header.proposer)],
          ["Signed by", [
            certificate.precommits.map((it, n) => [n > 0 && ", ", validatorName(it.validator)]),
            certificate.round > 0 && `, in round ${certificate.round}`,
          ]],
          ["Hash", code(hash)],
          ["Previous hash", code(header.previous_hash)],
          ["Records' root", code(header.records_root)],
          ["State hash", code(header.state_hash)],
        ),
        h("div", { class: "row spread small" }, neighbours),
      ),
      card(
        "Records",
        seen,
        recordsTable(page.events, { inBlock: true, marked }),
        pager(parameters, page.next, ["First", "Further"]),
      ),
    ];
  },
};

export const auction = {
  tab: "ledger",

  load: (parameters) => get("auction", { auction: parameters.number }),

  view({ cursor, time_ms, record: { auction_cleared: result } }) {
    const { auction } = result;
    const starts = Array.from({ length: auction.intervals }, (_, n) => auction.start + n * step());
    const series = (name, values, colour, style) => ({ name, values: values.map(whole), colour, style });
    const prices = [
      series("Supplier charges", result.import_price_micro, "blue"),
      series("Supplier pays", result.export_price_micro, "amber"),
      series("Local price", result.energy_price_micro, "green", "bold"),
    ];
    const powers = [
      series("From the wider grid", result.supply_mw, "blue", "area"),
      series("Between members", result.local_mw, "green", "bold"),
      series("Losses", result.losses_mw, "grey"),
    ];
    const violations = result.violations.map((it) => [starts[it.violation.limit.interval], it]);
    return [
      heading(auctionName(auction), `For ${span(auction.start, auction.intervals)}`, searchBox()),
      card(
        "Result",
        null,
        facts(
          ["Status", status(result.status)],
          ["Recorded", [`${stamp(time_ms)}, in block `, blockLink(cursor.height)]],
          ["Traded", `${kwh(energy(sum(result.local_mw)))} from member to member`],
          ["Day", link("See the whole day", "today", { day: isoDate(marketDayOf(auction.start)) })],
          ["Case hash", h("code", null, auction.case_hash)],
          ["Clearing", `Version ${auction.version}`],
        ),
      ),
      result.status !== "gave_up" && columns(
        card(
          "Prices",
          "At the substation",
          chart({ name: "Prices", starts, series: prices, unit: priceUnit(), digits: 3 }),
        ),
        card(
          "Power",
          "Earlier auctions count in the flow and the losses",
          chart({ name: "Power", starts, series: powers, unit: "kW", digits: 1 }),
        ),
      ),
      violations.length > 0 && card("Violations", "Limits that it could not keep", violationsTable(violations)),
    ];
  },
};
