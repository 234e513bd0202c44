"""The chapter's stored studies."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from edumarkets.papers.preschool_competition import recovery, robustness
from edumarkets.papers.preschool_competition.assumptions import CHAPTER
from edumarkets.papers.preschool_competition.real import cars, county_prices, north_carolina
from edumarkets.papers.studies import CHECK, coverage_study, seeds_study, sensitivity_study
from edumarkets.report.findings import Study


def _check_or_run(run: Callable[[str, Path], pd.DataFrame], part: str, files: Path) -> pd.DataFrame:
    if part != CHECK:
        return run(part, files)
    return robustness.short_run_check().rename_axis("parameter").reset_index(name="estimate")


def _with_check(study: Study) -> Study:
    """A network's training differs between processors, so no run of the game can be the check."""
    return replace(
        study, parts=[CHECK, *study.parts], compute=partial(_check_or_run, study.compute)
    )


STUDIES = [
    north_carolina.MOVES,
    north_carolina.GAME,
    county_prices.PRICES,
    cars.MERGER,
    seeds_study(CHAPTER, robustness.estimated, robustness.short_run_check),
    sensitivity_study(
        CHAPTER,
        robustness.INPUTS,
        robustness.varied,
        "a synthetic twin of five medium markets, at the planted parameters",
        robustness.short_run_check,
    ),
    coverage_study(
        "preschool_demand",
        recovery.trial,
        "Preschool demand and costs by GMM",
        "4 markets, 6 years, about 140 centres",
    ),
    coverage_study(
        "preschool_demand_by_market",
        recovery.many_markets_trial,
        "The same, clustered by market",
        "20 markets, 5 years, about 690 centres",
    ),
    _with_check(
        coverage_study(
            "preschool_game",
            recovery.game_trial,
            recovery.BOOTSTRAP,
            "6 markets, 8 years, about 240 centres, profits known",
        )
    ),
]
