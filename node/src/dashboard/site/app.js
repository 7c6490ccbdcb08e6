// The frame: signing in, going from page to page, and following the ledger.
//
// A page has `load(parameters)`, which fetches, and `view(data, parameters)`, which draws. After each block it is
// loaded again, and drawn again only if its data has changed.

import { h, icon, iconButton, put } from "./dom.js";
import { number, sentence, stamp, zone } from "./format.js";
import { auction, block } from "./pages/block.js";
import { feeder } from "./pages/feeder.js";
import { ledger } from "./pages/ledger.js";
import { member } from "./pages/member.js";
import { members } from "./pages/members.js";
import { operator } from "./pages/operator.js";
import { search } from "./pages/search.js";
import { today } from "./pages/today.js";
import { address, memory, route } from "./router.js";
import { charter, get, hasRole, hasToken, Refusal, session, setToken, stored } from "./session.js";
import { badge, link, notice } from "./widgets.js";
import { DESIGNS } from "./words.js";

const PAGES = new Map(Object.entries({ today, feeder, members, member, operator, ledger, block, auction, search }));
const THEME = "gridtally.theme";
/** However fast blocks come, a page is loaded no more often than this. */
const REFRESH_MS = 1500;
const RETRY_MS = 3000;
const STATES = {
  ready: ["Live", "good"],
  catching_up: ["Catching up", "warn"],
  no_quorum: ["No quorum", "bad"],
  halted: ["Halted", "bad"],
};

const [main, pages, tools, alert, foot] = ["page", "pages", "tools", "alert", "foot"].map((id) =>
  document.getElementById(id)
);
const live = Object.assign(badge(""), { id: "live", role: "status" });
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
let following = new AbortController();
let shown = { page: null, data: null };
let latestLoad = 0;
let isPressed = false;

function applyTheme(chosen = stored("localStorage", THEME)) {
  const theme = chosen ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  const [other, picture] = theme === "dark" ? ["light", "sun"] : ["dark", "moon"];
  const onclick = () => (applyTheme(stored("localStorage", THEME, other)), document.getElementById("theme").focus());
  const toggle = iconButton(picture, `Use the ${other} theme`, onclick, { id: "theme", class: "square plain" });
  const leave = iconButton("leave", "Sign out", () => signOut(), { class: "square plain" });
  put(tools, session.account ? [live, h("span", { id: "who" }, session.account.id), toggle, leave] : toggle);
  shown.page?.repaint?.();
}

function drawTabs() {
  const { page, parameters } = route();
  const own = session.sees.books
    ? ["members", "Members", "home"]
    : ["member", hasRole("member") ? "My energy" : "My account", "home"];
  const grid = (...tab) => session.sees.grid && tab;
  const tabs = [
    ["today", "Today", "curve"],
    grid("feeder", "Feeder", "feeder"),
    own,
    grid("operator", "Grid operator", "bolt"),
    ["ledger", "Ledger", "book"],
  ];
  const current = page === "member" ? own[0] : (PAGES.get(page)?.tab ?? page);
  const tab = ([name, words, picture]) =>
    h(
      "a",
      { href: address(name, { day: parameters.day }), "aria-current": name === current && "page" },
      icon(picture),
      words,
    );
  put(pages, tabs.filter(Boolean).map(tab));
}

function drawStatus(trouble) {
  const { status, account, expires_ms } = session;
  const [words, tone] = trouble ? ["Offline", "warn"] : (STATES[status.state] ?? STATES.halted);
  if (live.textContent !== words) Object.assign(live, { textContent: words, className: `badge ${tone}` });
  const problem = trouble
    ? `${sentence(trouble.message)}. This page may be out of date.`
    : status.detail && `This node is not up to date: ${status.detail}.`;
  if (alert.textContent !== problem) put(alert, problem && notice(problem));
  const minutes = Math.max(1, Math.round((expires_ms - Date.now()) / 60000));
  const parts = [
    DESIGNS[charter().rules.design],
    `Block ${number(status.height)}`,
    `${charter().simulated_clock ? "Simulated time" : "Ledger time"} ${stamp(status.time_ms).slice(0, -3)} (${zone()})`,
    `Signed in as ${account.id} for ${minutes} more min`,
    `gridtally ${status.release}`,
  ];
  put(foot, parts.join(" · "));
}

const message = (title, ...body) => h("section", { class: "card welcome" }, h("h1", null, title), body);

function signOut(why) {
  following.abort();
  setToken(null);
  for (const key of Object.keys(session)) delete session[key];
  [shown, latestLoad, document.title] = [{}, latestLoad + 1, "Sign in · gridtally"];
  for (const part of [pages, alert, foot]) put(part);
  put(document.getElementById("name"), "gridtally");
  applyTheme();
  main.ariaBusy = "false";
  put(
    main,
    message(
      "Sign in with your wallet",
      why && notice(`${sentence(why)}.`),
      h(
        "p",
        null,
        "This dashboard shows your community's prices, energy and bills. It has no passwords: your wallet makes a link that lets you in for a short while.",
      ),
      h("pre", null, "gridtally wallet dashboard"),
      h(
        "p",
        { class: "quiet small" },
        "Open the link that it prints. Whoever has that link can read what you can until it expires, but cannot trade or change anything.",
      ),
    ),
  );
}

/** Draws a page, and leaves the focus, and any text being typed, where they were. */
function replaceContent(content, isUpdate) {
  const before = main.contains(document.activeElement) ? document.activeElement : null;
  put(main, content);
  const after = before?.dataset.key &&
    [...main.querySelectorAll("[data-key]")].find((it) => it.dataset.key === before.dataset.key);
  if (after && isUpdate && before.type === "search") after.value = before.value;
  const sameLink = isUpdate && before?.href && [...main.querySelectorAll("a")].find((it) => it.href === before.href);
  (after || sameLink || (before && main))?.focus({ preventScroll: true });
}

async function show(isUpdate) {
  const [{ page: name, parameters }, load] = [route(), ++latestLoad];
  const page = PAGES.get(name);
  if (!isUpdate) (drawTabs(), memory.clear(), (main.ariaBusy = "true"));
  try {
    if (!page) throw new Refusal(404, "there is no such page");
    const data = await page.load(parameters);
    // Replacing a slider or a link under a finger would break off the drag or the click.
    while (isUpdate && isPressed) await sleep(100);
    const text = JSON.stringify([location.hash, data]);
    if (load !== latestLoad || (isUpdate && text === shown.text)) return;
    replaceContent(page.view(data, parameters), isUpdate);
    if (!isUpdate && shown.page && shown.page !== page) (scrollTo(0, 0), main.focus({ preventScroll: true }));
    shown = { page, text };
  } catch (error) {
    if (load !== latestLoad) return;
    if (error.status === 401) return signOut(error.message);
    if (!(error instanceof Refusal)) reportError(error);
    shown = { page, isStale: ![400, 403, 404].includes(error.status) };
    if (isUpdate && shown.isStale) return drawStatus(error);
    const title = { 403: "This page is for other roles", 404: "Not found" }[error.status] ??
      "This page cannot be shown";
    put(
      main,
      message(title, h("p", null, `${sentence(error.message)}.`), h("p", null, link("Go to today's figures", "today"))),
    );
  } finally {
    if (load === latestLoad) main.ariaBusy = "false";
  }
  document.title = `${main.querySelector("h1").textContent} · ${charter().name}`;
}

/** A tab that nobody looks at asks for nothing. */
async function visible() {
  while (document.hidden) {
    await new Promise((resolve) => document.addEventListener("visibilitychange", resolve, { once: true }));
  }
}

async function follow(signal) {
  let trouble = null;
  while (!signal.aborted) {
    try {
      await visible();
      const height = trouble || shown.isStale ? null : session.status.height;
      // With all of its account's streams taken, a tab asks now and then instead of waiting.
      const poll = (error) => (error.status === 429 ? get("news", {}, signal) : Promise.reject(error));
      const news = await get("news", { height }, signal).catch(poll);
      const moved = news.status.height !== session.status.height || news.today !== session.today;
      Object.assign(session, moved ? await get("session", {}, signal) : news);
      drawStatus(trouble = null);
      if (moved || shown.isStale || shown.page?.followsClock) await show(true);
    } catch (error) {
      if (signal.aborted) return;
      if (error.status === 401) return signOut(error.message);
      drawStatus(trouble = error);
    }
    await sleep(trouble ? RETRY_MS : REFRESH_MS);
  }
}

async function signIn() {
  following.abort();
  const { signal } = (following = new AbortController());
  if (!hasToken()) return signOut();
  try {
    Object.assign(session, await get("session", {}, signal));
  } catch (error) {
    if (signal.aborted) return;
    if (error.status === 401) return signOut(error.message);
    put(
      main,
      message("Waiting for the node", h("p", null, `${sentence(error.message)}. This page tries again by itself.`)),
    );
    return setTimeout(() => signal.aborted || signIn(), RETRY_MS);
  }
  put(document.getElementById("name"), charter().name);
  applyTheme();
  drawStatus();
  await show(false);
  follow(signal);
}

/** Takes the token out of a link at once, so that it is neither seen nor bookmarked. */
function takeToken() {
  if (!location.hash.startsWith("#token=")) return false;
  setToken(encodeURIComponent(location.hash.slice("#token=".length)));
  history.replaceState(null, "", address("today"));
  return true;
}

for (const type of ["pointerdown", "pointerup", "pointercancel", "pointermove"]) {
  addEventListener(type, (event) => (isPressed = event.buttons === 1 && type !== "pointercancel"));
}
addEventListener("hashchange", () => (takeToken() ? signIn() : session.account && show(false)));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => applyTheme());
document.getElementById("skip").addEventListener("click", () => main.focus());
applyTheme();
takeToken();
signIn();
