"""Uses the dashboard in headless Chromium as people would, against `gridtally demo --serve`.

Usage: browser.py GRIDTALLY [DIR]    With a directory, it keeps a screenshot of every page there.
"""

import re
import shutil
import sys
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright
from served import Demo, served

MARKUP = """<img src=x onerror=alert(1)><b id="injected">&amp;'</b>"""
DAY = "day=2025-06-17"
PAGES = {
    "today": f"today?{DAY}",
    "feeder": f"feeder?{DAY}",
    "members": "members",
    "member": f"member?account=home-1&{DAY}",
    "operator": f"operator?{DAY}",
    "blocks": "ledger",
    "transactions": "ledger?list=transactions",
    "auctions": "ledger?list=auctions",
    "records": "ledger?list=records",
    "validators": "ledger?list=validators",
    "block": "block?height=5",
    "auction": "auction?number=2",
    "search": "search?for=home-1",
    "no-auction": "feeder?day=2024-03-31",
}
# Only a hang takes this long, however busy the machine.
PATIENCE_MS = 120_000


class Visit:
    """One tab. It notes whatever a page must never do."""

    def __init__(self, browser: Browser, demo: Demo, link: str, **options: Any) -> None:
        self.faults: list[str] = []
        self.page: Page = browser.new_page(**options)
        page, note = self.page, self.faults.append
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: note(f"{error.stack}"))
        page.on("dialog", lambda dialog: note(f"a script ran: {dialog.message}"))
        # Chromium logs each refusal by the node too, and those are tested for.
        page.on("console", lambda it: None if it.text.startswith("Failed to load") else note(it.text))
        page.on("request", lambda it: None if it.url.startswith(demo.url) else note(f"fetched {it.url}"))
        page.on("request", lambda it: None if it.method == "GET" else note(f"{it.method} {it.url}"))
        page.goto(link)
        self.settle()

    def settle(self) -> None:
        self.page.wait_for_selector("main[aria-busy=false] h1")

    def open(self, address: str) -> None:
        """Returns once the page has heard of its new address and drawn it."""
        script = """hash => location.hash === hash || new Promise(done => {
            addEventListener("hashchange", () => done(), { once: true }); location.hash = hash })"""
        self.page.evaluate(script, f"#/{address}")
        self.settle()

    def tile(self, name: str) -> Locator:
        return self.page.locator(".tile").filter(has=self.page.get_by_role("term").filter(has_text=name))

    def card(self, title: str) -> Locator:
        return self.page.locator(".card").filter(has=self.page.get_by_role("heading", name=title, exact=True))

    def close(self) -> None:
        self.page.close()
        assert not self.faults, self.faults


def figure(value: float, digits: int) -> str:
    return f"{value:,.{digits}f}".replace("-", "−")


def figures_are_the_demos(visit: Visit, summary: Any) -> None:
    assert "token" not in visit.page.url
    expect(visit.page.locator("h1")).to_have_text("Today in the community")
    for key in ["local_kwh", "import_kwh", "export_kwh"]:
        expect(visit.card("The day's energy")).to_contain_text(f"{figure(summary[key], 0)} kWh")
    visit.open("member?account=home-12")
    balance = summary["balances"]["home-12"]
    expect(visit.tile("Balance")).to_contain_text(figure(balance, 2))
    expect(visit.card("The day's money").locator("tfoot")).to_contain_text(figure(-balance, 2))
    visit.open("operator")
    expect(visit.tile("Balance")).to_contain_text(figure(summary["balances"]["@dso"], 2))


def the_map_explains_prices_by_keyboard_and_pointer(visit: Visit) -> None:
    page, why = visit.page, visit.page.locator("#why")
    page.get_by_role("link", name="Feeder").press("Enter")
    expect(why).to_contain_text("The network has reached the")
    energy, losses, congestion, voltage, price = (
        float(text.replace("−", "-")) for text in why.locator(".bars dd:not(.track)").all_inner_texts()
    )
    assert congestion > 0 and abs(energy + losses + congestion + voltage - price) <= 0.00025

    canvas, pictures = page.locator("canvas"), set()
    for mode, scale in [("Voltage", "p.u."), ("Loading", "%"), ("Price", "EUR/kWh")]:
        page.get_by_role("button", name=mode, exact=True).press("Space")
        expect(page.locator(".scale")).to_contain_text(scale)
        pictures.add(canvas.evaluate("canvas => canvas.toDataURL()"))
    assert len(pictures) == 3, "each mode has colours of its own"

    slider, where = page.get_by_role("slider"), why.locator("header p")
    slider.press("Home")
    slider.press("ArrowRight")
    expect(where).to_contain_text("12:15–12:30")
    page.get_by_label("Find a bus or connection").fill("substation")
    page.keyboard.press("Enter")
    expect(where).to_contain_text("Bus substation")
    canvas.press("ArrowRight")
    expect(where).not_to_contain_text("Bus substation")

    find_substation = """canvas => {
        const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const inky = (at) => data[4 * at + 3] === 255 && data[4 * at + 1] < 50 && data[4 * at] < 50;
        let at = 0;
        while (![0, 5, 10].every((y) => [0, 5, 10].every((x) => inky(at + y * width + x))) && at < data.length) at++;
        return { x: (at % width) + 5, y: Math.floor(at / width) + 5 } }"""
    canvas.click(position=canvas.evaluate(find_substation))
    expect(where).to_contain_text("Bus substation")

    visit.open("today")
    page.locator(".plot").first.press("End")
    expect(page.locator(".readout").first).to_contain_text(re.compile(r"11:45–12:00.*Local price.*EUR/kWh"))


def markup_stays_text_and_updates_come_by_themselves(visit: Visit, demo: Demo) -> None:
    page = visit.page
    visit.open("members")
    box = page.get_by_label("Find by id or label")
    box.fill("home-1")
    demo.run("manager", "update", "home-1", "--label", MARKUP)
    expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
    expect(box).to_be_focused()
    expect(box).to_have_value("home-1")

    visit.open("member?account=home-1&day=2025-06-18")
    expect(page.locator("h1")).to_have_text(MARKUP)
    assert page.title().startswith(MARKUP)
    hours = ["--from", "18:00", "--for", "1h"]
    order = demo.run("wallet", "buy", "2kW", *hours, "--price", "0.9", "--label", MARKUP, "--as", "home-1")
    expect(visit.card("Orders")).to_contain_text(f"{MARKUP}: Buy up to 2.00 kW")
    expect(visit.card("Trades")).to_contain_text("The supplier")

    page.get_by_role("link", name="Ledger").click()
    page.get_by_role("searchbox").fill(order["transaction"][:12])
    page.keyboard.press("Enter")
    page.get_by_role("link", name=f"A transaction in block {order['height']}").click()
    expect(page.locator("tr.marked")).to_contain_text("Place order: applied")
    page.locator("summary").filter(has_text=MARKUP).click()
    expect(page.locator("details[open] pre")).to_contain_text("onerror")
    page.get_by_role("searchbox").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(visit.card("Accounts")).to_contain_text("home-1")
    assert page.locator("#injected, main img").count() == 0


def flex_violations_and_statements_show(visit: Visit, demo: Demo) -> None:
    page, hours = visit.page, ["--from", "20:00", "--for", "1h"]
    visit.open("operator?day=2025-06-18")
    demo.run("wallet", "flex", "up", "1kW", "--energy", "1kWh", *hours, "--price", "0.2", "--as", "home-1")
    expect(visit.card("Flex in the book")).to_contain_text("home-1")
    demo.run("dso", "flex", "reserve", "--all")
    demo.run("dso", "flex", "request", "up", "3kW", *hours)
    expect(visit.tile("Flex activated")).to_contain_text("1.00")
    expect(visit.card("Violations")).to_contain_text(re.compile(r"Flex request.*2\.00 kW"))

    period = ["--through", "2025-06-17"]
    demo.run("treasurer", "estimate", *period)
    preview = demo.run("treasurer", "preview", *period)
    demo.run("treasurer", "close", preview["digest"], *period)
    visit.open(PAGES["member"])
    total = next(it["total"] for it in preview["statements"] if it["account"] == "home-1")
    statements = visit.card("Statements")
    statements.locator("summary").press("Enter")
    expect(statements.locator("tfoot")).to_contain_text(figure(total, 2))
    page.reload()
    expect(page.locator("h1")).to_have_text(MARKUP)


def every_kind_of_record_has_words(visit: Visit) -> None:
    visit.open(PAGES["records"])
    for kind in visit.page.locator("select option").evaluate_all("all => all.map(option => option.value)"):
        visit.open(f"ledger?list=records&kind={kind}")
        expect(visit.page.locator("h1")).to_have_text("The ledger")
        expect(visit.page.locator("main")).not_to_contain_text(re.compile("undefined|NaN|Infinity|object Object"))


def every_page_fits_and_names_its_units(visit: Visit, shots: Path | None, suffix: str) -> None:
    page = visit.page
    for name, address in PAGES.items():
        visit.open(address)
        if address.startswith("feeder"):
            page.wait_for_selector("#why h2")
        expect(page.locator("main .welcome")).to_have_count(0)
        expect(page.locator("main")).not_to_contain_text(re.compile("undefined|NaN|Infinity|object Object"))
        for plot in page.locator(".plot").all():
            expect(plot.locator(".unit")).to_have_text(re.compile("^(kW|EUR/kWh|EUR/h)$"))
            expect(plot.locator(".axis-x")).to_contain_text("Europe/Amsterdam")
        assert page.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth"), name
        assert page.locator("#injected, main img").count() == 0, name
        if shots:
            page.screenshot(path=shots / f"{name}-{suffix}.png", full_page=True)


def a_member_sees_only_its_own(visit: Visit) -> None:
    page = visit.page
    expect(page.locator("#pages a")).to_have_text(["Today", "My energy", "Ledger"])
    page.get_by_role("link", name="My energy").click()
    expect(page.locator("h1")).to_have_text("home-2")
    for address in ["member?account=home-1", "members", "feeder", "operator"]:
        visit.open(address)
        expect(page.locator("h1")).to_have_text("This page is for other roles")
    page.get_by_role("button", name="Sign out").click()
    page.reload()
    expect(page.locator("h1")).to_have_text("Sign in with your wallet")


def main(binary: str, shots: Path | None) -> None:
    expect.set_options(timeout=PATIENCE_MS)
    with served(binary) as (demo, summary), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium") or "chromium")
        desk = Visit(browser, demo, demo.links["auditor"], viewport={"width": 1320, "height": 860})
        figures_are_the_demos(desk, summary)
        the_map_explains_prices_by_keyboard_and_pointer(desk)
        markup_stays_text_and_updates_come_by_themselves(desk, demo)
        flex_violations_and_statements_show(desk, demo)
        every_kind_of_record_has_words(desk)
        every_page_fits_and_names_its_units(desk, shots, "desktop")

        phone = Visit(browser, demo, demo.link("auditor"), viewport={"width": 360, "height": 740}, color_scheme="dark")
        expect(phone.page.locator("html")).to_have_attribute("data-theme", "dark")
        every_page_fits_and_names_its_units(phone, shots, "phone")
        phone.page.get_by_role("button", name="Use the light theme").click()
        expect(phone.page.locator("html")).to_have_attribute("data-theme", "light")
        phone.close()

        member = Visit(browser, demo, demo.link("home-2"))
        a_member_sees_only_its_own(member)
        member.page.goto(demo.link("home-2")[:-10])
        expect(member.page.locator("main")).to_contain_text("The read token is malformed")
        member.page.goto(demo.link("home-2"))
        expect(member.page.locator("#who")).to_have_text("home-2")
        demo.run("wallet", "key", "rotate", "--as", "home-2")
        expect(member.page.locator("h1")).to_have_text("Sign in with your wallet")
        member.close()

        assert demo.stop() == 0
        expect(desk.page.get_by_role("alert")).to_contain_text("may be out of date")
        desk.close()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]) if sys.argv[2:] else None)
