from dataclasses import replace

import numpy as np
import pandas as pd
from pytest import approx

from edumarkets.paths import shipped_book
from edumarkets.report.findings import finding
from edumarkets.synthesis import city, city_scenarios, claims, monte_carlo


def test_the_readme_and_the_gathered_file_agree_with_each_chapters_findings():
    found = claims.gathered()
    readme = (shipped_book() / "README.md").read_text(encoding="utf-8")
    assert claims.headline(found) in " ".join(readme.split())
    medians = finding("claims").groupby("claim")["estimate"].median()
    assert medians.to_dict() == approx(found["median"].to_dict())


def test_policies_keep_to_the_budget_and_to_the_seats():
    assumed = city.Assumptions(mte_slope=0.0, mte_gap=0.0)
    effects, town = city.compare(assumed, 0, 0), city.simulate(assumed, 0, 0)
    assert effects["Spent ($)"].iloc[:3].between(0.9 * assumed.budget, assumed.budget).all()
    # When all gain alike, a policy is worth the average effect times the children whom it adds.
    assert list(effects["Children ready for school"]) == approx(
        list(0.059 * effects["Children in care"])
    )
    assert effects.at["Give priority", "Poor children in care"] > 0
    placed = town.placed(town.centres)
    assert np.bincount(placed[placed >= 0]).max() == town.centres["seats"].iloc[0]
    assert (town.utility(town.centres)[placed >= 0, placed[placed >= 0]] > 0).all()
    assert not city.compare(replace(assumed, budget=0.0), 0, 0).iloc[:3].any(axis=None)


def test_coverage_flags_errors_that_are_too_small():
    draws = np.random.default_rng(0).normal(size=400)
    trials = pd.concat(
        {
            name: pd.DataFrame({"truth": 1.0, "estimate": 1 + draws, "std_error": error})
            for name, error in (("right", 1.0), ("too small", 0.6))
        },
        names=["Parameter", "seed"],
    )
    table = monte_carlo.summarise(trials)
    assert table["Falls short"].tolist() == [False, True]
    assert table["Coverage"].tolist() == approx([0.95, 0.76], abs=0.03)


def test_scenarios_that_share_their_placements_equal_ones_run_apart():
    assumed = city.Assumptions(mte_slope=-1.0, mte_gap=0.5, quality_gain=0.05)
    assert city_scenarios.cities(assumed, 1, 0).loc[0].equals(city.compare(assumed, 0, 0))
