"""Every published coefficient and headline result of the chapter, with its role."""

import pandas as pd

from edumarkets.papers.charter_entry import policies
from edumarkets.papers.charter_entry.exhibits import arithmetic, descriptives, results
from edumarkets.papers.charter_entry.exhibits.tables import label
from edumarkets.papers.charter_entry.game import Fits
from edumarkets.papers.charter_entry.model import Demand
from edumarkets.papers.charter_entry.proficiency import Proficiency
from edumarkets.papers.charter_entry.schema import CHAPTER
from edumarkets.papers.dataset import Dataset
from edumarkets.papers.published import printed_places, published
from edumarkets.report.scorecard import Scorecard

TIPPING = "Table 8's tastes tip schools toward one group: see Where we differ."
LUCK = "The twin draws charters' entries, moves and closings from the model."
FEW = "Tables 5 and 13 fix the same few schools, and the twin meets them as nearly as it can."
SUMS = "Upper public schools' qualities sum to zero, and the Southeast's are planted."
LEVEL = "Welfare's level depends on the outside option, and on the estimated weight on tuition."
DRIFT = "It rests on how unevenly public schools shrink, which the paper does not give."
SCORES = "It rests on the twin's map, and on the loosely estimated weights on peers."
WHO = "The twin's charters draw poorer pupils than the paper's, from all over the city."
UNPLANTED = "Outside Ward 3: Upper schools, Public"


def cells(table: pd.DataFrame, rows: str = "", columns: str = "") -> pd.Series:
    """The cells whose row and column match these patterns, named by both."""
    part = table.filter(regex=rows or ".", axis=0).filter(regex=columns or ".", axis=1)
    values = part.stack().dropna()
    return values.set_axis([f"{row}, {column}" for row, column in values.index])


def _compare(
    card: Scorecard,
    name: str,
    role: str,
    ours: pd.DataFrame,
    rows: str = "",
    columns: str = "",
    note: str = "",
    file: str = "",
) -> None:
    paper = cells(published(CHAPTER, file or name))
    card.add_table(name, role, cells(ours, rows, columns), paper, note=note)


def _coefficients(card: Scorecard, name: str, ours: pd.DataFrame, truth: pd.Series | None) -> None:
    truth = None if truth is None else truth.rename(label)
    card.add_table(
        name, "recovered", ours.rename(label), published(CHAPTER, name).rename(label), truth
    )


def scorecard(
    dataset: Dataset,
    demand: Demand,
    scores: Proficiency | None,
    fits: Fits | None,
    outcomes: results.Outcomes,
    tuition_weight: float = 0.0,
) -> pd.DataFrame:
    """Without ``scores``, ``fits`` or ``outcomes``, their rows are left out."""
    card, truth = Scorecard(printed_places("charter_entry")), dataset.truth
    _descriptives(card, demand, scores is not None)
    for name in ("table-8", "table-b2"):
        _coefficients(card, name, demand.table, truth.get("utility"))
    _quality(card, demand, truth.get("table-9"))
    if scores:
        _coefficients(card, "table-12", scores.table, truth.get("proficiency"))
    if "table-13" in truth:
        paper = cells(published(CHAPTER, "table-13"))
        planted = cells(truth["table-13"])
        card.add_table("table-13", "calibrated", planted, paper, prefix="Planted, ", note=FEW)
    if fits:
        _coefficients(card, "table-10", fits.supply.costs.table, truth.get("costs"))
        _coefficients(card, "table-11", fits.supply.likelihood.table, truth.get("supply"))
        entries, levels = results.table_b5(fits.supply), "All|Elementary|Middle|High|Mixed"
        _compare(card, "table-b5", "calibrated", entries, levels, "Observed", LUCK)
        _compare(card, "table-b5", "predicted", entries, f"^(?!{levels})", "Predicted", LUCK)
    if outcomes:
        _policies(card, outcomes, policies.dollars(demand, tuition_weight))
    arithmetic.add(card)
    rows = card.frame()
    return rows.assign(note=rows["note"].mask(rows["verdict"] == "holds", ""))


def _quality(card: Scorecard, demand: Demand, truth: pd.DataFrame | None) -> None:
    paper, planted = cells(published(CHAPTER, "table-9")), None if truth is None else cells(truth)
    columns = {
        "estimate": cells(results.table_9(demand)),
        "std_error": results.quality_errors(demand),
    }
    card.add_table("table-9", "recovered", pd.DataFrame(columns), paper, planted)
    if planted is not None:
        free = planted.index == UNPLANTED
        card.add_table("table-9", "calibrated", planted[~free], paper, prefix="Planted, ")
        card.add_table("table-9", "predicted", planted[free], paper, prefix="Implied, ", note=SUMS)


def _descriptives(card: Scorecard, demand: Demand, tested: bool) -> None:
    city, text = demand.city, published(CHAPTER, "text")["estimate"]
    facts = descriptives.facts(city)
    segregation = facts.index.str.contains("child's school")
    card.add_table("text", "calibrated", facts[~segregation], text)
    card.add_table("text", "predicted", facts[segregation], text, note=TIPPING)
    counts = descriptives.table_1(city)
    _compare(card, "table-1", "calibrated", counts, "Public|Private", "Total")
    # Only the numbers of entries and closings are tuned. Their years follow from the model.
    _compare(card, "table-1", "calibrated", counts, "Charter: 200[37]", "Total", LUCK)
    _compare(card, "table-1", "predicted", counts, "Charter: 200[456]", "Total", LUCK)
    means = descriptives.table_2(city)
    _compare(card, "table-2", "calibrated", means, "White|Black|Hispanic|Low", "Mean", TIPPING)
    _compare(card, "table-2", "calibrated", means, "Maths", "Mean")
    pupils = descriptives.observed_pupils(city)
    _compare(card, "table-3", "calibrated", descriptives.by_type(pupils), "All grades: All")
    note = "Sizes bend toward Table 3's shares, however many campuses open."
    _compare(card, "table-4", "calibrated", descriptives.table_4(city), "", "Mean", note)
    if tested:
        rates = descriptives.table_5(city)
        _compare(card, "table-5", "calibrated", rates, "Ward 3|Southeast", note=FEW)
    _compare(card, "table-6", "calibrated", descriptives.table_6(city), "Core", note=LUCK)


def _policies(card: Scorecard, outcomes: results.Outcomes, scale: float) -> None:
    both, equilibrium = results.first_two(outcomes), results.table_14(outcomes)
    others, entry = "^(?!Close public)", "^Entrants|Charter closings"
    _compare(
        card,
        "table-14",
        "predicted",
        equilibrium,
        entry,
        note="Each twin estimates its own entry model.",
    )
    _compare(card, "table-14", "predicted", equilibrium, "Share|P.* closings", others, WHO)
    _compare(
        card, "table-14", "predicted", equilibrium, "Share|P.* closings", "Close public", DRIFT
    )
    index, welfare = results.by_group(both, "index"), results.by_group(both, "utility", scale)
    _compare(card, "table-15", "predicted", index, note=SCORES, file="table-b7")
    _compare(card, "table-16", "predicted", welfare, "Baseline", note=LEVEL, file="table-b8")
    _compare(card, "table-16", "predicted", welfare, "No charters", note=WHO, file="table-b8")
    money = results.table_17(outcomes, scale)
    note = "It scales with the weight on tuition, and with the number and size of entrants."
    _compare(card, "table-17", "predicted", money, others, "per child", note)
    _compare(card, "table-17", "predicted", money, "Close public", "per child", DRIFT)
