// Why a price is what it is.

import { h, quoted } from "../dom.js";
import { number, priceUnit, rate } from "../format.js";
import { charter } from "../session.js";
import { bars } from "../widgets.js";

/** Less than this rounds to nothing in the figures on show. */
const SLIGHT = 50;

export const pricesDifferByPlace = () => ["nodal", "peer"].includes(charter().rules.design);

function reason({ losses, congestion, voltage, cause }) {
  const limits = congestion + voltage;
  if (cause && Math.abs(limits) >= SLIGHT) {
    const effect = limits > 0
      ? "Using more here would press on it, so the price rises until demand fits."
      : "Using more here relieves it, so the price falls until supply fits.";
    return ["The network has reached the ", h("strong", null, quoted(cause)), `. ${effect}`];
  }
  if (Math.abs(losses) < SLIGHT) return "No limit moves this price, and losses hardly do.";
  return `No limit moves this price. One more kWh used here changes what the cables lose, and that makes it ${
    losses > 0 ? "dearer" : "cheaper"
  } than at the source.`;
}

/** A price and its parts, in millionths, with the limit that moves it most in words. */
export function explain(quote) {
  const { price, losses, congestion, voltage } = quote;
  const headline = h("p", { class: "price" }, rate(price), h("small", null, priceUnit()));
  if (!pricesDifferByPlace() && !losses && !congestion && !voltage) {
    return [
      headline,
      h(
        "p",
        { class: "reason" },
        "In this market design the network does not move prices: supply, demand and the supplier's prices set them.",
      ),
    ];
  }
  const fine = (micro) => number(micro / 1e6, 4);
  let level = price - losses - congestion - voltage;
  const source = { name: "Energy at the source", to: level, colour: "green", text: fine(level) };
  const part = (name, micro, colour) => ({
    name,
    colour,
    from: level,
    to: level += micro,
    text: `${micro >= SLIGHT ? "+" : ""}${fine(micro)}`,
  });
  const parts = [
    part("Losses on the way", losses, "amber"),
    part("Full cables or substation", congestion, "red"),
    part("Voltage limits", voltage, "violet"),
  ];
  return [
    headline,
    bars([source, ...parts, {
      name: `Price here, ${priceUnit()}`,
      to: price,
      colour: "grey",
      text: fine(price),
      isSum: true,
    }]),
    h("p", { class: "reason" }, reason(quote)),
  ];
}
