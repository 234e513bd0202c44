"""The paper's demand model: a logit with provider effects, then a regression of those effects."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.choice.individual.competitors import competitor_instruments
from edumarkets.choice.individual.logit import logit
from edumarkets.choice.individual.quality import explain_effects
from edumarkets.choice.individual.unchosen import explain_enrolment
from edumarkets.errors import DataWarning, InputError
from edumarkets.markets.siting.tastes import Tastes
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.cache import cached
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.site_planning.schema import EXOGENOUS, RADIUS, RATINGS, traits
from edumarkets.spatial.distance import great_circle
from edumarkets.spatial.reach import Pairs, within
from edumarkets.tables.ids import positions

TERMS = "miles + mid:miles + top:miles + mid:svi + top:svi"
HOUSEHOLD_TERMS = " + ".join(
    f"{tier}:{trait}" for trait in ("black", "hispanic", "income") for tier in RATINGS
)
LEVELS = ["constant", *EXOGENOUS, *RATINGS]
INCOME_BANDS = 2


@dataclass(frozen=True)
class Sample:
    """The tables, with each household's tract and programme as row numbers."""

    tracts: pd.DataFrame
    providers: pd.DataFrame
    households: pd.DataFrame
    home: Ints
    chosen: Ints
    radius: float

    @classmethod
    def of(cls, dataset: Dataset, radius: float = RADIUS) -> "Sample":
        tracts, providers, households = (dataset[n] for n in ("tracts", "providers", "households"))
        home = positions(households["tract"], tracts["tract"])
        chosen = positions(households["provider"], providers["provider"])
        return cls(tracts, providers, households, home, chosen, float(radius))

    @property
    def families(self) -> Floats:
        return np.bincount(self.home, minlength=len(self.tracts)).astype(float)

    @cached_property
    def miles(self) -> Floats:
        start = self.tracts[["lat", "lon"]].to_numpy()[self.home]
        return great_circle(*start.T, *self.providers[["lat", "lon"]].to_numpy()[self.chosen].T)

    @cached_property
    def enrolled(self) -> Ints:
        """Each programme's families from within the radius."""
        return np.bincount(self.chosen[self.miles <= self.radius], minlength=len(self.providers))

    def pairs(self) -> Pairs:
        return self._pairs

    @cached_property
    def _pairs(self) -> Pairs:
        return within(self.tracts, self.providers, self.radius).sorted()


def choices(sample: Sample, by_household: bool = False) -> pd.DataFrame:
    """A row for each group of like families and each programme in reach that someone chose.

    A group is a tract or, ``by_household``, a tract, race and band of income.
    """
    people = pd.DataFrame({"tract": sample.home, "provider": sample.chosen})
    people["outside"], keys = sample.miles > sample.radius, ["tract"]
    if by_household:
        known = sample.households[["race", "income"]].notna().all(axis=1).to_numpy()
        race, income = sample.households["race"], sample.households["income"] / 1000
        people = people.assign(black=race == "black", hispanic=race == "hispanic", income=income)
        people = people[known].assign(
            band=pd.qcut(income[known], INCOME_BANDS, labels=False, duplicates="drop")
        )
        keys += ["black", "hispanic", "band"]
    grouped = people.groupby(keys)
    summaries = {"outside": "sum", **({"income": "mean"} if by_household else {})}
    groups = grouped.agg(summaries).reset_index()
    pairs, count = sample.pairs(), len(sample.providers)
    pairs = pairs.where(sample.enrolled[pairs.destination] > 0)
    if not len(pairs.cost):
        raise InputError(f"No family chose a programme within {sample.radius:g} miles.")
    reach = pairs.matrix(np.arange(len(pairs.cost)) + 1)[groups["tract"].to_numpy()].tocoo()
    group, provider = reach.row.astype(np.int64), reach.col
    inside = ~people["outside"].to_numpy()
    taken = (grouped.ngroup().to_numpy() * count + people["provider"].to_numpy())[inside]
    columns = {
        "group": group,
        "provider": provider,
        "families": np.bincount(
            np.searchsorted(group * count + provider, taken), minlength=len(group)
        ),
        "miles": pairs.cost[reach.data - 1],
        "svi": sample.tracts["svi"].to_numpy()[groups["tract"]][group],
        "board": pd.factorize(sample.providers["board"], sort=True)[0][provider],
    }
    for name in ["outside", *["black", "hispanic", "income"] * by_household]:
        columns[name] = groups[name].to_numpy(float)[group]
    columns |= {
        name: trait.to_numpy()[provider] for name, trait in traits(sample.providers).items()
    }
    return pd.DataFrame(columns, copy=False)


@dataclass(frozen=True)
class Step:
    """Coefficients with their covariance. ``effects`` go with the rows of the providers table."""

    params: pd.Series
    cov: pd.DataFrame
    effects: pd.Series

    @property
    def table(self) -> pd.DataFrame:
        errors = pd.Series(np.sqrt(np.diag(self.cov)), self.cov.index)
        return pd.DataFrame({"estimate": self.params, "std_error": errors}).loc[self.params.index]


@dataclass(frozen=True)
class Specification:
    terms: str = TERMS
    likelihood: str = "multinomial"
    by_household: bool = False
    debias: bool = False


@cached
def first_step(sample: Sample, spec: Specification, effects: str = "provider") -> Step:
    """With ``effects="board"`` this is column 1, which leaves unobserved quality out."""
    terms = [spec.terms, *[HOUSEHOLD_TERMS] * spec.by_household]
    terms += [*EXOGENOUS, *RATINGS] if effects == "board" else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The page counts the effects left out.
        fit = logit(
            choices(sample, spec.by_household),
            "families ~ " + " + ".join(terms),
            chooser="group",
            alternative="provider",
            fixed_effects=effects,
            outside="outside",
            counts=True,
            likelihood=spec.likelihood,
            debias=spec.debias and spec.likelihood == "multinomial",
        )
    fit.require_converged()
    assert fit.effects is not None
    found = fit.effects[np.isfinite(fit.effects)]
    constant = [pd.Series({"constant": found.iloc[0]})] * (effects == "board")
    return Step(pd.concat([*constant, fit.params]), fit.cov, found)


def instruments(sample: Sample) -> pd.DataFrame:
    tracts = sample.tracts[["lat", "lon", "svi"]].assign(families=sample.families)
    rivals = sample.providers[["lat", "lon", "capacity", "centre", "owner"]]
    return _instruments(tracts, rivals, sample.radius)


@cached
def _instruments(tracts: pd.DataFrame, providers: pd.DataFrame, radius: float) -> pd.DataFrame:
    families, svi = tracts[["families", "svi"]].to_numpy().T
    return competitor_instruments(providers, within(tracts, providers, radius), families, svi)


def regressors(sample: Sample, rows: pd.Index | Bools) -> pd.DataFrame:
    providers = sample.providers.loc[rows]
    boards = pd.get_dummies(providers["board"], prefix="board", drop_first=True, dtype=float)
    return pd.concat([traits(providers).assign(constant=1.0), boards], axis=1)


def regress(sample: Sample, effects: pd.Series, instrumented: bool) -> Any:
    x = regressors(sample, effects.index)
    z = instruments(sample).loc[effects.index] if instrumented else None
    return explain_effects(effects, x.drop(columns=RATINGS), x[RATINGS], z)


@cached
def second_step(sample: Sample, effects: pd.Series, instrumented: bool = True) -> Step:
    """Its ``effects`` are the residuals, ξ."""
    fit = regress(sample, effects, instrumented)
    return Step(fit.params, fit.cov, fit.resids)


def exposure(sample: Sample, slopes: Step) -> pd.Series:
    """Each programme's enrolment if its δ were zero, and no tract's sum of appeal changed.

    It is left out where a family in reach chose a programme whose δ could not be estimated.
    """
    pairs, x = sample.pairs(), traits(sample.providers)
    rows = {name: x[name].to_numpy()[pairs.destination] for name in x}
    rows |= {"miles": pairs.cost, "svi": sample.tracts["svi"].to_numpy()[pairs.origin]}
    trips = pairs.matrix(np.exp(Tastes(slopes.params).utility(pd.DataFrame(rows, copy=False))))
    appeal = np.exp(slopes.effects.reindex(x.index)).where(sample.enrolled > 0, 0.0)
    found = pd.Series(sample.families / (1 + trips @ appeal.to_numpy()) @ trips, x.index)
    return found[found > 0]


@cached
def whole_second_step(sample: Sample, slopes: Step) -> Step:
    """Our second step, which keeps the programmes that nobody chose. It estimates no one's ξ."""
    reach = exposure(sample, slopes)
    x, z = regressors(sample, reach.index), instruments(sample).loc[reach.index]
    enrolled = pd.Series(sample.enrolled)[reach.index]
    params, cov = explain_enrolment(enrolled, reach, x.drop(columns=RATINGS), x[RATINGS], z)
    return Step(params, cov, pd.Series(dtype=float))


def columns(sample: Sample, spec: Specification) -> dict[str, pd.DataFrame]:
    """The three columns of Table 5, or of Table D.1."""
    slopes = first_step(sample, spec)
    found = {"(1)": first_step(sample, spec, "board").table}
    for name, instrumented in (("(2)", False), ("(3)", True)):
        levels = second_step(sample, slopes.effects, instrumented).table.loc[LEVELS]
        found[name] = pd.concat([levels, slopes.table])
    return found


@cached
def first_stage(sample: Sample, effects: pd.Series) -> dict[str, pd.DataFrame]:
    """Table C.1, with the F statistic of the two excluded instruments."""
    stage, found = regress(sample, effects, True).first_stage, {}
    for name, tier in zip(("(1)", "(2)"), RATINGS, strict=True):
        fit, facts = stage.individual[tier], stage.diagnostics.loc[tier]
        table = pd.DataFrame({"estimate": fit.params, "std_error": fit.std_errors})
        table = table.loc[[*(f"chance of {rating}" for rating in RATINGS), *EXOGENOUS]]
        # With robust errors linearmodels gives the Wald statistic, which is F times its degrees.
        table.loc["R²", "estimate"] = fit.rsquared
        table.loc["F", "estimate"] = facts["f.stat"] / len(RATINGS)
        found[name] = table
    return found
