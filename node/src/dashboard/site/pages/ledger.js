// The ledger's lists: blocks, transactions, auctions, records and validators.

import { h, quoted } from "../dom.js";
import { count, energy, number, priceUnit, rate, sentence, size, spaced, span, stamp, sum } from "../format.js";
import { address, go, here } from "../router.js";
import { get, session } from "../session.js";
import {
  accountLink,
  badge,
  blockLink,
  card,
  disclosure,
  facts,
  hash,
  heading,
  link,
  searchBox,
  table,
  tile,
  tiles,
  time,
} from "../widgets.js";
import { auctionName, RECORDS, recordWords, status } from "../words.js";

const LISTS = {
  blocks: "Blocks",
  transactions: "Transactions",
  auctions: "Auctions",
  records: "Records",
  validators: "Validators",
};
const ROWS = 20;
/** How many blocks a validator's signatures are counted in. */
const RECENT = 100;

export function validatorName(key) {
  const name = session.community.validators.find((it) => it.public_key === key)?.name;
  return name ? quoted(name) : hash(key);
}

/** A cursor in an address is "height.index". */
export function after(parameters) {
  const [after_height, after_index] = parameters.after?.split(".") ?? [];
  return { after_height, after_index };
}

export function pager(parameters, next, [back, on] = ["Newest", "Older"]) {
  const button = (words, after) => h("a", { class: "button", href: here({ after }), "data-key": words }, words);
  const place = typeof next === "object" && next ? `${next.height}.${next.index}` : next;
  return (parameters.after || next) &&
    h("div", { class: "row" }, parameters.after && button(back, null), next ? button(on, place) : null);
}

const whose =
  () => (session.sees.everything
    ? "Everything on the ledger, newest first"
    : "What this account may see, newest first");
const listed = (name, headings, rows, cells, none) => table({ name, headings, rows, cells, none, first: Infinity });

export function recordsTable(events, { inBlock, marked } = {}) {
  const cells = (event) => {
    const [[name, words], { height, index }] = [recordWords(event), event.cursor];
    const raw = () =>
      h(
        "pre",
        { tabindex: 0 },
        JSON.stringify(event.record, null, 1).replace(/\[[-\d,\s]+\]/g, (list) => list.replace(/\s+/g, " ")),
      );
    const accounts = event.record.public
      ? badge("public")
      : event.record.accounts.map((account) => h("div", null, accountLink(account)));
    return [
      inBlock ? number(index) : blockLink(height),
      name,
      accounts,
      disclosure(`${height}.${index}`, h("span", { class: "prose" }, words), raw),
    ];
  };
  const headings = [inBlock ? "No." : "Block", "Kind?", "Account", "What it says"];
  return table({
    name: "Records",
    headings,
    rows: events,
    cells,
    first: Infinity,
    none: "There is no such record that this account may see.",
    marked,
  });
}

function blocks({ blocks, next_height }, parameters) {
  const cells = ({ header, hash: digits, certificate }) => [
    blockLink(header.height),
    time(header.time_ms),
    hash(digits),
    validatorName(header.proposer),
    number(header.transaction_count),
    number(header.record_count),
    number(certificate.precommits.length),
  ];
  const headings = ["Block", "Time", "Hash?", "Proposer?", ">Transactions", ">Records", ">Signatures?"];
  return card(
    "Blocks",
    "Each is signed by the validators, and names the hash of the one before",
    listed("Blocks", headings, blocks, cells, "There is no block yet."),
    pager(parameters, next_height || null),
  );
}

function transactions({ events, next }, parameters) {
  const cells = ({ cursor, time_ms, record: { accounts, verdict }, action }) => [
    blockLink(cursor.height),
    time(time_ms),
    accountLink(accounts[0]),
    [
      sentence(spaced(action ?? "unknown")),
      verdict.created_id > 0 && h("span", { class: "quiet" }, ` · number ${verdict.created_id}`),
    ],
    hash(verdict.transaction_id),
    verdict.refused === "unspecified"
      ? badge("Applied", "good")
      : [badge("Refused", "bad"), ` ${spaced(verdict.refused)}`],
  ];
  const headings = ["Block", "Time?", "Signed by", "Action", "Id?", "Result"];
  return card(
    "Transactions",
    whose(),
    listed("Transactions", headings, events, cells, "This account has signed nothing yet."),
    pager(parameters, next),
  );
}

function auctions({ events, next }, parameters) {
  const cells = ({ cursor, record: { auction_cleared: it } }) => [
    link(auctionName(it.auction).replace(" auction", ""), "auction", { number: it.auction.number }),
    span(it.auction.start, it.auction.intervals),
    blockLink(cursor.height),
    it.energy_price_micro.length ? rate(sum(it.energy_price_micro) / it.energy_price_micro.length) : "",
    size(energy(sum(it.local_mw))),
    status(it.status),
  ];
  const headings = ["Auction", "For", "Block?", `>Mean price, ${priceUnit()}?`, ">Between members, kWh?", "Result"];
  return card(
    "Auctions",
    "Every node clears each one itself, and all must get the same result",
    listed("Auctions", headings, events, cells, "No auction has been cleared yet."),
    pager(parameters, next),
  );
}

function records({ events, next }, parameters) {
  const option = (value, words) => h("option", { value, selected: value === (parameters.kind ?? "") }, words);
  const onchange = ({ target }) => go(here({ kind: target.value, after: null }));
  const kinds = h(
    "select",
    { "aria-label": "Kind of record", "data-key": "kind", onchange },
    option("", "Every kind"),
    Object.entries(RECORDS).map(([kind, [name]]) => option(kind, name)),
  );
  const account = parameters.account &&
    h("a", { class: "button", href: here({ account: null, after: null }) }, "Only ", quoted(parameters.account), " ×");
  return card(
    "Records",
    whose(),
    h("div", { class: "row" }, kinds, account),
    recordsTable(events),
    pager(parameters, next),
  );
}

/** Each validator as this node sees it. */
function health() {
  const { status: own, community } = session;
  const byName = community.validators.toSorted((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
  return byName.map(({ public_key: key }) => {
    const peer = own.peers.find((it) => it.node === key);
    if (key === own.node) {
      return { key, height: own.height, words: sentence(spaced(own.state)), isWell: own.state === "ready" };
    }
    if (!peer?.linked) return { key, height: null, words: "No link", isWell: false };
    const isWell = peer.height + 2 >= own.height;
    return { key, height: peer.height, words: isWell ? "In step" : "Behind", isWell };
  });
}

function validators({ blocks, convicted }) {
  const signed = (key) =>
    blocks.filter((it) => it.certificate.precommits.some((vote) => vote.validator === key)).length;
  const cells = ({ key, height, words, isWell }) => [
    [validatorName(key), key === session.status.node && h("span", { class: "quiet" }, " (this node)")],
    hash(key),
    [badge(words, isWell ? "good" : "bad"), convicted.includes(key) && [" ", badge("Signed twice", "bad")]],
    height === null ? "–" : number(height),
    number(blocks.filter((it) => it.header.proposer === key).length),
    number(signed(key)),
  ];
  const { ledger_id, state_hash, waiting_transactions, release, clearing_version } = session.status;
  const headings = ["Validator", "Key?", "Health", ">At block", ">Proposed?", ">Signed"];
  return [
    card(
      "Validators",
      `As this node sees them, with their part in the last ${
        count(blocks.length, "block")
      }. A block is final once over two thirds have signed, so it may lack the slowest.`,
      listed("Validators", headings, health(), cells),
    ),
    card(
      "This node",
      null,
      facts(
        ["Ledger id", h("code", null, ledger_id)],
        ["State hash", h("code", null, state_hash)],
        ["Waiting", count(waiting_transactions, "transaction")],
        ["Release", `gridtally ${release}, clearing version ${clearing_version}`],
      ),
    ),
  ];
}

function figures() {
  const [{ status: own, community }, all] = [session, health()];
  const well = all.filter((it) => it.isWell).length;
  const needed = Math.floor((2 * all.length) / 3) + 1;
  return tiles(
    tile({ name: "Blocks", value: number(own.height), note: `The last at ${stamp(own.block_time_ms)}` }),
    tile({ name: "Auctions", value: number(community.last_auction), note: "Day-ahead and intraday" }),
    tile({
      name: "Validators in step",
      value: number(well),
      unit: `of ${all.length}`,
      note: `A block needs ${needed}`,
      tone: well < all.length ? "bad" : "",
    }),
    tile({
      name: "Billing periods closed",
      value: number(community.last_period?.number ?? 0),
      note: "Each issues statements",
    }),
  );
}

async function fetchList(list, parameters) {
  if (list === "blocks") return get("blocks", { height: parameters.after, rows: ROWS });
  if (list === "validators") {
    const [{ blocks }, { events }] = await Promise.all([
      get("blocks", { rows: RECENT }),
      get("records", { kinds: "double_signing", rows: RECENT }),
    ]);
    return { blocks, convicted: events.map((it) => it.record.double_signing.validator) };
  }
  const kinds = { transactions: "verdict", auctions: "auction_cleared", records: parameters.kind }[list];
  return get("records", { kinds, account: parameters.account, rows: ROWS, ...after(parameters) });
}

export const ledger = {
  followsClock: true,

  async load(parameters) {
    const list = Object.hasOwn(LISTS, parameters.list) ? parameters.list : "blocks";
    return { list, page: await fetchList(list, parameters), health: health(), height: session.status.height };
  },

  view({ list, page }, parameters) {
    const tab = ([name, words]) =>
      h("a", {
        class: "button",
        href: address("ledger", { list: name }),
        "aria-current": name === list && "true",
        "data-key": name,
      }, words);
    return [
      heading("The ledger", "The signed record that every price and bill comes from", searchBox()),
      figures(),
      h("nav", { "aria-label": "Lists" }, h("div", { class: "choices tabs" }, Object.entries(LISTS).map(tab))),
      { blocks, transactions, auctions, records, validators }[list](page, parameters),
    ];
  },
};
