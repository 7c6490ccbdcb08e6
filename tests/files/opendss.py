"""Compares `gridtally grid flow` with OpenDSS itself, in a snapshot and over time.

    python tests/files/opendss.py GRIDTALLY [MASTER...]

With no masters it takes the project's own circuits and the public ones in ../shared. `--record` stores OpenDSS's
answers beside the project's circuits, for the tests that run without it.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import opendssdirect as dss  # type: ignore[import-untyped,unused-ignore]

ROOT = Path(__file__).resolve().parents[2]
OWN = ROOT / "cli/formats/tests/opendss"
PUBLIC = [
    "ieee-eulv/opendss/Master.dss",
    "opendss/csiro/D/Master.dss",
    "opendss/enwl/network_11/Feeder_1/Master.dss",
    "opendss/melbourne-lv28/Master.txt",
    "opendss/ieee/13Bus/IEEE13Nodeckt.dss",
    "opendss/ieee/37Bus/ieee37.dss",
    "opendss/ieee/123Bus/IEEE123Master.dss",
    "opendss/ieee/123Bus/IEEE123Switches.dss",
]
VOLTAGE_TOLERANCE = 5e-4
LOSS_TOLERANCE = 1e-2
MOST_STEPS = 144

Step = dict[str, Any]


def load(master: Path) -> None:
    dss.Basic.AllowChangeDir(False)
    for command in ("clear", "set defaultbasefrequency=60", f'redirect "{master}"'):
        dss.Text.Command(command)
    for command in ("batchedit invcontrol..* enabled=no", "set tolerance=1e-8 maxiterations=500 maxcontroliter=200"):
        dss.Text.Command(command)


def solve() -> Step:
    dss.Solution.Solve()
    volts = dict(zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag()))
    return {"losses_kw": dss.Circuit.Losses()[0] / 1e3, "voltages_v": volts}


def flow(binary: Path, master: Path, *flags: str) -> Step | None:
    done = subprocess.run([binary, "grid", "flow", master, "--json", *flags], capture_output=True, text=True)
    if done.returncode != 0 and "no load shapes" in done.stderr:
        return None
    if done.returncode != 0:
        sys.exit(done.stderr)
    result: Step = json.loads(done.stdout)
    return result


def series(binary: Path, master: Path) -> tuple[list[Step], list[Step]]:
    """Ours and OpenDSS's, in steps that spread over the whole length of the shapes."""
    first = flow(binary, master, "--steps", "1")
    if first is None:
        return [], []
    minutes = max(first["series"]["step_minutes"], 1440 / MOST_STEPS)
    with tempfile.NamedTemporaryFile("r", suffix=".csv") as file:
        result = flow(binary, master, "--step-minutes", str(minutes), "--voltages", file.name) or {}
        rows = [{name[2:]: float(cell) for name, cell in row.items() if name != "step"} for row in csv.DictReader(file)]
    ours = [{"losses_kw": step["losses_kw"], "voltages_v": row} for step, row in zip(result["series"]["steps"], rows)]
    load(master)
    mode = "daily" if any(each.Daily() for each in dss.Loads) else "yearly"
    dss.Text.Command(f"set mode={mode} number=1 stepsize={minutes}m")
    return ours, [solve() for _ in ours]


def errors(ours: Step, theirs: Step) -> tuple[float, float]:
    """The largest relative errors of a voltage (neutrals as parts of 10 V) and of the losses."""
    if ours["voltages_v"].keys() != theirs["voltages_v"].keys():
        sys.exit(f"nodes differ: {ours['voltages_v'].keys() ^ theirs['voltages_v'].keys()}")
    volts = max(abs(ours["voltages_v"][node] - value) / max(value, 10) for node, value in theirs["voltages_v"].items())
    return volts, abs(ours["losses_kw"] / theirs["losses_kw"] - 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("masters", type=Path, nargs="*")
    parser.add_argument("--record", action="store_true")
    args = parser.parse_args()
    masters = args.masters or sorted(OWN.glob("*.dss")) + [ROOT.parent / "shared/data" / name for name in PUBLIC]
    failed = False
    print("| Network | Steps | Largest voltage error | Largest loss error |\n|---|--:|--:|--:|")
    for master in masters:
        load(master.resolve())
        snapshot = solve()
        ours, theirs = series(args.binary, master.resolve())
        found = [errors(*pair) for pair in zip([flow(args.binary, master) or {}, *ours], [snapshot, *theirs])]
        volts, losses = (max(column) for column in zip(*found))
        failed |= volts > VOLTAGE_TOLERANCE or losses > LOSS_TOLERANCE
        print(f"| {master.parent.parent.name}/{master.parent.name}/{master.name} | {len(found)} | {volts:.5%} | {losses:.5%} |")
        if args.record and master.parent == OWN:
            steps = [json.dumps(json.loads(json.dumps(step), parse_float=rounded)) for step in [snapshot, *theirs]]
            master.with_suffix(".json").write_text("[\n" + ",\n".join(steps) + "\n]\n")
    return int(failed)


def rounded(number: str) -> float:
    return float(f"{float(number):.8g}")


if __name__ == "__main__":
    sys.exit(main())
