"""The paper's specifications, as cached steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.inference.bootstrap import bootstrap
from edumarkets.inference.regressors import Regressors, least_squares
from edumarkets.inference.results import Estimates
from edumarkets.inference.rows import complete_rows
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.universal_care.schema import GROUPS, TOWN, variables
from edumarkets.tables.ids import encode
from edumarkets.treatment.binary import fit_binary, probability
from edumarkets.treatment.marginal.mte import mte
from edumarkets.treatment.marginal.results import MTEResults
from edumarkets.treatment.ordered.roy import OrderedRoyResults, ordered_roy

QUALITY = ("crowded", "staff_degree", "male_staff_boy", "male_staff_girl")
FIXED_EFFECTS = ("municipality", "cohort", "birth_month")


@dataclass(frozen=True)
class Specification:
    """``instruments`` are also interacted with the traits in ``interacted``."""

    outcome: str = "ready"
    instruments: Sequence[str] = ("z", "z2")
    interacted: Sequence[str] = ("minority", "female", "age")
    covariates: Sequence[str] = ("female", "minority", "age", "age2", *TOWN, *QUALITY)
    fixed_effects: Sequence[str] = FIXED_EFFECTS
    degree: int = 2
    link: str = "probit"
    method: str = "polynomial"
    draws: int = 199
    seed: int = 0

    def without(self, *covariates: str) -> "Specification":
        return replace(self, covariates=[c for c in self.covariates if c not in covariates])

    def arguments(self, data: pd.DataFrame, treatment: str = "early") -> dict[str, Any]:
        """For `mte` or `ordered_roy`. Optional controls that the data lack are left out."""
        lacking = [c for c in (*TOWN, *QUALITY) if c not in data or data[c].isna().all()]
        x = list(self.without(*lacking).covariates)
        products = [f"{z}:{trait}" for z in self.instruments for trait in self.interacted]
        return {
            "outcome": f"{self.outcome} ~ {' + '.join(x)}",
            "selection": f"{treatment} ~ {' + '.join([*self.instruments, *products, *x])}",
            "common": " + ".join(f"C({name})" for name in self.fixed_effects),
            **{"cluster": "municipality", "bootstrap": self.draws, "seed": self.seed},
        }

    def options(self, data: pd.DataFrame) -> dict[str, Any]:
        """All of the arguments of `mte`."""
        return self.arguments(data) | {
            "degree": self.degree,
            "link": self.link,
            "method": self.method,
        }

    def fit(self, data: pd.DataFrame, reuse: MTEResults | None = None) -> MTEResults:
        return mte(data, **self.options(data), reuse=reuse)


def everyone(dataset: Dataset) -> pd.DataFrame:
    return variables(dataset.tables)


def main_sample(dataset: Dataset) -> pd.DataFrame:
    """The children whose municipality reported its coverage."""
    return everyone(dataset).dropna(subset="coverage").reset_index(drop=True)


def estimate(children: pd.DataFrame, spec: Specification) -> MTEResults:
    return cached(mte)(children, **spec.options(children))


def digest(fit: MTEResults) -> pd.DataFrame:
    """What the tables need from a fit, without its data."""
    facts = {"children": fit.nobs, "flat": fit.heterogeneity_test.pval}
    parts = [fit.effects, pd.Series(facts).to_frame("estimate"), fit.table]
    return pd.concat(parts)[["estimate", "std_error"]]


@cached
def by_minority_group(
    children: pd.DataFrame, spec: Specification
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Columns 3 and 4 of Table 4: the marginal effects, and the outcome equation."""
    groups = [group for group in GROUPS[1:] if children[group].any()]
    fit = replace(spec, covariates=[*spec.without("minority").covariates, *groups])
    # The instruments' interactions keep the pooled dummy, so it must count as a known trait.
    products = {f"{z}_minority": children[z] * children["minority"] for z in spec.instruments}
    interacted = [trait for trait in spec.interacted if trait != "minority"]
    arguments = replace(fit, interacted=interacted).arguments(children)
    arguments["selection"] += " + " + " + ".join(products) if "minority" in spec.interacted else ""
    result = mte(children.assign(**products), **arguments, degree=spec.degree, link=spec.link)
    return result.first_stage.marginal_effects, digest(result)


@cached
def other_outcome(children: pd.DataFrame, spec: Specification, outcome: str) -> pd.DataFrame:
    baseline = estimate(children, spec)
    own = outcome == spec.outcome
    return digest(baseline if own else replace(spec, outcome=outcome).fit(children, baseline))


@cached
def variant(children: pd.DataFrame, spec: Specification) -> pd.DataFrame:
    return digest(spec.fit(children))


def robustness(dataset: Dataset, spec: Specification) -> dict[str, pd.DataFrame]:
    """The columns of Table 5 that the data allow."""
    main = main_sample(dataset)
    columns = {"Baseline": digest(estimate(main, spec))}
    return columns | {name: variant(*case) for name, case in _variants(dataset, main, spec)}


def _variants(
    dataset: Dataset, main: pd.DataFrame, spec: Specification
) -> Iterator[tuple[str, tuple[pd.DataFrame, Specification]]]:
    """One at a time, since several need their own copy of the sample."""
    cohorts, plain = np.sort(main["cohort"].unique()), replace(spec, interacted=())
    yield "Not interacted", (main, plain)
    yield "Linear instrument", (main, replace(plain, instruments=["z"]))
    yield "Semiparametric first stage", (main, replace(plain, link="semiparametric"))
    if not dataset.lacks("municipalities", "initial_coverage"):
        yield "Initial coverage", _initial(dataset, spec, cohorts)
    yield "Long difference", (main[main["cohort"].isin([*cohorts[:2], *cohorts[-2:]])], spec)
    yield "Born January to June", (main[main["birth_month"] <= 6], spec)
    by_age = replace(spec.without("age", "age2"), fixed_effects=[*spec.fixed_effects, "age"])
    yield "Age dummies", (main.assign(age=main["age"].round()), by_age)
    yield "No quality controls", (main, spec.without(*QUALITY))


def _initial(
    dataset: Dataset, spec: Specification, cohorts: Floats
) -> tuple[pd.DataFrame, Specification]:
    data = everyone(dataset)
    data = data[data["cohort"].isin(cohorts)]
    start = data["initial_coverage"] - data["initial_coverage"].mean()
    shifts = {f"initial_{cohort}": start * (data["cohort"] == cohort) for cohort in cohorts[1:]}
    return data.assign(**shifts), replace(spec, instruments=list(shifts))


@cached
def curve(children: pd.DataFrame, spec: Specification) -> pd.Series:
    return replace(spec, draws=0).fit(children).curve()["estimate"]


@cached
def unobserved_parts(dataset: Dataset, spec: Specification, outcome: str) -> pd.DataFrame:
    """E[U₀ | u] and E[U₁ | u] for Figure 7."""
    data = everyone(dataset).dropna(subset=outcome)
    spec = replace(spec, outcome=outcome, method="separate", draws=0)
    if data["cohort"].nunique() <= 3:
        # Coverage hardly moves within a town by then, so towns' initial coverage is the instrument.
        effects = [name for name in spec.fixed_effects if name != "municipality"]
        if "initial_coverage" in data:
            spec = replace(spec, instruments=["initial_coverage"])
        spec = replace(spec, interacted=(), fixed_effects=effects)
    curves = spec.fit(data).potential_outcomes()["estimate"].unstack("state")
    return curves - curves.mean()


@cached
def ordered(children: pd.DataFrame, spec: Specification) -> OrderedRoyResults:
    both = replace(spec, instruments=[*spec.instruments, "z4", "z4_2"])
    return ordered_roy(children, **both.arguments(children, "level"))


@cached
def regression(
    data: pd.DataFrame, y: str, x: Sequence[str], effects: Sequence[str], draws: int, seed: int
) -> Estimates:
    """Least squares, with errors from a bootstrap over municipalities, as in Tables 2 and 3."""
    data = complete_rows(data, [y, *x, *effects, "municipality"])
    centred = (data[list(x)] - data[list(x)].mean()).to_numpy()
    regressors = Regressors.of(centred, [encode(data[name])[0] for name in effects])
    towns, labels = encode(data["municipality"])

    def statistic(counts: Floats) -> pd.Series:
        coefficients, gram = least_squares(regressors, data[y].to_numpy(), counts[towns])
        return pd.Series(gram.report(coefficients), ["Intercept", *x])

    cov = bootstrap(statistic, len(labels), draws, seed).cov
    return Estimates(title=y, params=statistic(np.ones(len(labels))), cov=cov, nobs=len(data))


def expansion(children: pd.DataFrame, draws: int, seed: int) -> dict[str, Estimates]:
    """Table 2: growth in coverage from the first cohort to the last but one."""
    panel = children.drop_duplicates(["municipality", "cohort"]).sort_values("cohort")
    towns = panel[panel["cohort"] < panel["cohort"].max()].groupby("municipality")
    first = towns.first().assign(initial_coverage=lambda town: town["coverage"])
    first = first.assign(growth=towns["coverage"].last() - first["coverage"]).reset_index()
    columns = {"(1)": [], "(2)": [name for name in TOWN if name in first]}
    return {
        column: regression(first, "growth", ["initial_coverage", *more], [], draws, seed)
        for column, more in columns.items()
    }


def balance(children: pd.DataFrame, draws: int, seed: int) -> Estimates:
    """Table 3."""
    x = ["age", "age2", "female", "minority", *(name for name in TOWN if name in children)]
    return regression(children, "coverage", x, FIXED_EFFECTS[:2], draws, seed)


@cached
def predicted_readiness(children: pd.DataFrame) -> Floats:
    x = [name for name in Specification().covariates if name in children]
    data = complete_rows(children, ["ready", *x, *FIXED_EFFECTS])
    centred = (data[x] - data[x].mean()).to_numpy()
    z = Regressors.of(centred, [encode(data[name])[0] for name in FIXED_EFFECTS])
    fit = fit_binary(z, data["ready"].to_numpy(int), np.ones(len(data)), "probit")
    return probability(z.times(fit.coefficients), "probit")


@cached
def instrumental(children: pd.DataFrame, spec: Specification) -> pd.DataFrame:
    return estimate(children, spec).iv()
