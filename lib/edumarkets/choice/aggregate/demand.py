"""Demand from market shares, for data frames."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.gmm import DemandProblem
from edumarkets.choice.aggregate.micro import Micro
from edumarkets.choice.aggregate.options import Average, Search, Supply
from edumarkets.choice.aggregate.prices import Fitted, utility
from edumarkets.choice.aggregate.results import DemandResults
from edumarkets.choice.aggregate.specification import Specification, names_in
from edumarkets.choice.aggregate.tables import market_ids
from edumarkets.choice.aggregate.tastes import Taste, split_at
from edumarkets.errors import DataWarning, InputError, in_range, one_of, public
from edumarkets.inference.columns import find, require_frame, require_name
from edumarkets.inference.formulas import Factor, as_terms
from edumarkets.inference.gmm import GMM, GMMFit
from edumarkets.inference.rows import Cluster
from edumarkets.markets.pricing.subsidies import Subsidy

Tastes = str | Sequence[str] | Mapping[str, float]


@public
def demand(
    products: pd.DataFrame,
    formula: str,
    *,
    market: str | Sequence[str],
    price: str | None = None,
    endogenous: str | Sequence[str] = (),
    instruments: str | Sequence[str] = "",
    absorb: str | Sequence[str] = (),
    households: pd.DataFrame | None = None,
    weight: str | None = None,
    size: str | float | None = None,
    tastes: Tastes = (),
    random: Tastes = (),
    road: float = 1.0,
    affordable: tuple[str, str] | None = None,
    pooled: str | None = None,
    subsidy: Subsidy | None = None,
    micro: Sequence[Average] = (),
    supply: Supply | None = None,
    cluster: Cluster = None,
    steps: int = 1,
    search: Search | None = None,
) -> DemandResults:
    """Estimate logit demand from market shares, with households that differ.

    Parameters
    ----------
    products
        A row for each provider in each market. A row that lacks a term of the formula gives no
        moment, but its share still counts.
    formula
        ``"share ~ x1 + x2"``: the share of the market's households, and the terms of δ.
    market
        The column that names the market in both tables, or a list such as ``["town", "year"]``.
        Households with no year are then the same in every year.
    price
        The products' column of prices.
    endogenous, instruments
        The columns that need instruments, and the excluded instruments as formula terms. Every
        term that reads such a column is endogenous. Each taste needs an instrument too.
    absorb
        Columns whose fixed effects are absorbed.
    households, weight
        A row for each kind of household in each market, and its column of counts. By default rows
        count equally.
    size
        A market's households, as a number or a column of the products, if the weights do not add
        up to that. Importance weights take ``size=1``.
    tastes
        Terms such as ``"income:price"``, ``"college:distance"`` or ``"I(price / income)"``, in the
        columns of both tables. ``distance`` is in miles, from the ``lat`` and ``lon`` of both. A
        mapping gives starting values, which are otherwise zero; it may name ``price`` too.
    random
        Terms, such as ``"1 + price"``, whose coefficients are independent and normal, with a
        deviation called ``sd(price)``. For draws of your own, put them in ``households`` and
        write a taste such as ``"nodes0:price"``.
    road
        The ``distance`` for each straight mile: 1.25 for road miles, say, or minutes a mile.
    affordable
        A product column and a household column. A household can choose a provider only if the first
        is at most the second.
    pooled
        A 0/1 column of providers of which only the total share in each market is trusted. They
        have one mean utility, and give no moment.
    subsidy
        The `Subsidy` in force. Terms in the price then mean what the family pays.
    micro, supply
        A list of `Average`, and a `Supply` side.
    cluster
        One or two columns to cluster errors by. By default they are robust.
    steps, search
        1 weights by (Z'Z)⁻¹, 2 by the moments' estimated covariance, and 0 evaluates the model at
        the starting values. A `Search` has the finer settings.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> centres = pd.DataFrame({"town": np.arange(300) // 3, "firm": [1, 2, 3] * 100})
    >>> centres["rent"], liked = rng.normal(size=(2, 300))
    >>> centres["price"] = 5 + centres["rent"] + 0.1 * liked
    >>> pull = np.exp(3 - centres["price"] + 0.1 * liked)
    >>> centres["share"] = pull / (1 + pull.groupby(centres["town"]).transform("sum"))
    >>> fit = demand(centres, "share ~ price", market="town", price="price",
    ...              endogenous="price", instruments="rent")
    >>> round(float(fit.params["price"]), 1)
    -1.0
    >>> costs = fit.costs(owner="firm")
    >>> merged = fit.prices(costs, owner=centres["firm"].replace(2, 1))
    >>> bool((fit.surplus(prices=merged) < fit.surplus()).all())
    True
    """
    require_frame(products, "the products")
    market = list(market) if isinstance(market, list | tuple) else [cast(str, market)]
    for name in market:
        require_name("market", name)
    in_range("road", road, 1e-9)
    in_range("steps", steps, 0, whole=True)
    search, micro = search or Search(), [micro] if isinstance(micro, Average) else list(micro)
    if (supply or subsidy) and price is None:
        raise InputError("A supply side or a subsidy needs price=, the column of prices.")
    if households is None:
        if len(tastes) or affordable or micro or subsidy or weight is not None:
            raise InputError("Tastes, weights, affordability and micro moments need households=.")
        households = find(products, market[0], "the products").drop_duplicates().to_frame(market[0])
    require_frame(households, "the households")
    start, deviations = _starts(tastes), _starts(random)
    own = [name for name in start if name != price or not (supply or subsidy)]
    fixed = [Taste.read(name, products, households, market) for name in own]
    normal = [_normal(Taste.read(name, products, households, market)) for name in deviations]
    model = Specification(
        products=products,
        households=households,
        formula=formula,
        market=market,
        road=road,
        price=price,
        tastes=[*fixed, *normal],
        nodes=[taste.name for taste in normal],
        weight=weight,
        size=size,
        endogenous=names_in(endogenous),
        instruments=as_terms(instruments, "instruments"),
        absorb=names_in(absorb),
        affordable=affordable,
        pooled=pooled,
        subsidy=subsidy,
        micro=[Micro.read(average, products, households, market) for average in micro],
        supply=supply,
        cluster=cluster,
        search=search,
    )
    problem = model.problem()
    strength = model.equation.check_instruments()
    start |= {taste.name: value for taste, value in zip(normal, deviations.values(), strict=True)}
    values = _start(model, problem, start)
    if search.update_first or any(average.sample for average in micro):
        problem.gmm.reweight(np.array([values[name] for name in problem.names]))
    upper = {one_of("taste", name, problem.names): bound for name, bound in search.upper.items()}
    fit = problem.fit(
        values, steps=steps, upper=upper, tolerance=search.tolerance, damping=search.damping
    )
    for name in model.nodes if steps else ():
        if abs(fit.params[name]) < 1e-3 * abs(values[name]):
            message = f"The data put {name} at zero, where it has no standard error. Drop it."
            warnings.warn(message, DataWarning, stacklevel=3)
    if steps and not (micro or supply):
        model.equation.check_tastes(fit.derivatives["demand"], problem.names)
    fit.notes |= {} if np.isnan(strength) else {"Instruments' F": f"{strength:,.1f}"}
    return _results(model, fit, fit.delta)


def _starts(tastes: Tastes) -> dict[str, float | None]:
    if isinstance(tastes, Mapping | pd.Series):
        return {name: float(value) for name, value in tastes.items()}
    names = split_at(tastes, "+") if isinstance(tastes, str) else tastes
    return dict.fromkeys(name.strip() for name in names if name.strip())


def _normal(taste: Taste) -> Taste:
    name = f"sd({'Intercept' if taste.name == '1' else taste.name})"
    node = Factor(name, True, frozenset([name]))
    return replace(taste, name=name, factors=(*taste.factors, node), traits=taste.traits | {name})


def _start(
    model: Specification, problem: DemandProblem, given: Mapping[str, float | None]
) -> dict[str, float]:
    """Zero, except where the search could not leave zero or the model has no costs there."""
    values = dict.fromkeys(problem.names, 0.0)
    for taste in model.tastes:
        if taste.name in model.nodes:
            offers = [grid.variable(taste).by_type.ravel() for grid in model.grids]
            # A wide spread would give some households a liking for price, and so no costs.
            spread = 0.1 if model.supply and taste.reads(model.price) else 0.5
            values[taste.name] = spread / (np.concatenate(offers).std() or 1.0)
    if linear := model.searched[len(model.tastes) :]:
        equation = model.equation
        codes = market_ids(model.rows, model.market)[0]
        plain = np.log(model.shares / (1 - np.bincount(codes, model.shares)[codes]))
        logit = GMM([equation.conditions("variance")], lambda _: [plain[None, equation.rows]], [])
        values |= logit.fit({}).params[[taste.name for taste in linear]].to_dict()
    return values | {name: value for name, value in given.items() if value is not None}


def _results(model: Specification, fit: GMMFit, delta: np.ndarray) -> DemandResults:
    theta, linear, delta = fit.params.to_dict(), model.priced[0], delta.copy()
    for grid in model.grids if len(model.searched) > len(model.tastes) else ():
        delta[grid.rows] += utility(replace(grid, schedule=None), linear, theta)[0, 0]
    numbers = [own.average for own in model.micro if own.table is None]
    gaps: dict[str, float] = {}
    for sample in dict.fromkeys(average.sample for average in numbers):
        names = [average.name for average in numbers if average.sample == sample]
        gaps |= dict(zip(names, fit.outcomes[", ".join(names)], strict=True))
    micro = pd.Series({a.name: a.observed for a in numbers}, dtype=float).to_frame("observed")
    rows, grids = model.rows, [replace(grid) for grid in model.grids]  # Without their distances.
    unused = len(rows) - len(model.equation.rows)
    facts: dict[str, Any] = vars(fit) | {
        "delta": rows.label(delta, "delta"),
        "dropped": rows.dropped + unused + model.people.dropped,
        "notes": {"Markets": f"{len(grids):,}", **fit.notes, **rows.notes},
    }
    return DemandResults(
        **facts,
        micro=micro.assign(model=micro["observed"] + pd.Series(gaps, dtype=float)),
        _products=model.products.copy(),
        _fitted=Fitted(
            rows, grids, model.available, model.tastes, linear, theta, delta, model.subsidy
        ),
    )
