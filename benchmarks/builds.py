"""Whole commands, on all cores and from an empty cache."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.release import ROOT, unpacked


class Build(NamedTuple):
    """The goal is a ``share`` of the first release's time in the same run, or some ``seconds``."""

    task: str
    command: str
    share: float | None = None
    seconds: float | None = None


BUILDS = [
    Build("edumarkets run universal_care", "edumarkets run universal_care --out {out}", share=0.5),
    # This is 0.6 of the first release's 8.1 minutes. Its Monte Carlo page fails on some machines.
    Build("make book", "edumarkets build --size paper --out {out}", seconds=292),
    Build("make book SIZE=small", "edumarkets build --size small --out {out}", seconds=90),
    Build("make test", "pytest --numprocesses 2 --dist loadfile --quiet", seconds=360),
]


def _cost(root: Path, command: str) -> tuple[float, float]:
    """Seconds on the clock, and the gigabytes of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"XDG_CACHE_HOME": f"{folder}/cache", "PYTHONPATH": f"{root}/lib"}
        words = [word.format(out=f"{folder}/out") for word in command.split()]
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", *words], cwd=root, env=settings, stdout=sys.stderr
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise subprocess.CalledProcessError(status, command)
        return time.perf_counter() - start, usage.ru_maxrss / 1e6


def build(index: int) -> dict:
    task, command, share, target = BUILDS[index]
    seconds, gigabytes = _cost(ROOT, command)
    row = {"task": task, "seconds": seconds, "gigabytes": gigabytes}
    if share is None:
        return row | {"peer_seconds": None, "peer_gigabytes": None, "target": target}
    with unpacked() as release:
        before, held = _cost(release, command)
    return row | {"peer_seconds": before, "peer_gigabytes": held, "target": share * before}
