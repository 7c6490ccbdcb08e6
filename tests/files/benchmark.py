"""Times the IEEE European LV feeder's 1,440 one-minute steps in gridtally, power-grid-model and OpenDSS.

    python tests/files/benchmark.py target/release/gridtally

It prints the table in docs/performance.md, and fails if the three disagree or gridtally is not the fastest.
gridtally's time is the whole command, from reading the files to printing JSON. The others' is their solve alone.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect as dss  # type: ignore[import-untyped,unused-ignore]
import power_grid_model as pgm

MASTER = Path(__file__).resolve().parents[3] / "shared/data/ieee-eulv/opendss/Master.dss"
STEPS = 1440
BASE_V = 416 / math.sqrt(3)
# power-grid-model's loads keep their power at any voltage, while OpenDSS's become impedances above 241.5 V.
AGREEMENT_V = 1.0


def fastest(run: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        start = time.perf_counter()
        run()
        return time.perf_counter() - start

    return min(once() for _ in range(repeats))


def gridtally(binary: Path) -> bytes:
    return subprocess.run([binary, "grid", "flow", MASTER, "--series", "--json"], capture_output=True, check=True).stdout


def opendss_day(steps: int) -> None:
    dss.Text.Command(f"set mode=yearly number={steps} stepsize=1m")


def opendss_lowest_v() -> float:
    opendss_day(1)
    lowest = math.inf
    for _ in range(STEPS):
        dss.Solution.Solve()
        lowest = min(lowest, *dss.Circuit.AllBusVMag())
    return lowest


def table(dataset: str, component: str, shape: Any, **columns: Any) -> Any:
    rows = pgm.initialize_array(dataset, component, shape)  # type: ignore[arg-type,unused-ignore]
    for name, values in columns.items():
        rows[name] = values
    return rows


def pgm_feeder() -> tuple[Any, Any]:
    """The feeder that OpenDSS has loaded, and its day of loads."""
    buses = {name: number for number, name in enumerate(dss.Circuit.AllBusNames())}
    lines = []
    for line in dss.Lines:
        ohms = [value * line.Length() for value in (line.R1(), line.X1(), line.R0(), line.X0())]
        lines.append((buses[line.Bus1()], buses[line.Bus2()], *ohms))
    watts, places = np.zeros((STEPS, dss.Loads.Count(), 3)), []
    for number, load in enumerate(dss.Loads):
        bus, phase = dss.CktElement.BusNames()[0].split(".")
        dss.LoadShape.Name(load.Yearly())
        watts[:, number, int(phase) - 1] = 1e3 * load.kW() * np.array(dss.LoadShape.PMult())
        places.append(buses[bus])
    start, end, r1, x1, r0, x0 = zip(*lines)
    ids, closed = 10_000 + np.arange(len(places)), {"from_status": 1, "to_status": 1}
    data: Any = {
        "node": table("input", "node", len(buses), id=range(len(buses)), u_rated=[11e3] + [416] * (len(buses) - 1)),
        "line": table("input", "line", len(lines), id=2_000 + np.arange(len(lines)), from_node=start, to_node=end,
                      r1=r1, x1=x1, r0=r0, x0=x0, c1=0, c0=0, tan1=0, tan0=0, **closed),
        "transformer": table("input", "transformer", 1, id=5_000, from_node=0, to_node=buses["1"], u1=11e3, u2=416,
                             sn=800e3, uk=math.hypot(0.04, 0.004), pk=3200, i0=0, p0=0, winding_from=2, winding_to=1,
                             clock=1, tap_side=0, tap_pos=0, tap_min=0, tap_max=0, tap_size=0, **closed),
        "source": table("input", "source", 1, id=5_001, node=0, status=1, u_ref=1.05, sk=math.sqrt(3) * 11e3 * 3000,
                        rx_ratio=0.25),
        "asym_load": table("input", "asym_load", len(places), id=ids, node=places, status=1, type=0, p_specified=0,
                           q_specified=0),
    }
    day = table("update", "asym_load", watts.shape[:2], id=ids, p_specified=watts,
                q_specified=watts * math.tan(math.acos(0.95)))
    return pgm.PowerGridModel(data, system_frequency=50), {"asym_load": day}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()

    steps = json.loads(gridtally(args.binary))["series"]["steps"]
    assert len(steps) == STEPS
    lowest_v = min(step["min_pu"] for step in steps) * BASE_V
    rows = [("gridtally, whole command, one thread", fastest(partial(gridtally, args.binary), args.repeats), lowest_v)]

    dss.Basic.AllowChangeDir(False)
    dss.Text.Command(f'redirect "{MASTER}"')
    model, day = pgm_feeder()
    for method, threading in (("iterative_current", -1), ("iterative_current", 0), ("newton_raphson", 0)):
        solve = partial(model.calculate_power_flow, symmetric=False, update_data=day, calculation_method=method,
                        threading=threading, output_component_types={"node": ["u"]})
        threads = "one thread" if threading < 0 else "all cores"
        name = f"power-grid-model {version('power-grid-model')}, {method.replace('_', ' ')}, {threads}"
        rows.append((name, fastest(solve, args.repeats), solve()["node"]["u"].min()))

    lowest_v = opendss_lowest_v()
    opendss_day(STEPS)
    rows.append((f"OpenDSS (DSS C-API {version('dss_python_backend')})", fastest(dss.Solution.Solve, args.repeats), lowest_v))

    print("| Solver | Seconds | Against gridtally | Lowest voltage of the day |\n|---|--:|--:|--:|")
    for name, seconds, volts in rows:
        print(f"| {name} | {seconds:.3f} | {seconds / rows[0][1]:.1f}× | {volts:.2f} V |")
    return int(any(abs(volts - rows[0][2]) > AGREEMENT_V or seconds < rows[0][1] for _, seconds, volts in rows))


if __name__ == "__main__":
    sys.exit(main())
