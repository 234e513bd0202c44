"""Demand from market shares, for data frames."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from edumarkets import limits
from edumarkets.choice.aggregate.gmm import DemandFit, DemandProblem
from edumarkets.choice.aggregate.market import Market, PlaceTerm
from edumarkets.errors import InputError, listed, nearest, one_of, public
from edumarkets.inference.columns import numbers
from edumarkets.inference.design import design
from edumarkets.inference.formulas import split, variables
from edumarkets.inference.gmm import Conditions
from edumarkets.inference.rows import complete_rows
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.spatial.distance import great_circle
from edumarkets.tables.ids import encode, positions

DISTANCE = "distance"
SPARSEST_GRID = 30


@public
def demand(
    products: pd.DataFrame,
    formula: str,
    *,
    market: str,
    households: pd.DataFrame | None = None,
    tastes: Sequence[str] | Mapping[str, float] = (),
    weight: str | None = None,
    endogenous: str | Sequence[str] = (),
    instruments: str = "",
    absorb: str | Sequence[str] = (),
    affordable: tuple[str, str] | None = None,
    cluster: str | None = None,
    steps: int = 1,
) -> DemandFit:
    """Estimate logit demand from market shares, with households that differ.

    Parameters
    ----------
    products
        A row for each provider in each market.
    formula
        ``"share ~ x1 + x2"``: the share of the market's households, and the terms of δ.
    market
        The column that names the market, in both tables.
    households
        A row for each kind of household in each market.
    tastes
        Terms such as ``"income:price"``, ``"distance"`` or ``"college:distance"``. Each factor is a
        column of one table, or ``distance``, in miles from the ``lat`` and ``lon`` of both. A
        mapping gives starting values, which are otherwise zero.
    weight
        The households' column of counts. By default rows count equally.
    endogenous, instruments
        The columns of δ that need instruments, and the excluded instruments as formula terms. Each
        taste needs an instrument too.
    absorb
        Columns whose fixed effects are absorbed.
    affordable
        A product column and a household column. A household can choose a provider only if the first
        is at most the second.
    cluster
        The column to cluster errors by. By default they are robust.
    steps
        1 weights by (Z'Z)⁻¹, 2 by the moments' estimated covariance, and 0 evaluates the model at
        the starting values.

    Returns
    -------
    Estimates
        With the mean utilities ``delta`` indexed like ``products``.

    Examples
    --------
    >>> quality = np.array([0.0, 1.0, 0.0, 2.0])
    >>> pull = np.exp(0.5 * quality - 2).reshape(2, 2)
    >>> share = (pull / (1 + pull.sum(axis=1, keepdims=True))).ravel()
    >>> centres = pd.DataFrame({"town": [1, 1, 2, 2], "share": share, "quality": quality})
    >>> demand(centres, "share ~ quality", market="town").params.round(3).to_dict()
    {'Intercept': -2.0, 'quality': 0.5}
    """
    share, terms = split(formula)
    absorb, endogenous = ([x] if isinstance(x, str) else list(x) for x in (absorb, endogenous))
    tastes = [tastes] if isinstance(tastes, str) else tastes
    if households is None and (tastes or affordable):
        raise InputError("Tastes and affordability need a table of households.")
    traits, own = _columns(products, households, list(tastes), affordable)
    used = [
        market,
        share,
        cluster,
        *absorb,
        *own,
        *variables(terms),
        *variables(instruments or "1"),
    ]
    data = complete_rows(products, filter(None, used))
    dropped = len(products) - len(data)
    linear = design(data, terms, intercept=not absorb)
    regressors = pd.DataFrame(linear.values, columns=linear.names)
    exogenous = regressors.drop(columns=[one_of("term", x, linear.names) for x in endogenous])
    excluded = design(data, instruments or "1", intercept=False)
    conditions = Conditions(
        "demand",
        pd.concat([exogenous, pd.DataFrame(excluded.values, columns=excluded.names)], axis=1),
        regressors,
        [encode(data[column])[0] for column in absorb],
        encode(data[cluster])[0] if cluster else None,
        reweight="covariance",
    )
    if households is None:
        households = data[[market]].drop_duplicates()
    people = complete_rows(households, filter(None, [market, weight, *traits]))
    lost = len(households) - len(people)
    markets = build_markets(data, people, market, list(tastes), weight, affordable)
    shares = numbers(data, share)
    if (shares <= 0).any():
        raise InputError(
            f"Rows {listed(data.index[shares <= 0])} of the products have no share. Leave out "
            "providers that were unavailable; a logit cannot explain one that nobody chose."
        )
    start = dict(tastes) if isinstance(tastes, Mapping) else None
    fit = DemandProblem(markets, shares, conditions).fit(start, steps=steps)
    delta = pd.Series(fit.delta, data.index, name="delta")
    return dataclasses.replace(fit, delta=delta, dropped=dropped + lost)


def _columns(
    products: pd.DataFrame,
    households: pd.DataFrame | None,
    tastes: Sequence[str],
    affordable: tuple[str, str] | None,
) -> tuple[list[str], list[str]]:
    """The columns that the tastes read from the households, and from the products."""
    theirs = [] if households is None else list(households.columns)
    traits, own = ([affordable[1]], [affordable[0]]) if affordable else ([], [])
    for name in dict.fromkeys(factor for taste in tastes for factor in _factors(taste)):
        if name == DISTANCE:
            traits, own = [*traits, "lat", "lon"], [*own, "lat", "lon"]
        elif name in theirs and name in products:
            raise InputError(f"Both tables have a column {name!r}. Rename one.")
        elif name in theirs or name in products:
            (traits if name in theirs else own).append(name)
        else:
            hint = nearest(name, [*theirs, *products.columns, DISTANCE])
            raise InputError(f"No column {name!r} in the products or the households. {hint}")
    return traits, own


def _factors(taste: str) -> list[str]:
    return [factor.strip().strip("`") for factor in taste.split(":")]


def build_markets(
    products: pd.DataFrame,
    households: pd.DataFrame,
    market: str,
    tastes: Sequence[str],
    weight: str | None = None,
    affordable: tuple[str, str] | None = None,
) -> list[Market]:
    """Each market's arrays, in the order of the markets' ids."""
    codes, labels = encode(products[market])
    homes = positions(households[market], labels)
    traits, own = _columns(products, households, tastes, affordable)
    people = {name: numbers(households, name) for name in traits}
    goods = {name: numbers(products, name) for name in own}
    counts = numbers(households, weight) if weight else np.ones(len(households))
    if (counts < 0).any():
        raise InputError(
            f"Column {weight!r} is negative in row {households.index[counts.argmin()]}."
        )
    members, providers = (pd.Series(c).groupby(c).indices for c in (homes, codes))
    markets = []
    for code, label in enumerate(labels):
        who, rows = members.get(code, np.zeros(0, int)), providers[code]
        if not counts[who].sum():
            raise InputError(f"Market {label} has providers but no households.")
        limits.require("pairs", len(who) * len(rows), f"Market {label}", "Split the market.")
        here = {name: values[who] for name, values in people.items()}
        offered = {name: values[rows] for name, values in goods.items()}
        markets.append(_market(str(label), rows, counts[who], here, offered, tastes, affordable))
    return markets


def _codes(columns: Sequence[Floats], size: int) -> Ints:
    codes = np.zeros(size, dtype=np.intp)
    for column in columns:
        level = np.unique(column, return_inverse=True)[1]
        codes = np.unique(codes * size + level, return_inverse=True)[1]
    return codes


def _market(
    label: str,
    rows: Ints,
    counts: Floats,
    people: dict[str, Floats],
    goods: dict[str, Floats],
    tastes: Sequence[str],
    affordable: tuple[str, str] | None,
) -> Market:
    size, factors = len(counts), {taste: _factors(taste) for taste in tastes}
    spatial = [taste for taste in tastes if DISTANCE in factors[taste]]
    segment, kind, place = np.zeros(size, int), np.arange(size), np.zeros(size, int)
    factored = False
    if spatial:
        by_segment = _codes([people[f] for t in spatial for f in factors[t] if f in people], size)
        by_type = _codes([v for name, v in people.items() if name not in ("lat", "lon")], size)
        by_type = pd.Series(by_type).groupby(by_segment).rank(method="dense").to_numpy(int) - 1
        grid = by_segment, by_type, _codes([people["lat"], people["lon"]], size)
        # Draws that share neither places nor types would leave the grid nearly empty.
        if factored := np.prod([codes.max() + 1.0 for codes in grid]) <= SPARSEST_GRID * size:
            segment, kind, place = grid
    weights = np.zeros((segment.max() + 1, kind.max() + 1, place.max() + 1))
    np.add.at(weights, (segment, kind, place), counts / counts.sum())
    typical, resident = np.zeros(weights.shape[:2], int), np.zeros(weights.shape[2], int)
    typical[segment, kind] = resident[place] = np.arange(size)
    if spatial:
        who = resident if factored else slice(None)
        lat, lon = people["lat"][who, None], people["lon"][who, None]
        miles = great_circle(lat, lon, goods["lat"], goods["lon"])
    type_terms, place_terms = {}, {}
    for taste, names in factors.items():
        trait, offer = np.ones(typical.shape), np.ones(len(rows))
        for name in names:
            if name == DISTANCE:
                offer = offer * miles
            elif name in people:
                trait = trait * people[name][typical]
            else:
                offer = offer * goods[name]
        if factored and taste in spatial:
            place_terms[taste] = PlaceTerm(offer, trait[:, 0])
        else:
            type_terms[taste] = trait[..., None] * offer
    within = goods[affordable[0]] <= people[affordable[1]][typical, None] if affordable else None
    return Market(rows, weights, type_terms, place_terms, within, label=label)
