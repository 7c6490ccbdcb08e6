"""Times `gridtally clear` under each design, as a ratio to the nodal auction of the same case.

Usage: designs.py GRIDTALLY CASE...
"""

import os
import resource
import subprocess
import sys
from pathlib import Path

DESIGNS = ["nodal", "peer", "community", "flex"]
RUNS = 3


def cpu_seconds(binary: str, case: str, design: str) -> float:
    """The processor time of one whole process, on one thread."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    environment = {**os.environ, "RAYON_NUM_THREADS": "1"}
    subprocess.run([binary, "clear", case, "--design", design], check=True, stdout=subprocess.DEVNULL, env=environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(binary: str, cases: list[str]) -> None:
    print("| Case | `nodal` | " + " | ".join(f"`{design}`" for design in DESIGNS[1:]) + " |")
    print("|---" * (len(DESIGNS) + 1) + "|")
    for case in cases:
        nodal, *others = (min(cpu_seconds(binary, case, design) for _ in range(RUNS)) for design in DESIGNS)
        print(f"| `{Path(case).stem}` | {nodal:.2f} s | " + " | ".join(f"{it / nodal:.1f} ×" for it in others) + " |")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
