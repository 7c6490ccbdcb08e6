// The ledger's records in plain words.

import { quoted } from "./dom.js";
import {
  count,
  currency,
  date,
  energy,
  kw,
  kwh,
  least,
  money,
  most,
  number,
  price,
  priceUnit,
  rate,
  sentence,
  spaced,
  span,
  sum,
} from "./format.js";
import { badge } from "./widgets.js";

export const DESIGNS = {
  nodal: "Nodal market",
  peer: "Peer-to-peer market",
  community: "Community market",
  flex: "Flex market",
};
export const BOOKS = { "@supplier": "The supplier", "@dso": "The grid operator" };
export const DIRECTIONS = { up: "Less demand", down: "More demand" };

const LINES = {
  energy_bought: "Energy bought in the market",
  energy_sold: "Energy sold in the market",
  network_charge: "Network charges on trades",
  shared_in: "Shared energy received",
  shared_out: "Shared energy given",
  supplier_import: "Energy from the supplier",
  supplier_export: "Energy to the supplier",
  flex_standby: "Flex, standing by",
  flex_delivery: "Flex delivered",
  flex_penalty: "Flex not delivered",
  losses: "Network losses",
  vat: "VAT",
  payment_returned: "Payment returned by the bank",
};

export function lineTitle({ kind, name }) {
  if (name) return [quoted(name), { export_tariff: ", on feed-in", fee: ", fixed fee" }[kind] ?? false];
  return LINES[kind] ?? sentence(spaced(kind));
}

const EXCESS_UNITS = {
  line_current: "A",
  device_current: "A",
  line_power_from: "kVA",
  line_power_to: "kVA",
  voltage_low: "p.u.",
  voltage_high: "p.u.",
  state_of_charge: "kWh",
};

export function excess({ limit, excess_micro }) {
  const unit = EXCESS_UNITS[limit.kind] ?? "kW";
  return `${number(excess_micro / 1e6, unit === "p.u." ? 4 : 2)} ${unit}`;
}

const TONES = {
  open: "good",
  reserved: "good",
  cleared: "good",
  proposed: "warn",
  violated: "bad",
  failed: "bad",
  gave_up: "bad",
};
const STATUSES = { violated: "Limits broken", gave_up: "No result" };

export const status = (name) => badge(STATUSES[name] ?? sentence(spaced(name)), TONES[name]);

function prices(series) {
  const [low, high] = series.length ? [least(series), most(series)] : [0, 0];
  return low === high ? price(low) : `${rate(low)} to ${rate(high)} ${priceUnit()}`;
}

const peak = (series) => kw(Math.max(0, most(series.map(Math.abs))));

export function terms({ fixed, buy, sell, ev, battery, direct }) {
  if (fixed) {
    return `${fixed.power_mw.every((power) => power <= 0) ? "Feed in" : "Use"} up to ${
      peak(fixed.power_mw)
    } at any price`;
  }
  if (buy) return `Buy up to ${peak(buy.max_mw)} for at most ${prices(buy.price_micro)}`;
  if (sell) return `Sell up to ${peak(sell.max_mw)} for at least ${prices(sell.price_micro)}`;
  if (ev) return `Charge a car with ${kwh(ev.energy_mwh)} for at most ${prices(ev.price_micro)}`;
  if (battery) return `Run a battery of ${kwh(battery.capacity_mwh)} and ${kw(battery.max_discharge_mw)}`;
  return direct ? `Trade ${peak(direct.max_mw)} at ${prices(direct.price_micro)}` : "An order";
}

export const orderWords = (order) => [
  order.label && [quoted(order.label), ": "],
  terms(order.terms),
  order.seller && `, from ${order.seller} to ${order.account}`,
];

export const flexWords = ({ direction, max_mw, energy_mwh, price_micro }) =>
  `${DIRECTIONS[direction]}: up to ${peak(max_mw)} and ${kwh(energy_mwh)}, from ${price(price_micro)}`;

export const requestWords = ({ direction, power_mw, bus }) =>
  `${DIRECTIONS[direction]}: up to ${peak(power_mw)}${bus && ` behind bus ${bus}`}`;

/** The change in an activation's own direction, for each interval, without its rebound. */
export const given = (direction, power_mw) => power_mw.map((power) => Math.max(0, direction === "up" ? -power : power));

export const auctionName = (auction) => `${auction.day_ahead ? "Day-ahead" : "Intraday"} auction ${auction.number}`;
export const periodWords = (period) => `${date(period.first_day)} to ${date(period.end_day - 1)}`;

function postingWords(posting) {
  const account = (posting.legs.find((leg) => !leg.account.startsWith("@")) ?? posting.legs[0])?.account;
  const amount = sum(posting.legs.filter((leg) => leg.account === account), (leg) => leg.amount_micro);
  const [name, value] =
    ["auction", "settlement", "flex_reservation", "payment", "statement"].map((it) => [it, posting[it]]).find((
      [, it],
    ) => it !== undefined) ?? [];
  const cause = name === "settlement" ? "the meters" : [spaced(name), " ", quoted(String(value))];
  return [
    `${account} ${amount < 0 ? "is charged" : "is credited"} ${number(Math.abs(amount) / 1e6, 4)} ${currency()} for `,
    cause,
    `, ${date(posting.day)}`,
  ];
}

function fillWords(fill) {
  const side = (sign) => energy(sum(fill.power_mw, (power) => Math.max(0, sign * power)));
  const sides = [side(1) > 0 && `bought ${kwh(side(1))}`, side(-1) > 0 && `sold ${kwh(side(-1))}`].filter(Boolean);
  return `Order ${fill.order} ${sides.join(" and ") || "traded nothing"} in auction ${fill.auction}`;
}

/** For each kind of record, its name and a function that tells what one says. */
export const RECORDS = {
  verdict: [
    "Transaction",
    (it, event) =>
      `${sentence(spaced(event.action ?? "transaction"))}: ${
        it.refused === "unspecified" ? "applied" : `refused, ${spaced(it.refused)}`
      }`,
  ],
  order: ["Order", (it) => [`Order ${it.id}, ${it.status}. `, orderWords(it)]],
  standing_order: [
    "Standing order",
    (it) =>
      `Standing order ${it.id}, ${it.skipped === "unspecified" ? it.status : `skipped once: ${spaced(it.skipped)}`}`,
  ],
  fill: ["Trades", fillWords],
  auction_opened: ["Auction opened", (it) => `${auctionName(it)}, for ${span(it.start, it.intervals)}`],
  auction_cleared: [
    "Auction result",
    (it) => `${auctionName(it.auction)}: ${(STATUSES[it.status] ?? it.status).toLowerCase()}`,
  ],
  flex: ["Flex offer", (it) => `Offer ${it.id}, ${it.status}. ${flexWords(it.offer.terms)}`],
  flex_request: [
    "Flex request",
    (it) => `${requestWords(it.request)}, ${span(it.request.start, it.request.intervals)}`,
  ],
  flex_activated: [
    "Flex activation",
    (it) => `Offer ${it.offer} gives ${kwh(energy(sum(given(it.direction, it.power_mw))))}`,
  ],
  readings: [
    "Meter readings",
    (it) =>
      `${count(it.readings.import_wh.length, "reading")} at ${it.connection}, ${
        span(it.readings.start, it.readings.import_wh.length)
      }`,
  ],
  settled: [
    "Settlement",
    (it) =>
      `${it.connection} drew ${kwh(1e3 * sum(it.import_wh))} and fed in ${kwh(1e3 * sum(it.export_wh))}, ${
        span(it.start, it.quality.length)
      }`,
  ],
  posting: ["Posting", postingWords],
  statement: ["Statement", (it) => `Statement ${it.number}, of ${money(it.total_micro)}`],
  period: ["Billing period", (it) => `Period ${it.number} is closed: ${periodWords(it)}`],
  prices: [
    "Prices",
    (it) => `The supplier charges ${prices(it.import_micro)}, ${span(it.start, it.import_micro.length)}`,
  ],
  standing_prices: [
    "Standing prices",
    (it) => `The supplier charges ${price(it.import_micro)} and pays ${price(it.export_micro)}`,
  ],
  tariff: [
    "Tariff",
    (it) => `${count(it.charges.length, "charge")} from ${date(it.from_day)}; sharing key: ${it.sharing_key}`,
  ],
  forecast: [
    "Forecast",
    (it) => `Up to ${peak(it.power_mw)} at ${it.connection}, ${span(it.start, it.power_mw.length)}`,
  ],
  limits: ["Substation limits", (it) => `Other limits for ${span(it.start, it.intervals)}`],
  network: [
    "Network",
    (it) => (it.kind ? `Revision ${it.revision}, with ${number(it.buses)} buses` : "One lossless bus"),
  ],
  connection: ["Connection", (it) => `${it.id}${it.bus && ` at bus ${it.bus}`}, of ${kw(it.import_limit_mw)}`],
  account: [
    "Account",
    (it) => [it.id, it.label && [" (", quoted(it.label), ")"], `: ${it.roles.join(", ") || "no role"}`],
  ],
  motion: [
    "Motion",
    (it) =>
      `Motion ${it.id}, ${spaced(Object.keys(it.motion)[0])}: ${
        it.passed ? "passed" : count(it.approvals.length, "approval")
      }`,
  ],
  validators: ["Validators", (it) => `${count(it.validators.length, "validator")} from the next block on`],
  double_signing: [
    "Double signing",
    (it) => `Validator ${it.validator.slice(0, 10)}… signed twice at block ${it.height}`,
  ],
};

export const kindOf = (record) => Object.keys(record).find((key) => key !== "accounts" && key !== "public");

/** A record's kind and contents in words. */
export function recordWords(event) {
  const kind = kindOf(event.record);
  const [name, tell] = RECORDS[kind] ?? [sentence(spaced(kind)), () => "Details"];
  return [name, tell(event.record[kind], event)];
}
