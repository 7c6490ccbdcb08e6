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


def judge(binary: str, case: Json, expected: Json | None) -> tuple[bool | None, str]:
    """Whether the result passes, and why; None where the reference has no optimum to compare with."""
    import check
    import solve

    run = subprocess.run([binary, "clear", "-", "--json"], input=json.dumps(case), capture_output=True, text=True)
    if run.returncode != 0:
        return False, run.stderr.strip()
    try:
        expected = expected or solve.solve(case)
    except SystemExit as failure:
        return None, f"no reference ({failure})"
    rows = check.judge(case, json.loads(run.stdout), expected)
    return all(holds for _, holds, _ in rows), "; ".join(f"{n} {'ok' if ok else 'FAILS'}: {x}" for n, ok, x in rows)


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
            if not verdict or jobs[job] in names:
                print(f"{jobs[job]}: {why}", flush=True)
    print(f"{verdicts.count(True)} pass, {verdicts.count(False)} fail, {verdicts.count(None)} have no reference")
    return 0 if True in verdicts and False not in verdicts else 1


if __name__ == "__main__":
    sys.exit(main())
