"""The book's builds, on all cores and from an empty cache."""

import os
import subprocess
import sys
import tempfile
import time

# The goal at paper size is 0.6 of the first release's 8.1 minutes.
BUILDS = [("make book", "paper", 292), ("make book SIZE=small", "small", 90)]


def build(index: int) -> dict:
    task, size, target = BUILDS[index]
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"XDG_CACHE_HOME": f"{folder}/cache"}
        command = [
            sys.executable,
            "-m",
            "edumarkets",
            "build",
            "--size",
            size,
            "--out",
            folder + "/out",
        ]
        start = time.perf_counter()
        subprocess.run(command, env=settings, check=True, stdout=sys.stderr)
        return {"task": task, "seconds": time.perf_counter() - start, "target": target}
