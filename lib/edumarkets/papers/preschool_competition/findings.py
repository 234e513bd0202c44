"""The chapter's stored studies."""

from edumarkets.papers.preschool_competition import recovery, robustness
from edumarkets.papers.preschool_competition.assumptions import CHAPTER
from edumarkets.papers.preschool_competition.real import cars, county_prices, north_carolina
from edumarkets.papers.studies import coverage_study, seeds_study, sensitivity_study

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
    coverage_study(
        "preschool_game",
        recovery.game_trial,
        recovery.BOOTSTRAP,
        "6 markets, 8 years, about 240 centres, profits known",
        check=robustness.short_run_check,  # A network's training differs between processors.
    ),
]
