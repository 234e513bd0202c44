"""How soon a nursery makes an offer: the paper's Weibull model and its marginal effects."""

import numpy as np
import pandas as pd

from edumarkets.choice.strategic.lists import TIMES
from edumarkets.inference.duration import SHAPE, maximise_weibull, weibull_estimates
from edumarkets.inference.results import Estimates, estimate_table
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.numerics.linear import independent
from edumarkets.papers.daycare_matching.assumptions import GROUPS, paper
from edumarkets.papers.daycare_matching.city import City

BY_GROUP = TIMES + "disadvantaged"
CENTRE = "km to centre" + BY_GROUP  # The one distance that Table A20 does not print.
RANKS = ("rank 2", "rank 3", "rank 4", "rank 5", "rank 6+")
DAYS = ("Tuesday", "Wednesday", "Thursday", "Friday", "Saturday")
WEEKS_IN_MONTH = 52 / 12
RIDGE = 1e-3  # A handful of families need Saturday, and all of them may go without an offer.


def timing(weeks: Floats) -> dict[str, Floats]:
    months = weeks / WEEKS_IN_MONTH
    return {"months left": months, "months left²": months**2, "months left³": months**3}


def calendar(city: City) -> dict[str, Floats]:
    start = city.families["start"].dt
    parts = {"month": start.month.to_numpy(), "year": start.year.to_numpy()}
    return {f"{n} {v}": 1.0 * (x == v) for n, x in parts.items() for v in np.unique(x)[1:]}


def variables(city: City) -> dict[str, Floats]:
    """Everything in the hazard but the rank. Arrays broadcast to families by nurseries."""
    families, seen = city.families, city.attributes
    own = {
        **{str(name): column.to_numpy() for name, column in city.traits.items()},
        "weeks demanded": families["weeks_demanded"].to_numpy(float),
        "age at start": families["age_weeks"].to_numpy(float),
        "days per week": city.days.sum(axis=1),
        **dict(zip(DAYS, city.days.T[1:], strict=True)),
        **timing(city.traits["weeks left"].to_numpy()),
        **calendar(city),
    }
    late_in_year = (families["applied"].dt.month > 6).to_numpy()[:, None]
    return {
        **seen,
        **{name: 1.0 * values[:, None] for name, values in own.items()},
        **dict(zip(city.effects, np.eye(len(city.effects))[:, None], strict=True)),
        "points": np.nan_to_num(city.pairs["points"]),
        "uses points": 1.0 * ~np.isnan(city.pairs["points"]),
        "free share": city.pairs["free_share"],
        "below target": seen["income-based"] * late_in_year * (seen["share disadvantaged"] < 0.2),
    }


def specification(city: City, column: int) -> list[str]:
    """The terms of one column of Table A19."""
    if column == 1:
        return ["constant", "disadvantaged"]
    terms = [t for t in paper("table-a19")[f"({column})"].dropna().index if t != SHAPE]
    terms += [*timing(np.ones(1)), *calendar(city)]
    return (
        [*terms, "uses points"]
        if column == 2
        else [*city.effects, *terms, *paper("table-a20").index, CENTRE]
    )


def design(city: City, terms: list[str]) -> pd.DataFrame:
    """A row for each application."""
    family, rank = np.nonzero(city.ranked >= 0)
    cell, known = (family, city.ranked[family, rank]), variables(city)

    def column(term: str) -> Floats:
        name = term.removesuffix(BY_GROUP)
        if name in RANKS:
            values = 1.0 * (np.minimum(rank, len(RANKS)) == RANKS.index(name) + 1)
        else:
            values = np.broadcast_to(known[name], city.available.shape)[cell]
        return values if name == term else values * city.group[family]

    return pd.DataFrame(np.column_stack([column(term) for term in terms]), columns=terms)


def spells(city: City) -> tuple[Floats, Floats]:
    return city.waited[city.ranked >= 0], 1.0 * city.offered[city.ranked >= 0]


def estimate(city: City, terms: list[str]) -> Estimates:
    """Terms that repeat earlier ones in these data are left out, and named in the summary."""
    x = design(city, terms).to_numpy()
    keep = independent(x.T @ x)
    weeks, offered = spells(city)
    best = maximise_weibull(x[:, keep], weeks, offered, ridge=RIDGE)
    result = weibull_estimates(best, np.array(terms)[keep].tolist(), offered)
    if not keep.all():
        result.notes["Left out as collinear"] = ", ".join(np.array(terms)[~keep])
    return result


fit = cached(estimate)


def chances(city: City, params: pd.Series, known: dict[str, Floats] | None = None) -> Floats:
    """The chance of an offer by the start date, by family, rank and nursery (equation 3)."""
    return -np.expm1(-hazards(city, params, known))


def hazards(city: City, params: pd.Series, known: dict[str, Floats] | None = None) -> Floats:
    """Likewise, the hazard summed until the start date."""
    known, group = known or variables(city), city.group[:, None]
    sums: dict[tuple[int, ...], Floats] = {}
    by_rank = np.zeros((len(group), len(RANKS) + 1))
    for term, slope in params.drop(SHAPE).items():
        name = str(term).removesuffix(BY_GROUP)
        slope = slope if name == term else slope * group
        if name in RANKS:
            by_rank[:, [RANKS.index(name) + 1]] += slope
        else:
            part = slope * known[name]
            sums[part.shape] = sums.get(part.shape, 0) + part
    index = sum(sums.values(), np.zeros(city.available.shape))[:, None] + by_rank[:, :, None]
    return np.exp(index + np.exp(params[SHAPE]) * np.log(known["weeks left"][:, :, None]))


@cached
def marginal_effects(city: City, result: Estimates) -> dict[str, pd.DataFrame]:
    """Table A21 for each group, with errors by the delta method.

    As its note says, a dummy is set to 1 and to 0 with all else as observed, other ranks included.
    """
    family = np.nonzero(city.ranked >= 0)[0]
    x = design(city, list(result.params.index[:-1]))
    weeks = city.traits["weeks left"].to_numpy()[family]
    tables = {}
    for g, group in enumerate(GROUPS):
        mine = city.group[family] == g
        tables[group] = _effects(x[mine], weeks[mine], result, g)
    return tables


def _effects(x: pd.DataFrame, weeks: Floats, result: Estimates, group: int) -> pd.DataFrame:
    params, matrix = result.params, x.to_numpy()
    index, shape = matrix @ params.to_numpy()[:-1], np.exp(params[SHAPE])

    def average(changes: dict, time: Floats = weeks) -> Floats:
        """The mean chance once some columns are changed, followed by its gradient."""
        changes = {**changes, **{name + BY_GROUP: v * group for name, v in changes.items()}}
        shifts = {name: v - x[name].to_numpy() for name, v in changes.items() if name in x}
        hazard = np.exp(index + sum(params[n] * s for n, s in shifts.items())) * time**shape
        density = hazard * np.exp(-hazard) / len(x)
        gradient = density @ matrix
        for name, shift in shifts.items():
            gradient[x.columns.get_loc(name)] += density @ shift
        return np.r_[-np.expm1(-hazard).mean(), gradient, density @ np.log(time) * shape]

    def ahead(months: int) -> Floats:
        time = np.full(len(x), months * WEEKS_IN_MONTH)
        return average(timing(time), time)

    effects = {}
    for name in paper("table-a21").index:
        if name.endswith("ahead"):
            effects[name] = ahead(int(name.split()[0])) - ahead(12)
        elif name not in x:
            continue
        elif x[name].isin([0, 1]).all():
            effects[name] = average({name: 1.0}) - average({name: 0.0})
        else:
            effects[name] = (average({name: x[name].to_numpy() + 0.01}) - average({})) / 0.01
    table = pd.DataFrame(effects).T
    slopes = table.to_numpy()[:, 1:]
    errors = np.sqrt(((slopes @ result.cov.to_numpy()) * slopes).sum(axis=1))
    return estimate_table(table[0], pd.Series(errors, table.index))


def points_variables(city: City) -> dict[str, Floats]:
    return {**variables(city), "five days": 1.0 * (city.days.sum(axis=1) >= 5)[:, None]}


@cached
def fit_points(city: City) -> pd.DataFrame:
    """Table A18: least squares on the applications that got points, clustered by nursery."""
    from linearmodels.iv import IV2SLS  # Slow to import.

    family, rank = np.nonzero(city.ranked >= 0)
    cell, known = (family, city.ranked[family, rank]), points_variables(city)
    columns = {"rank 1": 1.0 * (rank == 0), "rank 2": 1.0 * (rank == 1)}
    for name in paper("table-a18").index.difference(columns):
        columns[name] = np.broadcast_to(known[name], city.available.shape)[cell]
    points = city.pairs["points"][cell]
    given = ~np.isnan(points)
    x = pd.DataFrame(columns)[given][paper("table-a18").index[::-1]]
    x = x.loc[:, independent((x.T @ x).to_numpy())].iloc[:, ::-1]
    ols = IV2SLS(points[given], x, None, None).fit(
        cov_type="clustered", clusters=cell[1][given], debiased=True
    )
    return estimate_table(ols.params, ols.std_errors)
