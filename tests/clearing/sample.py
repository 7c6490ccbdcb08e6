"""Seeded random cases with one optimum and one set of prices, so that two solvers must agree on them."""

from __future__ import annotations

import random
from typing import Any

Json = dict[str, Any]
CONNECTIONS = {"dc_bipolar": ["+n", "n-", "+-"], "ac_three_phase": ["a", "b", "c", "abc"]}
BUSES = 10


def random_case(seed: int) -> Json:
    """Goes through every kind of network, radial and meshed, fed and islanded."""
    dice = random.Random(seed)
    kind = ["none", "dc", "dc_bipolar", "ac", "ac_three_phase"][seed % 5]
    intervals = dice.choice([1, 3, 6])
    case: Json = {"interval_minutes": dice.choice([15, 60]), "intervals": intervals, "orders": []}
    if kind != "none":
        case["network"] = random_network(dice, kind)
    # The reference leaves the angles between an island's phases free, which no grid-forming source does.
    if dice.random() < 0.7 or kind == "ac_three_phase":
        prices = [round(dice.uniform(0.08, 0.3), 4) for _ in range(intervals)]
        case["supply"] = {"bus": "0", "import_price": prices, "export_price": [round(p - 0.03, 4) for p in prices]}
        case["supply"] |= dice.choice([{}, {"import_limit_kw": 15, "export_limit_kw": 5}])
        case["supply"] |= dice.choice([{}, {"voltage_pu": 1.0}, {"voltage_pu": 0.97}])
    else:
        for connection in CONNECTIONS.get(kind, [""])[:2]:
            source = {"kind": "sell", "max_kw": 30, "price": 0.1, "price_slope": 0.01, "min_kvar": -20, "max_kvar": 20}
            add(case, source, "0", connection)
    for _ in range(12):
        add(case, random_order(dice, intervals), str(dice.randrange(BUSES)), dice.choice(CONNECTIONS.get(kind, [""])))
    return case


def add(case: Json, order: Json, bus: str, connection: str) -> None:
    kind = case.get("network", {}).get("kind", "")
    if not kind.startswith("ac"):
        order = {key: value for key, value in order.items() if key not in ("power_factor", "min_kvar", "max_kvar")}
    place = {"bus": bus, "connection": connection} if connection else {"bus": bus}
    case["orders"].append({"id": f"order{len(case['orders'])}"} | order | place)


def random_network(dice: random.Random, kind: str) -> Json:
    ends = [(dice.randrange(max(0, bus - 3), bus), bus) for bus in range(1, BUSES)]
    ends += [(dice.randrange(4), dice.randrange(5, BUSES)) for _ in range(dice.choice([0, 2]))]
    lines = []
    for start, end in ends:
        ohms = round(dice.uniform(0.02, 0.2), 4)
        line: Json = {"from": str(start), "to": str(end), "r_ohm": ohms}
        line |= {"x_ohm": round(ohms * dice.uniform(0.1, 1), 4)} if kind.startswith("ac") else {}
        line |= {"r0_ohm": 3 * ohms, "x0_ohm": ohms} if kind == "ac_three_phase" else {}
        line |= {"limit_a": dice.randrange(18, 40)} if dice.random() < 0.4 else {}
        line |= {"limit_kva": dice.randrange(8, 20)} if kind == "ac" and dice.random() < 0.2 else {}
        lines.append(line)
    network = {"kind": kind, "nominal_v": 400, "min_pu": 0.95, "max_pu": 1.05, "lines": lines}
    grounding = {"grounded_bus": dice.choice(["0", "0", "4"]), "neutral_max_pu": dice.choice([0.01, 0.05])}
    return network | grounding if kind == "dc_bipolar" else network


def random_order(dice: random.Random, intervals: int) -> Json:
    def series(low: float, high: float) -> list[float]:
        return [round(dice.uniform(low, high), 3) for _ in range(intervals)]

    choices: list[Json] = [
        {"kind": "fixed", "kw": series(0.1, 1.2), "power_factor": 0.95},
        {"kind": "buy", "max_kw": series(2, 12), "price": series(0.1, 0.6), "price_slope": 0.01, "power_factor": 0.9},
        {"kind": "sell", "max_kw": series(2, 12), "price": series(0.02, 0.2), "price_slope": 0.005},
        {"kind": "sell", "max_kw": series(1, 6), "price": 0.05, "min_kvar": -2, "max_kvar": 2},
        {"kind": "ev", "max_kw": 7, "arrive": 0, "depart": intervals, "energy_kwh": dice.randrange(1, 20), "price": 0.5},
        {"kind": "battery", "capacity_kwh": 8, "max_charge_kw": 4, "max_discharge_kw": 4, "soc_start": 0.5}
        | {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "wear_price": 0.01},
    ]
    return dice.choice(choices)
