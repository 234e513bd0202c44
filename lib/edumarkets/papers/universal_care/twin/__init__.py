"""Attendance and outcomes, simulated from the paper's model at its published estimates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import published, published_column
from edumarkets.papers.universal_care import assumptions as assume
from edumarkets.papers.universal_care.assumptions import ASSUMED, Assumptions
from edumarkets.papers.universal_care.schema import GROUPS, OUTCOMES, variables
from edumarkets.papers.universal_care.twin.towns import CHAPTER, COHORTS, towns_and_children
from edumarkets.treatment.binary import density


def simulate(size: str, seed: int, assumed: Assumptions = ASSUMED) -> Dataset:
    rng = generator(seed, CHAPTER)
    tables = towns_and_children(1.0 if size == "paper" else assume.SMALL_SHARE, rng, assumed)
    actual, children = tables.pop("actual_coverage").to_numpy(), tables["children"]
    data = variables({**tables, "children": children.assign(years=0)})
    main = data["coverage"].notna().to_numpy()
    town, cohort = data["municipality"].to_numpy() - 1, data["cohort"].to_numpy() - COHORTS[0]
    data["rich"] = (data.groupby("municipality")["wage"].transform("mean")) / (10 / np.sqrt(3))
    effect = assumed.town_effect_sd * (
        0.8 * data["rich"] + 0.6 * rng.uniform(-1.7, 1.7, len(actual))[town]
    )
    base = (effect + assumed.age_slope * data["age"]).to_numpy()

    text = published(CHAPTER, "text")["estimate"]
    margins = {
        3: pd.concat(
            [_planted("table-4", "(1)"), _planted("table-a1", "3 years").filter(like=":")]
        ),
        2: _planted("table-a1", "2 years or more"),
    }
    margins[3]["z2:minority"] = _minority_curvature(data[main], margins[3])
    one_year = np.linspace(text["Attends 1 year in 1994"], text["Attends 1 year in 2002"], 9)
    shares = {3: np.array(assume.EARLY_BY_COHORT), 2: 1 - one_year[[*range(9), 8]]}
    resistance = rng.normal(size=len(data))
    years = np.ones(len(data), dtype=int)
    for level in (2, 3):
        z = actual[town, cohort + 3 - level]
        z = z - z[main].mean()
        terms = data.assign(**{"z": z, "z2": z**2, "z:minority": z * data["minority"]})
        terms["z2:minority"] = z**2 * data["minority"]
        slopes = terms[margins[level].index].to_numpy() @ margins[level].to_numpy()
        years[resistance < _index(base, slopes, cohort, shares[level], main)] = level
    children["years"] = years

    u, truth = ndtr(resistance), {"first stage": margins}
    for name in OUTCOMES:
        values, truth[name] = _outcome(
            name, data, u, years == 3, main, generator(seed, CHAPTER, name), assumed
        )
        children[name] = values
    children["bmi"] = np.exp(children.pop("log_bmi")).round(2)
    _add_background(children, u, rng)
    return Dataset(tables, truth=truth)


def _planted(table: str, column: str) -> pd.Series:
    return published_column(CHAPTER, table, column)["estimate"]


def _minority_curvature(data: pd.DataFrame, margins: pd.Series) -> float:
    """At which lifting the last cohort's coverage to one leaves their mean index unchanged."""
    z = data.loc[data["cohort"] == data["cohort"].max(), "z"]
    full = z.clip(lower=1 - data["coverage"].mean())
    slope = margins["z"] + margins["z:minority"]
    return -slope * (full - z).mean() / (full**2 - z**2).mean() - margins["z2"]


def _index(base: Floats, slopes: Floats, cohort: Ints, shares: Floats, main: Bools) -> Floats:
    """The probit index with these average marginal effects, and these shares by cohort."""
    effects, scale = np.zeros(len(shares)), 0.3
    counted = main | (cohort == len(shares) - 1)
    for _ in range(25):
        index = base + slopes / scale + effects[cohort]
        slope = density(index, "probit")[0]
        gap = np.bincount(cohort, counted * (shares[cohort] - ndtr(index)))
        effects += (gap / np.bincount(cohort, counted * slope)).clip(-0.5, 0.5)
        scale = slope[main].mean()
    return index


def _outcome(
    name: str,
    data: pd.DataFrame,
    u: Floats,
    treated: Bools,
    main: Bools,
    rng: np.random.Generator,
    assumed: Assumptions,
) -> tuple[Floats, pd.Series]:
    """Observed values, and the planted coefficients with the potential outcomes' true averages."""
    table = _planted("table-7", name)
    truth: dict[str, Any] = table.filter(like="p:").to_dict()
    if name == "ready":
        truth |= _readiness_coefficients(data, main)
    untreated, gain = np.zeros((2, len(data)))
    for term, value in truth.items():
        if term.removeprefix("p:") in data and term.removeprefix("p:") != "minority":
            (gain if term.startswith("p:") else untreated)[:] += (
                value * data[term.removeprefix("p:")]
            )
    slope = 2 * truth.get("p^2", 0.0)
    gain += slope * (u - 0.5)
    # One free coefficient, with the constant, delivers the published ATE and TT.
    free = data["wage"].to_numpy() if name == "ready" else u - 0.5

    def excess(values: Floats) -> float:
        return float(values[main & treated].mean() - values[main].mean())

    coefficient = (table["tt"] - table["ate"] - excess(gain)) / excess(free)
    gain += coefficient * free
    constant = table["ate"] - gain[main].mean()
    gain += constant
    slope += 0.0 if name == "ready" else coefficient
    if name == "ready":
        truth["p"] = constant - slope / 2
    town = data["municipality"].to_numpy()
    shocks = assumed.outcome_shock * rng.uniform(-1, 1, (town.max() + 1, len(COHORTS) + 1))
    untreated += shocks[town, -1] + shocks[town, data["cohort"] - COHORTS[0]] - slope * (u - 0.5)
    means = published(CHAPTER, "table-1")["estimate"]
    both = np.array([untreated, untreated + gain]) - (untreated + treated * gain)[main].mean()
    if name == "log_bmi":
        both += np.log(means["BMI"]) - assume.LOG_BMI_SD**2 / 2
        potential = both + assume.LOG_BMI_SD * rng.normal(size=len(u))
    else:
        low, high = np.quantile(both, [assumed.clipped_share, 1 - assumed.clipped_share])
        both = (both + np.clip(means[OUTCOMES[name]], -low, 1 - high)).clip(0, 1)
        potential = (rng.random(len(u)) < both).astype(int)
    effect = both[1] - both[0]
    groups = {"ate": main, "tt": main & treated, "tut": main & ~treated}
    truth |= {average: effect[rows].mean() for average, rows in groups.items()} | {"p^2": slope / 2}
    return np.where(treated, potential[1], potential[0]), pd.Series(truth)


def _readiness_coefficients(data: pd.DataFrame, main: Bools) -> dict[str, float]:
    """Column 2 of Table 4, with the minority groups spread round it as in column 4."""
    pooled, split = _planted("table-4", "(2)").drop("p"), _planted("table-4", "(4)")
    shares = data.loc[main, list(GROUPS[1:])].mean()
    coefficients = pooled.to_dict()
    for prefix in ("", "p:"):
        own = split[[prefix + group for group in GROUPS[1:]]]
        own += pooled[prefix + "minority"] - np.average(own, weights=shares)
        coefficients |= own.to_dict()
    return coefficients


def _add_background(children: pd.DataFrame, u: Floats, rng: np.random.Generator) -> None:
    means = published(CHAPTER, "table-1")["estimate"]

    def by_group(row: str) -> Floats:
        known = {group: means[f"{row}: {group}"] for group in GROUPS[:3]}
        return (
            children["group"].map(known).fillna((known["turkish"] + known["soviet"]) / 2).to_numpy()
        )

    chances = {name: mean + slope * (u - 0.5) for name, (mean, slope) in assume.BACKGROUND.items()}
    for name, chance in chances.items():
        children[name] = (rng.random(len(u)) < chance).astype(int)
    schooling = rng.random(len(u))
    degree = by_group("Mother has a degree") + assume.MOTHER_DEGREE_SLOPE * (u - 0.5)
    children["mother_degree"] = (schooling < degree).astype(int)
    children["mother_no_further"] = (
        1 - schooling < by_group("Mother has no further education")
    ).astype(int)
    recent = ["mother_degree", "father_degree", "only_child", "mother_no_further"]
    children[recent] = children[recent].where(children["cohort"] >= 2001)
