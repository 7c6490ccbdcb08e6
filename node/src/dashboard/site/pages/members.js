// Every account, for those who keep the books.

import { h, put, quoted } from "../dom.js";
import { cents, count, currency, number, sum } from "../format.js";
import { memory } from "../router.js";
import { get } from "../session.js";
import { accountLink, badge, card, heading, table, tile, tiles } from "../widgets.js";

const natural = new Intl.Collator("en", { numeric: true }).compare;
const isMember = ({ account }) => account.roles.includes("member");

export const matches = ({ account }, text) =>
  `${account.id} ${account.label}`.toLowerCase().includes(text.toLowerCase());

export function accountsTable(rows, day) {
  const cells = ({ account, balance }) => [
    accountLink(account.id, day),
    quoted(account.label),
    [
      account.roles.map((role) => [badge(role === "dso" ? "grid operator" : role), " "]),
      account.left_at !== null && badge("leaving or left", "warn"),
    ],
    cents(account.credit_limit_micro),
    cents(balance.balance_micro),
  ];
  const headings = ["Account", "Label", "Roles?", `>Credit limit, ${currency()}?`, `>Balance, ${currency()}`];
  const sorted = rows.toSorted((a, b) => isMember(b) - isMember(a) || natural(a.account.id, b.account.id));
  return table({ name: "Accounts", headings, rows: sorted, cells, first: 20, none: "No account matches." });
}

export const members = {
  load: () => get("members"),

  view(accounts, { day }) {
    const balances = accounts.filter(isMember).map((it) => it.balance.balance_micro);
    const side = (name, sign) => {
      const some = balances.filter((balance) => sign * balance > 0);
      return tile({ name, value: cents(sign * sum(some)), unit: currency(), note: count(some.length, "member") });
    };
    const beyond = accounts.filter((it) => -it.balance.balance_micro > it.account.credit_limit_micro).length;
    const list = h("div");
    const filter = (
      text,
    ) => (memory.set("filter", text), put(list, accountsTable(accounts.filter((it) => matches(it, text.trim())), day)));
    const hint = "Find by id or label";
    const input = h("input", {
      type: "search",
      value: memory.get("filter"),
      placeholder: hint,
      "aria-label": hint,
      "data-key": "filter",
      oninput: () => filter(input.value),
    });
    filter(input.value);
    return [
      heading(
        "Members",
        "Open one to see its orders, trades, meter and statements",
        h("div", { class: "row search" }, input),
      ),
      tiles(
        tile({
          name: "Members",
          value: number(balances.length),
          note: `And ${count(accounts.length - balances.length, "other account")}`,
        }),
        side("Owed by members", -1),
        side("Owed to members", 1),
        tile({
          name: "Beyond their credit",
          value: number(beyond),
          note: "They can place no order that costs",
          tone: beyond ? "bad" : "",
        }),
      ),
      card("Accounts", "A negative balance is owed to the community", list),
    ];
  },
};
