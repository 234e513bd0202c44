"""Race each task against its peer, and grow each main job tenfold.

``python -m benchmarks [WORD...]`` runs the tasks whose kind (see FILES), module or name holds every
word. Each runs in a process of its own, and each race with an empty cache.
"""

import json
import os
import pkgutil
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks import builds, first_call, kernels, release, tasks

FILES = {"race": "benchmarks.csv", "release": "release.csv", "first": "first_call.csv"}
FILES |= {"kernel": "kernels.csv", "build": "builds.csv", "growth": "growth.csv"}
THREADS = (
    "OMP_NUM_THREADS OPENBLAS_NUM_THREADS NUMBA_NUM_THREADS RAYON_NUM_THREADS EDUMARKETS_WORKERS"
)


def measure(cache: Path, *arguments: object) -> dict:
    settings = os.environ | dict.fromkeys(THREADS.split(), "1") | {"XDG_CACHE_HOME": str(cache)}
    command = [sys.executable, "-m", "benchmarks.measure", *map(str, arguments)]
    done = subprocess.run(command, env=settings, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def run(caches: Path, kind: str, module: str, index: int) -> dict:
    if kind == "build":
        return builds.build(index)
    if kind != "growth":
        return measure(caches / f"{module}-{index}", kind, module, index)
    small, large = (measure(caches / kind, kind, module, index, scale) for scale in (1, 10))
    ratios = {f"{name}_ratio": large[name] / small[name] for name in ("seconds", "megabytes")}
    return small | {f"tenfold_{name}": large[name] for name in ("seconds", "megabytes")} | ratios


def save(row: dict, file: Path) -> None:
    """Beside the other tasks' rows, so that a long run can be made in parts."""
    earlier = pd.read_csv(file).to_dict("records") if file.exists() else []
    rows = {own["task"]: own for own in [*earlier, row]}
    pd.DataFrame(rows.values()).to_csv(file, index=False)


def main(words: list[str], caches: Path) -> int:
    named = {
        "kernel": list(kernels.KERNELS),
        "release": [task for _, task, _ in release.JOBS],
        "first": list(first_call.CALLS),
        "build": [build.task for build in builds.BUILDS],
    }
    jobs = [(kind, "", *job) for kind, names in named.items() for job in enumerate(names)]
    for module in pkgutil.iter_modules(tasks.__path__):
        listed = import_module(f"benchmarks.tasks.{module.name}")
        for kind, found in (("race", listed.RACES), ("growth", listed.GROWTH)):
            jobs += [(kind, module.name, index, job.task) for index, job in enumerate(found)]
    rows: dict[str, list[dict]] = {}
    Path("_build").mkdir(exist_ok=True)
    for kind, module, index, task in sorted(jobs, key=lambda job: list(FILES).index(job[0])):
        if all(word.lower() in f"{kind} {module} {task}".lower() for word in words):
            row = run(caches, kind, module, index)
            rows.setdefault(kind, []).append(row)
            print(
                {k: float(f"{v:.3g}") if type(v) is float else v for k, v in row.items()},
                flush=True,
            )
            save(row, Path("_build", FILES[kind]))
    wrong = [row["task"] for row in rows.get("race", ()) if not row["agrees"]]
    for task in wrong:
        print(f"The answers differ: {task}", file=sys.stderr)
    return bool(wrong)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(sys.argv[1:], Path(folder)))
