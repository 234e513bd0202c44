"""Fitted demand: elasticities, diversion, costs, prices and surplus."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.prices import Fitted, Pricing
from edumarkets.errors import ConvergenceError, DataWarning, InputError, listed, public
from edumarkets.inference.columns import find, numbers, spelling
from edumarkets.inference.gmm import GMMFit
from edumarkets.inference.rows import Rows, read_rows
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tables.ids import encode, id_key, locate

ByProduct: TypeAlias = str | pd.Series | None


@dataclass(kw_only=True, repr=False)
class DemandResults(GMMFit):
    """Demand estimates, and what follows from them if `demand` was told the ``price``.

    An argument with a value for each product is a column's name, or a Series indexed like the
    products. A ``subsidy`` is a `Subsidy`, or an amount by which families' price falls: a number,
    or one for each product. Without one, any subsidy of the fit stays in force.

    Attributes
    ----------
    delta
        Each product's mean utility.
    micro
        Each micro moment that is one number: ``observed``, and in the ``model``.
    objective, gradient
        The GMM objective, and its slope in the tastes.
    """

    delta: pd.Series
    micro: pd.DataFrame
    _products: pd.DataFrame
    _fitted: Fitted

    @public
    def elasticities(self, market: Any) -> pd.DataFrame:
        """The elasticity of a row's share with respect to a column's price, in one market."""
        game, price, index = self._market(market)
        table = game.derivatives(price).T * price / game.choices(price).shares[:, None]
        return pd.DataFrame(table, index, index)

    @public
    def diversion(self, market: Any) -> pd.DataFrame:
        """Of those whom a row loses to a rise in its price, the share that each column gains.

        The diagonal holds the share that goes to the outside option.
        """
        game, price, index = self._market(market)
        slopes = game.derivatives(price)
        table = -slopes / np.diag(slopes)[:, None]
        np.fill_diagonal(table, slopes.sum(axis=1) / np.diag(slopes))
        return pd.DataFrame(table, index, index)

    @public
    def costs(self, owner: ByProduct = None) -> pd.Series:
        """The marginal costs at which prices are a Bertrand equilibrium among these owners.

        By default each provider is its own firm.
        """
        costs = self._each("cost", lambda game, price: _sloping(game, price).costs(price), owner)
        if (negative := costs < 0).any():
            warnings.warn(
                f"{negative.sum():,} of {len(costs):,} costs are negative, as in rows "
                f"{listed(costs.index[negative], 3)}: demand is too inelastic for these prices.",
                DataWarning,
                stacklevel=3,
            )
        return costs

    @public
    def prices(self, costs: ByProduct, owner: ByProduct = None, subsidy: Any = None) -> pd.Series:
        """The prices that providers get in equilibrium, given their costs and owners."""
        cost = self._numbers(costs, "costs")

        def solve(game: Pricing, price: Floats) -> Floats:
            if np.isnan(cost[game.grid.rows]).any():
                raise InputError(f"costs lacks a product of market {game.grid.label}.")
            accuracy = 1e-10 * np.abs(price).max()
            try:
                return _sloping(game, price).prices(cost[game.grid.rows], price, accuracy)
            except ConvergenceError as error:
                raise type(error)(f"In market {game.grid.label}: {error}") from None

        return self._each("price", solve, owner, subsidy)

    @public
    def shares(self, prices: ByProduct = None, subsidy: Any = None) -> pd.Series:
        """Each product's share, by default at the observed prices."""
        new = self._prices(prices)
        return self._each("share", lambda game, _: game.choices(new(game)).shares, None, subsidy)

    @public
    def surplus(self, prices: ByProduct = None, subsidy: Any = None) -> pd.Series:
        """The mean surplus of a household, in money, by market.

        A household's value of money is its response to the prices that it faced in the data.
        """
        new, values = self._prices(prices), {}
        for (game, _), (seen, price) in zip(self._games(None, subsidy), self._games(), strict=True):
            flows = seen.choices(price).flows + 1e-300
            money = -(seen.worth(price) * flows).sum(axis=-1) / flows.sum(axis=-1)
            if (money[seen.weights.sum(axis=-1) > 0] <= 0).any():
                message = "Some households do not dislike price, so their surplus has no meaning."
                warnings.warn(message, DataWarning, stacklevel=3)
            gains = game.choices(new(game)).log_sum / money[..., None]
            values[game.grid.label] = float((game.weights * gains).sum())
        labels = [grid.label for grid in self._fitted.grids]
        return pd.Series(values, dtype=float).reindex(labels).rename("surplus")

    def _market(self, market: Any) -> tuple[Pricing, Floats, pd.Index]:
        labels = [grid.label for grid in self._fitted.grids]
        number = int(locate([_key(market)], map(_key, labels), "market", "the fit")[0])
        found = next(self._games(only=number), None)
        if found is None:
            raise InputError(
                f"Some products of market {market} lack a price, or what it multiplies."
            )
        return *found, self._fitted.products.data.index[found[0].grid.rows]

    def _each(
        self,
        name: str,
        compute: Callable[[Pricing, Floats], Floats],
        owner: ByProduct,
        subsidy: Any = None,
    ) -> pd.Series:
        values = np.full(len(self._fitted.products), np.nan)
        for game, price in self._games(owner, subsidy):
            values[game.grid.rows] = compute(game, price)
        return self._fitted.products.label(values, name)

    def _games(
        self, owner: ByProduct = None, subsidy: Any = None, only: int | None = None
    ) -> Iterator[tuple[Pricing, Floats]]:
        fitted, owners = self._fitted, self._owners(owner)
        if fitted.grids[0].price is None:
            raise InputError("Name the column of prices when you fit: demand(..., price=...).")
        if subsidy is not None and not isinstance(subsidy, Subsidy):
            subsidy = np.nan_to_num(self._numbers(subsidy, "subsidy"))
        columns = self._subsidy_columns(subsidy if isinstance(subsidy, Subsidy) else fitted.subsidy)
        for number, grid in enumerate(fitted.grids):
            if only not in (None, number):
                continue
            if any(np.isnan(column).any() for column in grid.goods.values()):
                message = (
                    f"Market {grid.label} is skipped: a price, or what it multiplies, is missing."
                )
                warnings.warn(message, DataWarning, stacklevel=5)
                continue
            yield fitted.game(number, owners, subsidy, columns), grid.goods[str(grid.price)]

    def _subsidy_columns(self, rules: Subsidy | None) -> Rows:
        names = [] if rules is None else [rules.rating, rules.year]
        present = {name: name for name in names if spelling(self._products, name) is not None}
        rows = read_rows(self._products, columns=present, may_be_blank=True)
        return rows.take(self._fitted.products.positions)

    def _by_product(self, given: Any, option: str) -> pd.Series:
        values = find(self._products, given, "the products") if isinstance(given, str) else given
        return self._fitted.products.align(values, option)

    def _numbers(self, given: Any, option: str) -> Floats:
        return numbers(self._by_product(given, option).to_frame(option), option)

    def _owners(self, owner: ByProduct) -> Ints | None:
        if owner is None:
            return None
        firms = self._by_product(owner, "owner")
        if firms.isna().any():
            raise InputError(f"Rows {listed(firms.index[firms.isna()])} have no owner.")
        return encode(firms)[0]

    def _prices(self, prices: ByProduct) -> Callable[[Pricing], Floats]:
        """Products that ``prices`` leaves out keep theirs."""
        new = (
            np.full(len(self.delta), np.nan) if prices is None else self._numbers(prices, "prices")
        )

        def of(game: Pricing) -> Floats:
            own = new[game.grid.rows]
            return np.where(np.isnan(own), game.grid.goods[str(game.grid.price)], own)

        return of


def _key(market: Any) -> str:
    return ", ".join(map(id_key, market if isinstance(market, tuple | list) else [market]))


def _sloping(game: Pricing, price: Floats) -> Pricing:
    choices = game.choices(price)
    if ((game.slopes(price) * (choices.flows - choices.squares)).sum(axis=(0, 1)) >= 0).any():
        raise InputError(
            f"In market {game.grid.label}, demand rises with price, so no cost explains the "
            "prices. Is the price instrumented?"
        )
    return game
