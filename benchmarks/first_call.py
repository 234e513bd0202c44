"""A newcomer's first call: a new process, an empty cache, and a problem of textbook size."""

import os
import subprocess
import sys
import tempfile

IMPORTS = "import pandas, scipy, formulaic\n"
START = """
import numpy as np, pandas as pd, edumarkets as em
rng = np.random.default_rng(0)
"""
CALLS = {
    "logit": """
rows = pd.DataFrame({"id": np.arange(4000) // 4, "mode": np.arange(4000) % 4})
rows["cost"] = rng.normal(size=4000)
utility = rng.gumbel(size=4000) - rows["cost"]
rows["chosen"] = utility == utility.groupby(rows["id"]).transform("max")
em.choice.logit(rows, "chosen ~ cost", "id", "mode", fixed_effects=True)
""",
    "mte": """
people = pd.DataFrame(rng.normal(size=(3000, 4)), columns=["x", "z", "v", "e"])
people["d"] = people["z"] > people["v"]
people["y"] = people["x"] + people["d"] * (1 + people["v"]) + people["e"]
em.treatment.mte(people, "y ~ x", "d ~ z + x")
""",
    "assign": """
lists = {family: list(rng.permutation(20)[:5]) for family in range(400)}
orders = {nursery: list(rng.permutation(400)) for nursery in range(20)}
em.matching.assign(lists, orders, dict.fromkeys(range(20), 15))
""",
}


def seconds(program: str) -> float:
    """Processor time, the best of three."""
    times = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            before, settings = os.times(), os.environ | {"XDG_CACHE_HOME": cache}
            subprocess.run([sys.executable, "-c", program], env=settings, check=True)
            times.append(sum(os.times()[2:4]) - sum(before[2:4]))
    return min(times)


def first_call(index: int) -> dict:
    task, call = list(CALLS.items())[index]
    base, own = seconds(IMPORTS), seconds(START + call)
    return {"task": task, "seconds": own, "import_seconds": base, "ratio": own / base}
