"""The papers' own estimators have no peer, so they race the first release, in the same run."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

RELEASE, ROOT = "19bd9a2", Path(__file__).resolve().parents[1]
# Each side builds the job with its own benchmarks, where it has the same name.
JOBS = [
    ("demand", "Preschool demand and costs by joint GMM", 4),
    ("matching", "Strategic lists by CCP and EM", 3),
    ("charter", "Demand with peer effects, by GMM", 3),
    ("demand", "The dynamic game, one network and 50 draws", 3),
]
PROGRAM = """
import importlib, sys, time
jobs = importlib.import_module("benchmarks.tasks." + sys.argv[1]).GROWTH
job = next(job for job in jobs if job.task == sys.argv[2]).prepare(1)
times = []
while len(times) < 2 or sum(times) < 20:  # The first run compiles.
    start = time.process_time()
    job()
    times.append(time.process_time() - start)
print(min(times))
"""


def _seconds(root: Path, module: str, task: str) -> float:
    settings = os.environ | {"PYTHONPATH": str(root / "lib")}
    command = [sys.executable, "-W", "ignore", "-c", PROGRAM, module, task]
    return float(subprocess.check_output(command, cwd=root, env=settings).splitlines()[-1])


@contextmanager
def unpacked() -> Iterator[Path]:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        yield Path(folder)


def against_release(index: int) -> dict:
    module, task, target = JOBS[index]
    with unpacked() as release:
        before, now = (_seconds(root, module, task) for root in (release, ROOT))
    row = {"task": task, "our_seconds": now, "peer_seconds": before}
    return row | {"ratio": before / now, "target": target}
