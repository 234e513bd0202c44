"""Row order, dtypes, labels and units change no public answer.

`cases/<package>.py` has a function for each exported name. It returns the ``tables``, a ``run``
that takes them and gives numbers which should not move, the columns that are ``ids`` (the same
name is relabelled alike in every table), and a factor for each column whose ``units`` may change.
"""

import functools
import inspect
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edumarkets as em

PACKAGES = [name for name in em.__all__ if inspect.ismodule(getattr(em, name)) and name != "report"]
# These hold options, and read no data.
OPTIONS = {"choice.Average", "choice.Search", "choice.Supply", "markets.Subsidy", "markets.Review"}
NAMES = [f"{package}.{name}" for package in PACKAGES for name in getattr(em, package).__all__]

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")


@functools.cache
def case(name):
    package, _, member = name.partition(".")
    found = {}
    for file in (Path(__file__).parent / "cases").glob(f"{package}*.py"):
        found |= runpy.run_path(str(file))
    assert member in found, f"Add a function {member} to tests/invariance/cases/{package}.py"
    given = {"ids": [], "units": {}, "tolerance": 1e-6} | found[member]()
    # Every number fits in a float32, so that narrowing it loses nothing.
    given["tables"] = by_column(
        given, lambda c: c.astype("float32").astype(float) if c.dtype.kind == "f" else c
    )
    return given | {"answer": answer(given, given["tables"])}


def answer(given, tables):
    parts = given["run"](**tables)
    parts = parts if isinstance(parts, list) else [parts]
    return np.concatenate([np.asarray(part, dtype=float).ravel() for part in parts])


def by_column(given, change):
    return {
        name: pd.DataFrame({key: change(column) for key, column in table.items()})
        for name, table in given["tables"].items()
    }


def shuffled(given):
    return {name: table.sample(frac=1, random_state=0) for name, table in given["tables"].items()}


def narrow(given):
    def change(column):
        if column.dtype.kind == "i":
            return pd.to_numeric(column, downcast="integer")
        return column.astype("float32") if column.dtype.kind == "f" else column

    return by_column(given, change)


def int16(given):
    return by_column(given, lambda c: c.astype("int16") if c.dtype.kind == "i" else c)


def nullable(given):
    return by_column(
        given, lambda column: column.convert_dtypes(convert_integer=column.dtype.kind == "i")
    )


def arrow(given):
    def change(column):
        whole = column.dtype.kind == "i"
        return column.convert_dtypes(convert_integer=whole, dtype_backend="pyarrow")

    return by_column(given, change)


def objects(given):
    return by_column(given, lambda column: column.astype(object))


def categorical(given):
    def change(column):
        if column.name not in given["ids"] and column.dtype != object:
            return column
        return column.astype("category").cat.add_categories(["never seen"])

    return by_column(given, change)


def relabelled(given):
    """Text, in another order."""
    return by_column(
        given,
        lambda c: (
            c.map(lambda x: f"é {str(x)[::-1]}", na_action="ignore")
            if c.name in given["ids"]
            else c
        ),
    )


def rescaled(given):
    return by_column(given, lambda c: c * given["units"][c.name] if c.name in given["units"] else c)


@pytest.mark.parametrize(
    "change", [shuffled, narrow, int16, nullable, arrow, objects, categorical, relabelled, rescaled]
)
@pytest.mark.parametrize("name", [name for name in NAMES if name not in OPTIONS])
def test_the_answer_does_not_move(name, change):
    given = case(name)
    tables = change(given)
    before = {key: table.copy() for key, table in tables.items()}
    assert np.isfinite(given["answer"]).all() and given["answer"].any()
    np.testing.assert_allclose(
        answer(given, tables), given["answer"], given["tolerance"], given["tolerance"] / 100
    )
    for key, table in tables.items():
        pd.testing.assert_frame_equal(table, before[key])
