"""The conditional logit, against a dense peer and against its Poisson form."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.task import Growth, Job, Race
from edumarkets.choice import logit
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.site_planning import SCHEMA, model, twin
from edumarkets.tables.folders import check_frames


def _choices(choosers: int, alternatives: int, each: int) -> pd.DataFrame:
    """Each chooser faces ``each`` alternatives, one from each equal stretch of their numbers."""
    rng = np.random.default_rng(0)
    stretch = alternatives // each
    offered = stretch * np.arange(each) + rng.integers(stretch, size=(choosers, each))
    x = rng.normal(size=(2, choosers, each))
    utility = rng.normal(0, 0.5, alternatives)[offered] + x[0] - 0.5 * x[1]
    best = (utility + rng.gumbel(size=utility.shape)).argmax(axis=1)
    columns = {"alt": offered, "x1": x[0], "x2": x[1], "chosen": np.eye(each, dtype=int)[best]}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.assign(id=np.repeat(np.arange(choosers), each))


def _ours(data: pd.DataFrame) -> Job:
    return lambda: logit(data, "chosen ~ x1 + x2", "id", "alt", fixed_effects=True).params


def _constants(hessian: bool = False) -> tuple[Job, Job]:
    from xlogit import MultinomialLogit

    data = _choices(20_000, 60, 60)

    def peer() -> np.ndarray:
        fit = MultinomialLogit()
        fit.fit(
            data[["x1", "x2"]], data["chosen"], ["x1", "x2"], data["alt"], data["id"],
            fit_intercept=True, verbose=0, num_hess=hessian,
        )  # fmt: skip
        return fit.coeff_[-2:]

    return _ours(data), peer


def _provider_effects() -> tuple[Job, Job]:
    import pyfixest

    data = _choices(50_000, 2000, 40)
    data = data[data.groupby("alt")["chosen"].transform("sum") > 0].reset_index(drop=True)

    def peer() -> pd.Series:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pyfixest.fepois(
                "chosen ~ x1 + x2 | id + alt", data, vcov="iid", separation_check=[],
                lean=True, copy_data=False, store_data=False,
            ).coef()  # fmt: skip

    return _ours(data), peer


def _texas(scale: int) -> Callable[[], object]:
    tables = check_frames(twin.simulate("paper", 0, scale).tables, SCHEMA)
    sample = model.Sample.of(Dataset(tables))
    return lambda: model.first_step.__wrapped__(sample, model.Specification())


RACES = [
    Race("Logit, 20,000 choosers and 60 alternatives", "xlogit", 40, _constants, 1e-4),
    Race("The same, with errors from the Hessian", "xlogit", 100, partial(_constants, True), 1e-4),
    Race("Logit, 2,000 provider effects and 2 million rows", "pyfixest", 25, _provider_effects),
]
GROWTH = [Growth("Logit with provider effects", "113,368 households", _texas)]
