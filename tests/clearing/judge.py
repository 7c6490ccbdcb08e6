#!/usr/bin/env python3
"""judge.py GRIDTALLY [--random N] [CASE...]: judges `gridtally clear` by the independent solver in ../shared/reference.

With no CASE it takes every shared case. --random adds N seeded cases, which the reference solves on the spot.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from sample import random_case

SHARED = Path(__file__).absolute().parents[3] / "shared"
sys.path.insert(0, str(SHARED / "reference"))

Json = dict[str, Any]


def is_the_optimums_dispatch(result: Json, expected: Json) -> bool:
    """The reference's own test of feasibility, with its optimum as the feasible dispatch."""
    pairs = [(result["supply_kw"], expected["supply_kw"])]
    pairs += [(order["kw"], expected["orders"][name]["kw"]) for name, order in result["orders"].items()]
    return all(abs(told - exact) <= 0.005 + 1e-4 * abs(told) for ours, its in pairs for told, exact in zip(ours, its))


def lies_in_open_range(case: Json, order: Json, t: int, price: float) -> bool:
    """Whether a price lies between the reference's for 10 W less and 10 W more, as any price there may."""
    import solve

    def probed(kw: float) -> float:
        probe: Json = {key: order[key] for key in ("bus", "connection", "power_factor") if key in order}
        probe |= {"id": "probe", "kind": "fixed", "kw": [kw * (k == t) for k in range(case["intervals"])]}
        return float(solve.solve(case | {"orders": [*case["orders"], probe]})["orders"]["probe"]["price"][t])

    return probed(-0.01) - 1e-6 <= price <= probed(0.01) + 1e-6


def second_opinion(test: str, case: Json, result: Json, expected: Json) -> str | None:
    """Why a random case is right although check.py fails it, if it is."""
    if test == "feasible" and is_the_optimums_dispatch(result, expected):
        return "the search for a feasible dispatch failed, but the reference's optimum is one"
    if test == "prices":
        told, exact = result["orders"], expected["orders"]
        prices = ((o, t, p) for o in case["orders"] for t, p in enumerate(told[o["id"]]["price"]))
        apart = [(o, t, p) for o, t, p in prices if abs(p - exact[o["id"]]["price"][t]) > 5e-4 + 5e-3 * abs(p)]
        if apart and all(lies_in_open_range(case, *place) for place in apart):
            return "those that differ are not unique, and lie within their range"
    return None


def judge(binary: str, case: Json, expected: Json | None) -> tuple[bool | None, str]:
    """Whether the result passes, and why; None where the reference has no optimum to compare with."""
    import check
    import solve

    run = subprocess.run([binary, "clear", "-", "--json"], input=json.dumps(case), capture_output=True, text=True)
    if run.returncode != 0:
        return False, run.stderr.strip()
    is_random, result = expected is None, json.loads(run.stdout)
    try:
        expected = expected or solve.solve(case)
    except SystemExit as failure:
        return None, f"no reference ({failure})"
    passes, words = True, []
    for test, holds, figure in check.judge(case, result, expected):
        excuse = second_opinion(test, case, result, expected) if is_random and not holds else None
        passes &= bool(holds or excuse)
        words.append(f"{test} {'ok' if holds else f'DIFFERS ({excuse})' if excuse else 'FAILS'}: {figure}")
    return passes, "; ".join(words)


def judge_shared(binary: str, name: str) -> tuple[bool | None, str]:
    case, expected = (json.loads((SHARED / folder / f"{name}.json").read_text()) for folder in ("cases", "cases/expected"))
    return judge(binary, case, expected)


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("binary")
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--random", type=int, default=0)
    args = parser.parse_intermixed_args()
    largest_first = sorted((SHARED / "cases").glob("*.json"), key=lambda path: -path.stat().st_size)
    names = args.cases or [path.stem for path in largest_first]
    verdicts = []
    with ProcessPoolExecutor(2) as pool:
        jobs = {pool.submit(judge_shared, args.binary, name): name for name in names}
        jobs |= {pool.submit(judge, args.binary, random_case(seed), None): f"random {seed}" for seed in range(args.random)}
        for job in as_completed(jobs):
            verdict, why = job.result()
            verdicts.append(verdict)
            if not verdict or "DIFFERS" in why or jobs[job] in names:
                print(f"{jobs[job]}: {why}", flush=True)
    print(f"{verdicts.count(True)} pass, {verdicts.count(False)} fail, {verdicts.count(None)} have no reference")
    return 0 if True in verdicts and False not in verdicts else 1


if __name__ == "__main__":
    sys.exit(main())
