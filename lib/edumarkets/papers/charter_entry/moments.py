"""The markets and the three sets of moments of equation 22."""

from functools import partial

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.gmm import DemandProblem
from edumarkets.choice.aggregate.market import Market
from edumarkets.choice.aggregate.moments import Averages
from edumarkets.choice.aggregate.response import Response
from edumarkets.errors import InputError
from edumarkets.inference.gmm import Conditions
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.papers.charter_entry import instruments
from edumarkets.papers.charter_entry.city import PEERS, City
from edumarkets.papers.charter_entry.schema import TRAITS
from edumarkets.papers.charter_entry.utility import Specification, factors

NEIGHBOURHOOD = ("charter_share", "public_miles", "charter_miles")
# The first step's guess at the SD of each error. The second step estimates them.
SHARE_ERROR, COMPOSITION_ERROR, NEIGHBOURHOOD_ERROR = 0.3, 0.05, 0.2


def effect_codes(city: City) -> list[Ints]:
    """The campus, grade and year of each row."""
    campus = city.panel["code"].to_numpy()[city.rows["unit"]]
    return [campus, *(pd.factorize(city.rows[name], sort=True)[0] for name in ("grade", "year"))]


class Cell:
    """One grade in one year. Each draw is a type of its own, in a single place."""

    def __init__(self, city: City, spec: Specification, rows: Ints, people: pd.DataFrame) -> None:
        self.units = city.rows["unit"].to_numpy()[rows]
        schools, (year, grade) = city.panel.iloc[self.units], people[["year", "grade"]].iloc[0]
        self.miles, self.size = spec.miles(people, schools), people["children"].sum()
        self.traits = people[list(TRAITS)].to_numpy()
        self.public, self.charter = (schools[name].to_numpy() for name in ("public", "charter"))
        self.homes = people["home"].to_numpy()
        terms = {}
        for taste in spec.tastes:
            child, school, power = factors(taste, people, schools)
            terms[taste] = (np.outer(child, school) * self.miles**power)[None]
        weights = (people["children"].to_numpy() / self.size)[None, :, None]
        able = spec.within_means(people, schools)
        if (short := weights[0, :, 0] @ able <= city.rows["share"].to_numpy()[rows]).any():
            raise InputError(
                f"Campus {schools['campus'].iloc[short.argmax()]} has more pupils in grade {grade} "
                f"of {year} than there are children who can afford it. Raise `affordable`, or "
                "check its tuition and the households' incomes."
            )
        label = f"grade {grade} of {year}"
        self.market = Market(rows, weights, terms, available=able[None], label=label)


def _composition(
    cells: list[Cell], trait: int, market: int, response: Response
) -> tuple[Ints, Floats, Floats]:
    cell, flows = cells[market], response.flows[:, 0]
    everyone = np.full(len(cell.traits), cell.size)
    return cell.units, (cell.size * cell.traits[:, trait]) @ flows, everyone @ flows


def _neighbourhood(
    cells: list[Cell], name: str, market: int, response: Response
) -> tuple[Ints, Floats, Floats]:
    cell, flows = cells[market], response.flows[:, 0]
    seen = cell.homes >= 0
    if name == "charter_share":
        above, below = flows @ cell.charter, flows @ (cell.charter + cell.public)
    else:
        sector = cell.public if name == "public_miles" else cell.charter
        above, below = np.einsum("pij,ij->pi", flows, cell.miles * sector), flows @ sector
    return cell.homes[seen], cell.size * above[:, seen], cell.size * below[:, seen]


def problem(city: City, spec: Specification) -> DemandProblem:
    """Shares, composition and neighbourhood means. A neighbourhood with no draws is left out."""
    panel, codes = city.panel, effect_codes(city)
    observed = city.tables["neighbourhoods"].merge(
        city.households[["cluster", "year"]].drop_duplicates()
    )
    if observed.empty:
        raise InputError("No household lives in a cluster and year of the neighbourhoods table.")
    homes = observed[["cluster", "year"]].reset_index(names="home")
    people = city.households.merge(homes, how="left").fillna({"home": -1}).astype({"home": int})
    draws = people.groupby(["year", "grade"])
    cells = [
        Cell(city, spec, rows, draws.get_group(key))
        for key, rows in city.rows.groupby(["year", "grade"]).indices.items()
    ]
    shares = Conditions(
        "shares",
        instruments.useful(instruments.for_peers(city), codes),
        panel[list(PEERS)].iloc[city.rows["unit"]],
        absorb=codes,
        clusters=codes[0],
        variance=SHARE_ERROR**2,
    )

    def block(name: str, z: pd.DataFrame, level: str, error: float) -> Conditions:
        return Conditions(name, z, clusters=np.arange(len(z)), level=level, variance=error**2)

    by_campus = instruments.for_composition(panel)
    by_home = instruments.for_neighbourhoods(city, observed)
    extra = [
        Averages(
            block(name, by_campus, "campus-year", COMPOSITION_ERROR),
            panel[name].to_numpy(),
            partial(_composition, cells, trait),
        )
        for trait, name in enumerate(PEERS)
    ]
    extra += [
        Averages(
            block(name, by_home, "neighbourhood-year", NEIGHBOURHOOD_ERROR),
            observed[name].to_numpy(),
            partial(_neighbourhood, cells, name),
        )
        for name in NEIGHBOURHOOD
    ]
    markets = [cell.market for cell in cells]
    return DemandProblem(markets, city.rows["share"].to_numpy(), shares, extra)
