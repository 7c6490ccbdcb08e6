"""What each of the dashboard's requests costs the node as its ledger ages. Linux only: it reads /proc.

Usage: benchmark.py GRIDTALLY CASE

The demo plays the case. Each member then places a standing order, and the clock moves on a day at a time, so every day
has an auction on the case's network and a settlement of every meter.
"""

import json
import os
import sys
import urllib.request
from pathlib import Path
from typing import Any

from served import Demo, served

AGES_IN_DAYS = [14, 90, 365]
REPEATS = 20


def fetch(demo: Demo, token: str, route: str) -> Any:
    request = urllib.request.Request(f"{demo.url}data/{route}", headers={"authorization": f"Bearer {token}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        return json.load(reply)


def cpu_ms(demo: Demo) -> float:
    fields = Path(f"/proc/{demo.process.pid}/stat").read_text().rsplit(")", 1)[1].split()
    return 1000 * (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(demo: Demo, first_day: int | None) -> tuple[int, dict[str, float]]:
    """A settled day of last week, and the CPU time of each request."""
    token = demo.link("auditor").split("#token=")[1]
    day = fetch(demo, token, "session")["today"] - 7
    last = fetch(demo, token, f"day?day={day}")["intervals"][-1]
    assert last["supply_mw"], "the standing orders must trade"
    routes = {
        "day": f"day?day={day}",
        "feeder": f"feeder?auction={last['auction']}",
        "slider step": f"flow?auction={last['auction']}&start={last['start']}",
        "member": f"member?account=home-1&day={day}",
        "member, first week": f"member?account=home-1&day={first_day or day}",
        "operator": f"operator?day={day}",
        "transactions": "records?kinds=verdict&rows=20",
        "blocks": "blocks?rows=20",
    }
    costs = {}
    for name, route in routes.items():
        fetch(demo, token, route)
        before = cpu_ms(demo)
        for _ in range(REPEATS):
            fetch(demo, token, route)
        costs[name] = (cpu_ms(demo) - before) / REPEATS
    return day, costs


def main(binary: str, case: str) -> None:
    with served(binary, "--case", case) as (demo, summary):
        for member in (account for account in summary["balances"] if account.startswith("home-")):
            demo.run("manager", "update", member, "--credit-limit", "100000")
            demo.run("wallet", "fixed", "400W", "--from", "12:00", "--for", "24h", "--every", "day", "--as", member)
        first_day = None
        for age in range(1, AGES_IN_DAYS[-1] + 1):
            demo.run("manager", "advance-clock", "--by", "1d", "--wait", "600")
            if age in AGES_IN_DAYS:
                day, costs = measure(demo, first_day)
                if first_day is None:
                    print(f"| CPU ms after | {' | '.join(costs)} |\n|{'---|' * (len(costs) + 1)}")
                first_day = first_day or day
                print(f"| {age} days | {' | '.join(f'{cost:.0f}' for cost in costs.values())} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
