"""`regulated_entry`: who would be allowed to open a school, and what a change of rules does."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, listed, one_of, public
from edumarkets.markets.sorting.city import SortingEquilibrium, school_ids
from edumarkets.markets.sorting.entry import Likelihood, approval_chance, fit_entry
from edumarkets.markets.sorting.forecast import entrant_enrolment
from edumarkets.markets.sorting.population import column, complete
from edumarkets.markets.sorting.rounds import Candidates, EntryOutcome, Review, Stage
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.quadrature import sample_nodes
from edumarkets.tables.ids import locate, positions


@dataclass(kw_only=True, repr=False)
class RegulatedEntry(Likelihood):
    """The regulator's ``fee`` and ``scale``, and the forecasts behind its decisions.

    Attributes
    ----------
    forecasts
        By year and candidate: expected ``pupils``, ``revenue`` and ``profit``; the chance that
        someone ``applies``, is ``approved`` and so ``opens``; and whether one ``entered``.
    pupils
        By year, each candidate's expected pupils in each grade.
    """

    forecasts: pd.DataFrame
    pupils: dict[Any, pd.DataFrame]
    cities: Mapping[Any, SortingEquilibrium]
    candidates: Candidates

    @public
    def chances(
        self, funding: float = 1.0, applications: float = 1.0, standard: float = 0.0
    ) -> pd.DataFrame:
        """The last year's chance that someone ``applies`` and is ``approved``, under a policy.

        ``funding`` and ``applications`` multiply revenue and the rate of applications. ``standard``
        is further profit that the regulator demands; minus infinity approves all.
        """
        in_range("funding", funding, 0)
        in_range("applications", applications, 0)
        in_range("standard", standard)
        last = self.forecasts.loc[list(self.cities)[-1]]
        profit = last["profit"] + (funding - 1) * last["revenue"] - standard
        applies = (applications * last["applies"]).clip(upper=1)
        approved = approval_chance(profit, *self.params[["fee", "scale"]])
        return pd.DataFrame({"applies": applies, "approved": approved})

    @public
    def simulate(
        self,
        rounds: int = 200,
        *,
        funding: float = 1.0,
        applications: float = 1.0,
        standard: float = 0.0,
        seed: int = 0,
    ) -> EntryOutcome:
        """Play the last year many times under a policy, as in `chances`.

        Founders apply, the regulator approves some, and households sort. With one ``seed``, all
        policies share their luck. For moves, closings and tests, see `stage`.
        """
        policy = {"funding": funding, "applications": applications, "standard": standard}
        return self.stage().simulate(rounds, **policy, seed=seed)

    @public
    def stage(
        self,
        city: SortingEquilibrium | None = None,
        quality: str | pd.DataFrame | None = None,
        moves: pd.DataFrame | None = None,
        review: Review | None = None,
        report: Sequence[str] = (),
    ) -> Stage:
        """A fuller year, whose own ``simulate`` plays it under each policy.

        Parameters
        ----------
        city, quality
            The city in which entrants open, if it is not the last on which they were judged, and
            their quality there.
        moves
            A row for each place to which an incumbent may move: its id, the ``chance``, and the
            columns that change.
        review
            Tests, and the closings that follow them.
        report
            Columns of schools and candidates, whose expected value each household is given.
        """
        year = list(self.cities)[-1]
        city = self.cities[year] if city is None else city
        quality = _in_year(self.candidates.quality, year) if quality is None else quality
        return Stage(city, self.candidates, quality, self.chances, moves, review, report)


@public
def regulated_entry(
    cities: SortingEquilibrium | Mapping[Any, SortingEquilibrium],
    candidates: pd.DataFrame,
    *,
    revenue: Any,
    variable_cost: float = 0.0,
    fixed_cost: str | float = 0.0,
    applications: str | float,
    entered: pd.DataFrame | None = None,
    fee: float | None = None,
    scale: float | None = None,
    quality: Any = None,
    surprises: Sequence[float] | Floats = (0.0,),
    shocks: Sequence[float] | Floats = (0.0,),
    resort: bool = True,
    nodes: int = 3,
    restart: bool = False,
) -> RegulatedEntry:
    """Forecast each possible entrant's profit, and estimate how a regulator answers to it.

    At each candidate someone applies by chance. The regulator solves the sorting equilibrium with
    that one school added, and approves if expected profit, less a ``fee``, exceeds a logistic shock
    with some ``scale`` (Ferreyra and Kosenok, 2016). Give those two, or the entries that were seen.

    Parameters
    ----------
    cities
        A `sorting_equilibrium`; or for each year of decisions, the one on which they rest.
    candidates
        A row for each school that might open, with the columns of the city's schools.
    revenue, variable_cost
        For each pupil. Revenue is a number, a Series by grade, or a dict of either by year.
    fixed_cost, applications
        A candidate's yearly cost, and its yearly chance of an application: a column or a number.
    entered
        A row for each entry, with the candidate's id and, with several cities, the ``year``.
    quality
        As for the city's schools; or a dict of those by year.
    surprises
        What an entrant's quality may turn out to add to that, such as past entrants' residuals.
    shocks
        Further surprises, of which it draws one for each grade.
    resort
        Whether all schools sort anew round an entrant. If not, only its own mix adjusts, which is
        many times as fast.
    nodes
        Quadrature nodes for the surprises. Each has an equilibrium of its own.
    restart
        Whether each of those is sought from the schools' given composition, as in the paper. By
        default it is sought from the city's equilibrium, which takes half the steps.

    Examples
    --------
    >>> from edumarkets.markets import sorting_equilibrium
    >>> homes = pd.DataFrame({"group": ["a", "b"], "n": 500, "lat": [40.0, 40.1], "lon": -77.0})
    >>> schools = pd.DataFrame({"school": ["Ash"], "lat": 40.0, "lon": -77.0})
    >>> city = sorting_equilibrium(homes, schools, {"distance": -0.5, "a:peer_a": 1},
    ...                            groups="group", count="n")
    >>> sites = pd.DataFrame({"school": ["near", "far"], "lat": [40.0, 40.1], "lon": -77.0})
    >>> entry = regulated_entry(city, sites, revenue=10, variable_cost=6, fixed_cost=800,
    ...                         applications=0.5, fee=100, scale=100)
    >>> entry.chances()["approved"].round(2).to_dict()
    {'near': 0.49, 'far': 0.73}
    >>> entry.simulate(100, standard=-np.inf).schools["open"].round(1).tolist()
    [1.0, 0.5, 0.5]
    """
    cities = dict(sorted(cities.items())) if isinstance(cities, Mapping) else {0: cities}
    if not cities or not all(isinstance(city, SortingEquilibrium) for city in cities.values()):
        raise InputError(
            "cities takes what sorting_equilibrium returns, or a dict of those by year."
        )
    if (fee is None) != (scale is None) or (fee is None) == (entered is None):
        raise InputError("Give either entered=, to estimate the fee and scale, or both of those.")
    in_range("variable_cost", variable_cost)
    in_range("nodes", nodes, 1, 20, whole=True)
    ids = school_ids(candidates, str(next(iter(cities.values())).ids.name), "candidates")
    draws = _sample(surprises, "surprises"), _sample(shocks, "shocks")
    points = Candidates(candidates, ids, quality, *draws)
    rate, fixed = _by_candidate(candidates, applications), _by_candidate(candidates, fixed_cost)
    if ((rate < 0) | (rate > 1)).any():
        raise InputError("applications is each candidate's chance of one in a year, from 0 to 1.")
    pupils, years = {}, {}
    for year, city in cities.items():
        paid = _by_grade(_in_year(revenue, year), city.population.grades)
        pupils[year] = _forecast(city, points, _in_year(quality, year), nodes, resort, restart)
        size, income = pupils[year].sum(axis=1), pupils[year] @ paid
        profit = income - variable_cost * size - fixed
        years[year] = pd.DataFrame({"pupils": size, "revenue": income, "profit": profit})
    forecasts = pd.concat(years, names=["year"]).assign(applies=np.tile(rate, len(cities)))
    if entered is not None:
        forecasts["entered"] = _taken(entered, ids, list(cities))
        fit = fit_entry(*(forecasts[name].to_numpy() for name in ("profit", "applies", "entered")))
        fit.notes = _notes(fit, int(forecasts["entered"].sum()))
    else:
        fit = _given(fee, scale, len(forecasts))
    forecasts["approved"] = approval_chance(forecasts["profit"], *fit.params)
    forecasts["opens"] = forecasts["applies"] * forecasts["approved"]
    fit.notes["Expected entries"] = f"{forecasts['opens'].sum():.1f}"
    found = {"forecasts": forecasts, "pupils": pupils, "cities": cities, "candidates": points}
    return RegulatedEntry(**vars(fit), **found)


def _forecast(
    city: SortingEquilibrium,
    candidates: Candidates,
    quality: Any,
    nodes: int,
    resort: bool,
    restart: bool,
) -> pd.DataFrame:
    """Shocks by grade enter through their mean exponential."""
    people, surprises = city.population, candidates.surprises
    distinct, counts = np.unique(surprises, return_counts=True)
    few = len(distinct) <= nodes
    values, weights = (distinct, counts / counts.sum()) if few else sample_nodes(nodes, surprises)
    values = values + np.log(np.exp(candidates.shocks).mean())
    new = candidates.arrays(city, quality)
    settled = None if restart else city.sorting.beliefs
    pupils = entrant_enrolment(
        people.arrays,
        city.arrays,
        new,
        (values, weights),
        city.band,
        resort,
        city.tolerance,
        settled,
    )
    return pd.DataFrame(pupils, candidates.ids, people.grades)


def _in_year(value: Any, year: Any) -> Any:
    return value[one_of("year", year, value)] if isinstance(value, Mapping) else value


def _sample(values: Any, option: str) -> Floats:
    sample = np.asarray(values, dtype=float)
    if sample.ndim != 1 or not len(sample) or not np.isfinite(sample).all():
        raise InputError(f"{option} takes a list of numbers, with none missing.")
    return sample


def _by_candidate(candidates: pd.DataFrame, value: str | float) -> Floats:
    if isinstance(value, str):
        return column(candidates, value, "candidates")
    in_range("A cost or a chance", value)
    return np.full(len(candidates), float(value))


def _by_grade(revenue: Any, grades: pd.Index) -> Floats:
    if isinstance(revenue, pd.Series):
        rows = locate(grades, revenue.index, "grade", "the index of revenue")
        return _sample(revenue.to_numpy(dtype=float, na_value=np.nan)[rows], "revenue")
    in_range("revenue", revenue, 0)
    return np.full(len(grades), float(revenue))


def _taken(entered: pd.DataFrame, ids: pd.Index, years: list[Any]) -> np.ndarray:
    rows = complete(entered, [str(ids.name), "year" if len(years) > 1 else None], "entered")
    point = locate(rows.data[ids.name], ids, "school", "the candidates")
    year = positions(rows.data["year"], years) if len(years) > 1 else np.zeros(len(point), int)
    if (year < 0).any():
        raise InputError(
            f"entered has the year {listed(rows.data['year'][year < 0])}, and cities not."
        )
    taken = np.zeros((len(years), len(ids)), dtype=bool)
    taken[year, point] = True
    return taken.ravel()


def _notes(fit: Likelihood, entries: int) -> dict[str, str]:
    notes = {"Entries": str(entries), "Log likelihood": f"{fit.loglik:.1f}"}
    # The prior alone gives the log of the scale an error of two.
    if not fit.std_errors["scale"] < fit.params["scale"]:
        notes["Not identified"] = "fee, scale: so few entries leave them to a weak prior"
    return notes


def _given(fee: Any, scale: Any, count: int) -> Likelihood:
    in_range("fee", fee)
    in_range("scale", scale, 1e-12)
    params = pd.Series({"fee": fee, "scale": scale}, dtype=float)
    notes = {"Fee and scale": "given, and not estimated"}
    cov = np.full((2, 2), np.nan)
    return Likelihood(title="Entry", params=params, cov=cov, nobs=count, notes=notes, loglik=np.nan)
