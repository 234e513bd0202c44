"""The three studies that every chapter stores: many seeds, varied inputs, and Monte Carlo runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
from scipy import stats

from edumarkets.numerics.seeds import generator
from edumarkets.report.findings import Study

CLAIMS, SENSITIVITY, RUNS = "claims", "sensitivity", "runs"  # Folders of data/findings.
SEEDS = range(10)
CHECK, AS_ASSUMED = "check", "as assumed"

Check = Callable[[], pd.Series]


@dataclass(frozen=True)
class Input:
    """An input that the paper does not give, and the plausible ends of its range.

    An end that equals ``assumed`` is not run. A switch has True or False for its values.
    """

    name: str
    label: str
    assumed: float
    low: float
    high: float


def inputs_of(assumed: object, ranges: Mapping[str, tuple[str, float, float]]) -> list[Input]:
    """From the label and ends of some of the fields of a chapter's assumptions."""
    return [
        Input(name, label, getattr(assumed, name), low, high)
        for name, (label, low, high) in ranges.items()
    ]


def seeds_study(
    chapter: str, measure: Callable[[str, int], pd.Series], check: Check | None = None
) -> Study:
    """``measure(size, seed)`` gives every claim's measure, from a new twin, estimated afresh.

    ``check`` is the quick part that the tests recompute: by default the small twin's measures.
    """
    compute = partial(_one_seed, measure, check or partial(measure, "small", 0))
    parts = [CHECK, *map(str, SEEDS)]
    return Study(f"{CLAIMS}/{chapter}", "synthetic twins of the paper's size", parts, compute)


def sensitivity_study(
    chapter: str,
    inputs: Sequence[Input],
    measure: Callable[[Mapping[str, float]], pd.Series],
    twin: str,
    check: Check,
) -> Study:
    """``measure(changes)`` gives the predicted claims' measures with some inputs changed by name.

    ``twin`` says in a few words what it runs on.
    """
    ends = {
        f"{each.name} {end}": (each, value)
        for each in inputs
        for end, value in (("low", each.low), ("high", each.high))
        if value != each.assumed
    }
    compute = partial(_one_change, measure, check, ends)
    return Study(f"{SENSITIVITY}/{chapter}", twin, [CHECK, AS_ASSUMED, *ends], compute)


def coverage_study(
    name: str,
    trial: Callable[[int], pd.DataFrame],
    estimator: str,
    size: str,
    runs: int = 200,
    check: Check | None = None,
) -> Study:
    """``trial(seed)`` has a row for each parameter, with ``truth``, ``estimate`` and ``std_error``.

    It may give an interval of its own, as ``lower`` and ``upper``, and an ``estimator`` by row.
    The tests recompute ``check``, or without one the first run.
    """
    compute = partial(_one_run, trial, estimator, size, check)
    parts = [CHECK] if check else []
    return Study(f"{RUNS}/{name}", "simulated data", [*parts, *map(str, range(runs))], compute)


def _rows(measures: pd.Series) -> pd.DataFrame:
    return measures.astype(float).rename("estimate").rename_axis("claim").reset_index()


def _one_seed(
    measure: Callable[[str, int], pd.Series], check: Check, part: str, files: Path
) -> pd.DataFrame:
    return _rows(check() if part == CHECK else measure("paper", int(part)))


def _one_change(
    measure: Callable[[Mapping[str, float]], pd.Series],
    check: Check,
    ends: Mapping[str, tuple[Input, float]],
    part: str,
    files: Path,
) -> pd.DataFrame:
    if part not in ends:
        return _rows(check() if part == CHECK else measure({}))
    each, value = ends[part]
    return _rows(measure({each.name: value})).assign(
        input=each.label,
        assumed=float(each.assumed),
        value=float(value),
        switch=float(isinstance(value, bool)),
    )


def _one_run(
    trial: Callable[[int], pd.DataFrame],
    estimator: str,
    size: str,
    check: Check | None,
    part: str,
    files: Path,
) -> pd.DataFrame:
    if check and part == CHECK:
        return check().rename_axis("parameter").reset_index(name="estimate")
    found = trial(int(generator(0, "monte carlo", int(part)).integers(2**31)))
    reach = stats.norm.ppf(0.975) * found["std_error"]
    normal = pd.DataFrame({"lower": found["estimate"] - reach, "upper": found["estimate"] + reach})
    lower, upper = (
        found[end].fillna(normal[end]) if end in found else normal[end] for end in normal
    )
    rows = {
        "estimator": found.get("estimator", estimator),
        "parameter": found.index,
        "error": found["estimate"] - found["truth"],
        "covered": found["truth"].between(lower, upper),
        "size": size,
        "truth": found["truth"],
    }
    return pd.DataFrame(rows)
