"""`edumarkets assign` on Coquimbo with siblings together, from files to workbook, and tenfold.

``python -m benchmarks.assign`` needs the files under ``EDUMARKETS_SHARED``, and fails past a goal.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

CHILE = Path(os.environ.get("EDUMARKETS_SHARED", "../shared")) / "real" / "chile"
SECONDS, GIGABYTES = {1: 10, 10: 120}, 2
IDS = {
    "applications.csv.gz": ["applicant", "course"],
    "courses.csv": ["course", "school"],
    "siblings.csv": ["applicant_1", "applicant_2"],
}


def run(copies: int, folder: Path) -> dict:
    """Each copy of the region has its own children and schools."""
    for name, ids in IDS.items():
        table = pd.read_csv(CHILE / f"coquimbo_{name}", dtype=str)
        parts = (table.assign(**{c: table[c] + f"x{n}" for c in ids}) for n in range(copies))
        pd.concat(parts).to_csv(folder / name.removesuffix(".gz"), index=False)
    (folder / "rules.yml").write_text("tables: {siblings: siblings.csv}")
    files = [folder / "applications.csv", folder / "courses.csv", "--rules", folder / "rules.yml"]
    command = [sys.executable, "-m", "edumarkets", "assign", *files, "--out", folder / "out"]
    start = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    seconds, gigabytes = time.perf_counter() - start, usage.ru_maxrss / 1e6
    return {
        "seconds": seconds,
        "processor_seconds": usage.ru_utime + usage.ru_stime,
        "gigabytes": gigabytes,
        "meets_goal": status == 0 and seconds < SECONDS[copies] and gigabytes < GIGABYTES,
    }


def main() -> int:
    if not CHILE.is_dir():
        print(f"Skipped: Chile's applications are not in {CHILE}. Set EDUMARKETS_SHARED.")
        return 0
    with tempfile.TemporaryDirectory() as folder:
        table = pd.DataFrame({f"Coquimbo × {n}": run(n, Path(folder)) for n in SECONDS}).T
    print(table.infer_objects().round(2).to_string())
    Path("_build").mkdir(exist_ok=True)
    table.rename_axis("task").to_csv("_build/assign.csv")
    return not table["meets_goal"].all()


if __name__ == "__main__":
    sys.exit(main())
