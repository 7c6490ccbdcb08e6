// One box for a block's height or hash, an auction's number, a transaction's id, or an account's id or label.

import { h, quoted } from "../dom.js";
import { number } from "../format.js";
import { here } from "../router.js";
import { get, orNull, session } from "../session.js";
import { card, empty, heading, link, searchBox } from "../widgets.js";
import { auctionName } from "../words.js";
import { recordsTable } from "./ledger.js";
import { accountsTable, matches } from "./members.js";

/** Each call searches 500 blocks. After so many, the reader is asked whether to go on. */
const CALLS = 10;

/** The page of a block's records that shows a transaction, with the few records before it that it may have made. */
const pageWith = ([transaction, height, index]) => ({
  transaction,
  after: index > 20 ? `${height}.${index - 5}` : null,
});

async function findHash(digits, height) {
  for (let call = 1;; call++) {
    const found = await get("find", { hash: digits, height });
    height = found.next_height;
    if (found.blocks.length || found.transactions.length || !height || call === CALLS) return found;
  }
}

export const search = {
  tab: "ledger",

  async load({ for: text = "", below }) {
    const asNumber = Number(text.replace(/^(block|auction)\s+/i, "").replace(/,/g, ""));
    const whole = Number.isSafeInteger(asNumber) && asNumber > 0 ? asNumber : null;
    const digits = text.replace(/…$/, "");
    const [auction, hashes, accounts, records] = await Promise.all([
      whole && get("auction", { auction: whole }).catch(orNull),
      /^[0-9a-f]{6,64}$/i.test(digits) ? findHash(digits, below) : null,
      session.sees.books ? get("members") : [],
      text && get("records", { account: text, rows: 10 }).catch(orNull),
    ]);
    const height = whole <= session.status.height ? whole : null;
    return {
      text,
      height,
      auction,
      hashes,
      accounts: accounts.filter((it) => matches(it, text)),
      events: records?.events ?? [],
    };
  },

  view({ text, height, auction, hashes, accounts, events }) {
    const cleared = auction?.record.auction_cleared.auction;
    const byHash = (
      words,
      [digits, height],
      parameters,
    ) => [link(words, "block", { height, ...parameters }), " ", h("code", null, digits)];
    const hits = [
      height && link(`Block ${number(height)}`, "block", { height }),
      cleared && link(auctionName(cleared), "auction", { number: cleared.number }),
      ...(hashes?.blocks ?? []).map((it) => byHash(`Block ${number(it[1])}`, it)),
      ...(hashes?.transactions ?? []).map((it) => byHash(`A transaction in block ${number(it[1])}`, it, pageWith(it))),
    ].filter(Boolean);
    const further = hashes?.next_height > 0 &&
      h(
        "p",
        { class: "small" },
        `Hashes were searched back to block ${number(hashes.next_height + 1)}. `,
        h("a", { href: here({ below: hashes.next_height }) }, "Look further back"),
      );
    const none =
      "Nothing that this account may see matches. Try a block's or auction's number, an account's id, or at least six digits of a hash.";
    return [
      heading("Search", ["For ", quoted(text)], searchBox(text)),
      (hits.length > 0 || accounts.length + events.length === 0 || further) &&
      card("On the ledger", null, hits.length ? hits.map((hit) => h("p", null, hit)) : empty(none), further),
      accounts.length > 0 && card("Accounts", null, accountsTable(accounts)),
      events.length > 0 &&
      card(
        "Latest records",
        null,
        recordsTable(events),
        h("p", null, link("All of this account's records", "ledger", { list: "records", account: text })),
      ),
    ];
  },
};
