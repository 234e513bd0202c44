"""The twin's municipalities, their staggered expansion, and the children who live in them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from edumarkets.numerics.arrays import Floats
from edumarkets.papers.published import published
from edumarkets.papers.universal_care import assumptions as assume
from edumarkets.papers.universal_care.assumptions import Assumptions
from edumarkets.papers.universal_care.schema import GROUPS

CHAPTER = "universal_care"
COHORTS = np.arange(1994, 2004)  # The last has no coverage rate, and serves Figure 7 alone.


def towns_and_children(
    share: float, rng: np.random.Generator, assumed: Assumptions
) -> dict[str, pd.DataFrame]:
    text, means = (published(CHAPTER, name)["estimate"] for name in ("text", "table-1"))
    surveyed = int(text["Municipalities"])
    sizes = np.concatenate([[270, 160], rng.uniform(7, 21, surveyed - 2 + assume.EXTRA_TOWNS)])
    in_survey = np.arange(len(sizes)) < surveyed
    counts = np.zeros((len(sizes), len(COHORTS)), dtype=int)
    extra = text["Children with initial coverage"] - text["Children"]
    for towns, total in ((in_survey, text["Children"]), (~in_survey, extra)):
        chances = np.repeat(sizes[towns], 9) / (9 * sizes[towns].sum())
        counts[towns, :9] = rng.multinomial(round(total * share), chances).reshape(-1, 9)
    counts[in_survey, 9] = counts[in_survey, 8]
    weights = sizes * in_survey / sizes[in_survey].sum()
    coverage = _coverage(weights, text, rng, assumed)

    def drifting(mean: float, spread: float, yearly: float) -> Floats:
        level = spread * rng.uniform(-1, 1, (len(sizes), 1)) + yearly * rng.uniform(
            -1, 1, counts.shape
        )
        return (mean + level - weights @ level[:, :9].mean(axis=1)).ravel()

    reported = np.where(in_survey[:, None] & (COHORTS < 2003), 1.0, np.nan)
    supply = pd.DataFrame(
        {
            "municipality": np.repeat(np.arange(1, len(sizes) + 1), len(COHORTS)),
            "cohort": np.tile(COHORTS, len(sizes)),
            "coverage": (coverage[:, :-1] * reported).ravel(),
            "coverage_at_4": (coverage[:, 1:] * reported).ravel(),
            "wage": drifting(75, 10, 2),
            "high_educated": drifting(5, 1.5, 0.5),
            "medium_educated": drifting(70, 5, 1.5),
            "inhabitants": (sizes[:, None] + rng.uniform(-1, 1, counts.shape)).ravel(),
            "immigrants": drifting(5, 2, 0.7),
            "women": drifting(42, 5, 1.5),
            "child_staff_ratio": drifting(means["Children per member of staff (median)"], 0.8, 1.2),
            "staff_degree": drifting(means["Share of staff with a degree"], 0.025, 0.03),
            "male_staff": drifting(means["Male staff (%)"], 0.6, 1.0).clip(0),
        }
    ).round(4)
    towns = pd.DataFrame({"municipality": np.arange(1, len(sizes) + 1)})
    children = supply.loc[supply.index.repeat(counts.ravel()), ["municipality", "cohort"]]
    return {
        "municipalities": towns.assign(initial_coverage=coverage[:, 0].round(4)),
        "supply": supply,
        "children": _with_traits(children.reset_index(drop=True), means, rng),
        "actual_coverage": pd.DataFrame(coverage),
    }


def _coverage(
    weights: Floats, text: pd.Series, rng: np.random.Generator, assumed: Assumptions
) -> Floats:
    """One column for each cohort, and one beyond. Growth to 2001 follows Table 2."""
    growth = published(CHAPTER, "table-2").loc["(1)"].set_index("row")["estimate"]
    surveyed, count = weights > 0, len(weights)
    initial = rng.normal(0, assumed.initial_coverage_sd, count).clip(-0.24, 0.24)
    initial += text["Coverage in 1994"] - weights @ initial
    total = growth["Intercept"] + growth["initial_coverage"] * (initial - initial[surveyed].mean())
    total += rng.normal(0, assumed.expansion_sd, count)
    ramp = expit((np.arange(11) - rng.uniform(1.5, 7, (count, 1))) / 0.8)
    ramp = (ramp - ramp[:, :1]) / (ramp[:, 7:8] - ramp[:, :1])
    coverage = initial[:, None] + total[:, None] * np.minimum(ramp, 1.2)
    coverage[:, 1:] += rng.normal(0, 0.015, (count, 10))
    coverage[:, 8:] += text["Coverage in 2002"] - weights @ coverage[:, 8]
    return coverage


def _with_traits(
    children: pd.DataFrame, means: pd.Series, rng: np.random.Generator
) -> pd.DataFrame:
    count = len(children)
    turkish, soviet = means["Share of minority: turkish"], means["Share of minority: soviet"]
    minority = means["Minority"] * np.array([turkish, soviet, 1 - turkish - soviet])
    month = rng.integers(1, 13, count)
    # School entry follows a June cut-off, and examinations run from February to June.
    age = (6 - month) % 12 + rng.integers(5, size=count)
    return children.assign(
        child=np.arange(1, count + 1),
        female=(rng.random(count) < means["Female"]).astype(int),
        group=rng.choice(GROUPS, count, p=[1 - minority.sum(), *minority]),
        age=age + round(means["Age at examination (months)"] - 7.5),
        birth_month=month,
    )
