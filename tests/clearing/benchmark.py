#!/usr/bin/env python3
"""benchmark.py GRIDTALLY [CASE...]: times `gridtally clear --json` beside Ipopt, and prints the table of the docs.

With no CASE it takes every eulv-* case, for which Ipopt needs some minutes. Use a release build on a quiet machine.
It exits 1 if a target is missed.
"""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(__file__).absolute().parents[3] / "shared"
RUNS = 9
# How many times the size of eulv-dc.
SIZES = {"eulv-dc-minutes": 15, "eulv-dc-ten-feeders": 10}


@dataclass
class Row:
    ipopt_s: float
    ours_s: float
    one_thread_s: float
    peak_mb: float


def run_ours(binary: str, case: Path, environment: dict[str, str]) -> tuple[float, float]:
    """The whole process's seconds, with its result written to a file, and its peak memory in MB."""
    with tempfile.TemporaryFile() as result:
        start = time.perf_counter()
        process = subprocess.Popen([binary, "clear", case, "--json"], stdout=result, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = status
        result.seek(0)
        if status != 0 or b'"status":"cleared"' not in result.read(100):
            raise SystemExit(f"{case.stem} did not clear")
    return seconds, usage.ru_maxrss / 1024


def measure(binary: str, name: str) -> Row:
    case = SHARED / "cases" / f"{name}.json"
    reference = subprocess.run([sys.executable, SHARED / "reference/solve.py", case], capture_output=True, check=True)
    ipopt_s = json.loads(b"{" + reference.stdout[reference.stdout.rindex(b'"solver_seconds"') :])["solver_seconds"]
    usual, alone = ([run_ours(binary, case, threads) for _ in range(RUNS)] for threads in ({}, {"RAYON_NUM_THREADS": "1"}))
    ours_s, one_thread_s = (statistics.median(seconds for seconds, _ in runs) for runs in (usual, alone))
    return Row(ipopt_s, ours_s, one_thread_s, max(peak_mb for _, peak_mb in usual))


def cost_over_eulv_dc(binary: str, name: str) -> float:
    """The two cases take turns, since a shared machine's speed drifts from minute to minute."""
    small, large = (SHARED / "cases" / f"{it}.json" for it in ("eulv-dc", name))
    return statistics.median(run_ours(binary, large, {})[0] / run_ours(binary, small, {})[0] for _ in range(RUNS))


def main(binary: str, names: list[str]) -> int:
    print("| Case | Ipopt | gridtally | Ratio | On one thread | Ratio | Peak memory |\n|---|--:|--:|--:|--:|--:|--:|")
    rows = {}
    for name in names or sorted(path.stem for path in (SHARED / "cases").glob("eulv-*.json")):
        row = rows[name] = measure(binary, name)
        times = " | ".join(f"{1000 * s:.0f} ms | {row.ipopt_s / s:.0f}" for s in (row.ours_s, row.one_thread_s))
        print(f"| `{name}` | {row.ipopt_s:.1f} s | {times} | {row.peak_mb:.0f} MB |", flush=True)
    ratios = [row.ipopt_s / row.ours_s for row in rows.values()]
    mean = statistics.geometric_mean(ratios)
    alone = statistics.geometric_mean(row.ipopt_s / row.one_thread_s for row in rows.values())
    print(f"| Geometric mean | | | **{mean:.0f}** | | {alone:.0f} | |\n")
    met = mean >= 10 and min(ratios) >= 3 and all(row.peak_mb < 500 for row in rows.values())
    for name, size in SIZES.items():
        if name in rows:
            cost = cost_over_eulv_dc(binary, name)
            print(f"`{name}` is {size} times the size of `eulv-dc` and takes {cost:.1f} times as long.")
            met &= cost <= 2 * size
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]) if len(sys.argv) > 1 else __doc__)
