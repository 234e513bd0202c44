"""The centre-year panel, with its neighbourhoods, its missing enrolments and its instruments."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

from edumarkets.errors import InputError, listed
from edumarkets.inference.effects import FixedEffects
from edumarkets.markets.pricing.supply import isolation, strongest
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.preschool_competition.families import (
    Families,
    Tables,
    affluence,
    miles,
    nearest_area,
)

CATCHMENT_MINUTES = 6.0
CLOSEST_MILES = 0.25
ATTENDANCE_YEARS = 5
TREE_ERROR = 0.1  # The assumed relative error of the trees' total for a market.
NEIGHBOURHOOD = ["college_share", "log_income", "log_children"]


def centre_years(tables: Tables) -> pd.DataFrame:
    """The panel with each centre's traits, its nearest area's, and its rating ``next`` year."""
    centres, areas = tables["centres"], tables["areas"]
    if lone := set(centres["market"]) - set(areas["market"]):
        raise InputError(
            f"Market {listed(sorted(lone))} has centres but no row in the areas table."
        )
    home = nearest_area(areas, centres)[["area_id", "college_share", "log_income"]]
    panel = tables["panel"].merge(centres.join(home), on="centre_id")
    panel["market"] = panel["market"].astype(str)
    by_centre = panel.groupby("centre_id")
    for wrong, problem in [
        (by_centre["year"].diff() > 1, "skips a year. Give it a row, with a blank enrolment"),
        (panel["year"] < panel["opened"], "has a row before the year in which it opened"),
        (~panel["year"].isin(tables["add_ons"]["year"]), "has a year that the add_ons table lacks"),
        (
            panel["private_enrolment"] > panel["enrolment"] + 1e-3,
            "has more private children than children",
        ),
    ]:
        if wrong.any():
            raise InputError(
                f"In the panel, centre {listed(panel['centre_id'][wrong].unique())} {problem}."
            )
    following = by_centre["rating"].shift(-1).fillna(0)
    return panel.assign(
        age=panel["year"] - panel["opened"],
        log_age=np.log1p(panel["year"] - panel["opened"]),
        affluence=affluence(panel),
        reports=by_centre["enrolment"].transform("count") > 0,
        upgraded=by_centre["rating"].diff() > 0,
        next=following.where(panel["year"] < panel["year"].max()),
    )


def market_years(panel: pd.DataFrame) -> dict[tuple[str, int], Ints]:
    return dict(sorted(panel.groupby(["market", "year"]).indices.items()))


def surroundings(panel: pd.DataFrame, people: dict[str, Families]) -> pd.DataFrame:
    """The children near each centre, and its part of them if neighbours shared alike."""
    values = np.zeros((len(panel), 7))
    for (market, _), rows in market_years(panel).items():
        own, centres = people[market], panel.iloc[rows]
        near = np.exp(-own.minutes(centres) / CATCHMENT_MINUTES)
        poor = own.children[:, own.bands == 0].sum(axis=1)
        groups = np.vstack([poor, own.children.sum(axis=1) - poor])
        crowd = 1 + near.sum(axis=1)
        relative = centres["price"] - (
            centres["price"].to_numpy() @ near.T / crowd
        ) @ near / near.sum(axis=0)
        parts = (groups / crowd) @ near
        values[rows] = np.vstack(
            [np.log1p(groups.sum(axis=0) @ near), parts, parts.sum(axis=0), relative]
        ).T
    names = ["poor", "poor_college", "richer", "richer_college", "all"]
    return pd.DataFrame(
        values, columns=["log_children", *(f"part_{n}" for n in names), "relative_price"]
    )


@dataclass(frozen=True)
class Imputed:
    """Enrolment with no gaps, and the trees' ``test`` on reports that they had not seen."""

    enrolment: Floats
    test: pd.DataFrame


def impute(panel: pd.DataFrame, around: pd.DataFrame, areas: pd.DataFrame) -> Imputed:
    """Boosted trees fill the gaps (Appendix E.4). Attendance, if known, corrects the total."""
    known, log = panel["enrolment"].notna(), np.log(panel["enrolment"])
    if known.sum() < 50:
        raise InputError(f"Only {known.sum()} rows of the panel have an enrolment; it takes 50.")
    own = ["price", "rating", "year", "age", "capacity", "college_share", "log_income"]
    traits = pd.concat([panel[own], around], axis=1)
    size = np.log(around["part_all"] + 0.01)
    typical = (log - size).groupby(panel["market"]).transform("mean").fillna((log - size).mean())
    history = (log - size).groupby(panel["centre_id"])
    with_history = traits.assign(last=history.shift(1), following=history.shift(-1))

    def predict(inputs: pd.DataFrame, train: pd.Series, base: pd.Series) -> pd.Series:
        trees = HistGradientBoostingRegressor(
            max_iter=120, max_leaf_nodes=12, early_stopping=False, random_state=0
        )
        inputs = inputs.loc[:, inputs[train].notna().any()]
        with threadpool_limits(1):
            guess = trees.fit(inputs[train], (log - base)[train]).predict(inputs)
        guess = np.exp(base + guess)
        return guess * panel["enrolment"][train].sum() / guess[train].sum()

    test = known & (generator(0, "imputation").random(len(panel)) < 0.2)
    gaps = predict(with_history, known & ~test, size)
    silent = predict(traits, known, size + typical)
    filled = panel["enrolment"].fillna(gaps.where(panel["reports"], silent))
    if "attendance" in areas:
        filled *= _to_attendance(panel, filled, areas).where(~panel["reports"], 1.0)
    return Imputed(
        filled.to_numpy(), pd.DataFrame({"reported": panel["enrolment"], "predicted": gaps})[test]
    )


def _to_attendance(panel: pd.DataFrame, filled: pd.Series, areas: pd.DataFrame) -> pd.Series:
    """The factor that moves a market's unreported total toward what attendance leaves over.

    The trees and the attendance count are weighted by their precision.
    """
    recent = panel["year"] > panel["year"].max() - ATTENDANCE_YEARS
    years, market = panel["year"][recent].nunique(), areas["market"].astype(str)
    total, silent = (
        (x * recent / years).groupby(panel["market"]).sum()
        for x in (filled, filled * ~panel["reports"])
    )
    attending = areas["attendance"] * areas["preschoolers"]
    noise = (attending * (1 - areas["attendance"])).groupby(market).sum() / years
    trust = 1 / (1 + noise / (TREE_ERROR * silent) ** 2)
    # The bounds guard against a survey that counts places which the panel does not.
    scale = (1 + trust * (attending.groupby(market).sum() - total) / silent).clip(0.5, 2)
    return panel["market"].map(scale.fillna(1))


def instruments(
    panel: pd.DataFrame,
    around: pd.DataFrame,
    controls: pd.DataFrame,
    effects: FixedEffects,
    count: int,
) -> tuple[pd.DataFrame, float]:
    """The differentiation instruments that best predict price, and their F (Appendix E.5)."""
    nearness = []
    for rows in market_years(panel).values():
        near = 1 / miles(panel.iloc[rows], panel.iloc[rows]).clip(CLOSEST_MILES)
        nearness.append((rows, (near - np.diag(near.diagonal())).astype(np.float32)))
    ratings = {f"STAR {r}": panel["rating"] == r for r in range(1, 5)}
    base = isolation(pd.DataFrame({**ratings, "capacity": np.log(panel["capacity"])}), nearness)
    base["rivals"] = 0.0
    for rows, near in nearness:
        base.iloc[rows, -1] = near.sum(axis=1, dtype=float)
    place = pd.concat([panel, around], axis=1)[NEIGHBOURHOOD]
    place -= place.mean()

    def crossed(left: pd.DataFrame, right: pd.DataFrame) -> dict[str, pd.Series]:
        return {f"{a} × {b}": left[a] * right[b] for a in left for b in right}

    pairs = {f"{a} × {b}": base[a] * base[b] for a, b in combinations(base, 2)}
    found = pd.DataFrame({**base, **pairs, **crossed(base, place)})
    price = effects.residual(panel["price"].to_numpy())
    exogenous = effects.residual(controls.to_numpy(dtype=float))
    both = np.column_stack(
        [exogenous, effects.residual((found / found.std().clip(1e-12)).to_numpy())]
    )
    # Each centre's own level is left out, since its mean price holds its own shocks.
    predicted = pd.DataFrame(
        {"predicted price": both @ np.linalg.lstsq(both, price, rcond=1e-8)[0]}
    )
    apart = isolation(predicted, nearness)
    found = pd.DataFrame({**found, **apart, **crossed(apart, base), **crossed(apart, place)})
    chosen, strength = strongest(price, exogenous, effects.residual(found.to_numpy()), count)
    return found.iloc[:, chosen], strength
