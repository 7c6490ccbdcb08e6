// Numbers with their units, and times on the community's clocks. The ledger counts in millionths of kW, kWh and money.

import { charter, session } from "./session.js";

const DAY = 86400;
const formats = new Map();

export function number(value, digits = 0) {
  if (!formats.has(digits)) {
    formats.set(digits, new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }));
  }
  const size = formats.get(digits).format(Math.abs(value));
  return value < 0 && /[1-9]/.test(size) ? `−${size}` : size;
}

export const sum = (list, pick = (value) => value) => list.reduce((total, item, n) => total + (pick(item, n) ?? 0), 0);
export const least = (list) => list.reduce((a, b) => Math.min(a, b), Infinity);
export const most = (list) => list.reduce((a, b) => Math.max(a, b), -Infinity);
export const known = (value) => value !== null && value !== undefined;
export const whole = (micro) => (known(micro) ? micro / 1e6 : null);

/** About three significant digits. */
export const size = (micro) =>
  number(micro / 1e6, Math.abs(micro) >= 1e8 || micro === 0 ? 0 : Math.abs(micro) >= 1e7 ? 1 : 2);
export const cents = (micro) => number(micro / 1e6, 2);
export const rate = (micro) => number(micro / 1e6, 3);
export const currency = () => charter().currency;
export const priceUnit = () => `${currency()}/kWh`;
export const kw = (mw) => `${size(mw)} kW`;
export const kwh = (mwh) => `${size(mwh)} kWh`;
export const money = (micro) => `${cents(micro)} ${currency()}`;
export const price = (micro) => `${rate(micro)} ${priceUnit()}`;
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const spaced = (name) => String(name).replaceAll("_", " ");

export const step = () => charter().interval_minutes * 60;
/** The energy of a power that lasts one interval. */
export const energy = (mw) => (mw * step()) / 3600;
export const now = () => Math.floor(session.status.time_ms / 1000);
export const zone = () => charter().calendar?.time_zone || "UTC";

/** Seconds since 1970 on the community's clocks. The ledger's own table decides, as it does for bills. */
export function wall(time) {
  const { first_offset_seconds = 0, changes = [] } = charter().calendar ?? {};
  return time + (changes.findLast((change) => change.at <= time)?.offset_seconds ?? first_offset_seconds);
}

const dates = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
  return (day) => format.format(day * DAY * 1000);
};

export const longDate = dates({ weekday: "long", day: "numeric", month: "long", year: "numeric" });
export const date = dates({ day: "numeric", month: "short", year: "numeric" });
export const shortDate = dates({ day: "numeric", month: "short" });
export const isoDate = (day) => new Date(day * DAY * 1000).toISOString().slice(0, 10);
export const dateOf = (time) => Math.floor(wall(time) / DAY);
export const clockAt = (seconds) => new Date(seconds * 1000).toISOString().slice(11, 16);
export const clock = (time) => clockAt(wall(time));
export const moment = (time) => `${shortDate(dateOf(time))} ${clock(time)}`;
export const stamp = (ms) =>
  `${date(dateOf(ms / 1000))} ${new Date(wall(ms / 1000) * 1000).toISOString().slice(11, 19)}`;
export const slot = (time) => `${clock(time)}–${clock(time + step())}`;

export function span(start, intervals) {
  const end = start + intervals * step();
  return dateOf(start) === dateOf(end) ? `${moment(start)}–${clock(end)}` : `${moment(start)} – ${moment(end)}`;
}

/** The day that an address names, or else the market day that is under way. */
export function dayOf(parameters) {
  const day = /^\d{4}-\d\d-\d\d$/.test(parameters.day) ? Date.parse(parameters.day) / 1000 / DAY : NaN;
  return Number.isInteger(day) ? day : session.today;
}

export const marketDayOf = (time) => Math.floor((wall(time) - 60 * charter().rules.market_day_start_minute) / DAY);

export function dayTitle(day) {
  const from = charter().rules.market_day_start_minute * 60;
  return from === 0 ? longDate(day) : `${longDate(day)}, a day from ${clockAt(from)}`;
}
