"""Solves for `assumptions.Tuned`: ``python -m edumarkets.papers.site_planning.twin.calibration``.

Each round draws a new twin, on seeds that the book never shows, and moves each input toward its
own published number (Robbins and Monro). The answer is the mean of the later rounds.
"""

from dataclasses import asdict

import numpy as np
import pandas as pd

from edumarkets.papers.published import published, published_column
from edumarkets.papers.site_planning import model
from edumarkets.papers.site_planning.assumptions import TUNED, Tuned
from edumarkets.papers.site_planning.exhibits import tables
from edumarkets.papers.site_planning.schema import CHAPTER, EXOGENOUS, RATINGS
from edumarkets.papers.site_planning.twin import simulate

FIRST_SEED, ROUNDS = 1000, 45
# For each input, its number and the step to take for each unit of log error in it.
TARGETS = {
    "in_reach": ("Number: all", 150.0),
    "clustering": ("Miles to nearest: all", 1.5),
    "outside": ("Miles travelled", 0.1),
    "xi_sd": ("Programmes that someone chose", -1.5),
    "individuals_rated": ("Chose an individual's", 1.0),
    "companies_rated": ("Chose a company's", 1.0),
    "strength_mid": ("t, chance of mid", 0.15),
    "strength_top": ("t, chance of top", 0.15),
}
# These move a kind's share of the programmes in reach.
MIXES = {
    "urban_homes": "Number: homes",
    "urban_nonprofits": "Number: government or nonprofit",
    "urban_individuals": "Number: individuals'",
    "urban_top": "Number: four stars",
}
LEVEL_STEP = 0.25


def t_statistics(stages: dict[str, pd.DataFrame]) -> pd.Series:
    """Of each rating's own instrument, in the first stage."""
    rows = [stage.loc[f"chance of {t}"] for t, stage in zip(RATINGS, stages.values(), strict=True)]
    return pd.Series({f"t, {row.name}": row["estimate"] / row["std_error"] for row in rows})


def paper_t_statistics() -> pd.Series:
    return t_statistics({c: published_column(CHAPTER, "table-c1", c) for c in ("(1)", "(2)")})


def steps(tuned: Tuned, seed: int) -> pd.Series:
    sample = model.Sample.of(simulate("paper", seed, tuned=tuned))
    effects = model.first_step(sample, model.Specification()).effects
    ours = [tables.households(sample)["mean"], tables.choice_sets(sample)["mean"]]
    ours += [t_statistics(model.first_stage(sample, effects))]
    ours += [pd.Series({"Programmes that someone chose": (sample.enrolled > 0).sum()})]
    paper = [published(CHAPTER, name)["mean"] for name in ("table-2", "table-3")]
    paper += [paper_t_statistics(), published(CHAPTER, "text")["estimate"]]
    error = np.log(pd.concat(paper) / pd.concat(ours))
    found = {name: step * error[row] for name, (row, step) in TARGETS.items()}
    found |= {name: error[row] - error["Number: all"] for name, row in MIXES.items()}
    column = published_column(CHAPTER, "table-5", "(3)")["estimate"]
    levels = (column - model.second_step(sample, effects).params)[[*EXOGENOUS, *RATINGS]]
    return pd.concat([pd.Series(found), LEVEL_STEP * levels])


def main() -> None:
    path = [pd.Series(asdict(TUNED))]
    for seed in range(FIRST_SEED, FIRST_SEED + ROUNDS):
        path.append(path[-1] + steps(Tuned(**path[-1]), seed))
        print(path[-1].round(3).to_dict(), flush=True)
    print(pd.DataFrame(path[ROUNDS // 3 :]).mean().round(3).to_string())


if __name__ == "__main__":
    main()
