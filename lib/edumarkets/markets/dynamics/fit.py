"""`dynamic_game`, and what its estimates answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range, one_of, public
from edumarkets.inference.rows import warn_of_few_clusters
from edumarkets.markets.dynamics.approximate_game import Effort
from edumarkets.markets.dynamics.competition import Competition
from edumarkets.markets.dynamics.estimation import ApproximateFit, estimate_game
from edumarkets.markets.dynamics.game import TRAINING, Game, Terms
from edumarkets.markets.dynamics.panel import read_panel
from edumarkets.markets.dynamics.solution import Solution
from edumarkets.numerics.arrays import group_sum

FEWEST_MARKETS = 5  # Errors never fall below the last logit's, so a dozen will do.


@dataclass(kw_only=True, repr=False)
class DynamicFit(ApproximateFit):
    """A dynamic game's estimates. ``loglik`` covers all decisions, potential entrants' too, and
    ``bellman_fit`` is the R² of the approximate Bellman equation."""

    game: Game

    @property
    def moves(self) -> pd.DataFrame:
        """The yearly chance of each move, in the ``data`` and in the ``model``."""
        labels = pd.Index(["out", *self.game.panel.states])
        observed = np.eye(len(labels))[self.actions]
        tables = {}
        for name, chances in (("data", observed), ("model", self.chances)):
            sums = pd.DataFrame(group_sum(chances, self.rating, len(labels)), labels, labels)
            tables[name] = sums.div(sums.sum(axis=1), axis=0).stack()
        return pd.DataFrame(tables).rename_axis(["from", "to"])

    @public
    def predict(
        self, data: pd.DataFrame | None = None, entrants: pd.DataFrame | float = 2.0
    ) -> pd.DataFrame:
        """For each row, the chance of ``exit`` and of each state next year, at the estimates.

        ``data`` may hold other years and markets, with their ``entrants``. Include the year before
        those that matter, which shows who has just upgraded.
        """
        game = self.game
        if data is not None:
            panel = read_panel(data, game.panel.layout, game.panel.states, entrants)
            game = replace(game, panel=panel)
        years = game.panel.years
        return Solution(game.panel, game.towns(years[-1]), self.strategies, years).predict()

    @public
    def solve(
        self,
        params: Mapping[str, float] | pd.Series | None = None,
        *,
        profit: Competition | None = None,
        discount: float | None = None,
        years: Sequence[int] | None = None,
        markets: Sequence[Any] | None = None,
        draws: int = 8,
        seed: int = 0,
    ) -> Solution:
        """One equilibrium, at the estimates or under a policy, by iterating best responses.

        A policy changes some ``params``, the ``discount`` factor, or the `Competition` that gives
        ``profit``. ``years`` are the first and last to be played, by default all whose moves were
        seen. The first must be in the panel; past its end, traits and potential entrants stay as
        they last were. Providers average over ``draws`` of their rivals' moves.
        """
        game, values = self.game, self.params.copy()
        for name, value in dict({} if params is None else params).items():
            in_range(name, value)
            values[one_of("parameter", name, values.index)] = value
        if profit is not None:
            if not isinstance(profit, Competition) or not isinstance(game.profit, Competition):
                raise InputError("profit replaces one Competition by another. Change params.")
            game = replace(game, profit=replace(profit, unit=game.profit.unit))
        if discount is not None:
            in_range("discount", discount, 0, 0.999)
            game = replace(game, costs=replace(game.costs, discount=discount))
        return game.solve(values, years, markets, draws, seed)


@public
def dynamic_game(
    panel: pd.DataFrame,
    profit: Terms | Competition,
    costs: Terms,
    *,
    discount: float,
    provider: str = "provider",
    market: str = "market",
    year: str = "year",
    state: str = "state",
    states: Sequence[Any] | None = None,
    entry: Sequence[Any] | None = None,
    entrants: pd.DataFrame | float = 2.0,
    opened: str | None = None,
    radius: float | None = None,
    gaps: str = "refuse",
    draws: int = 100,
    approximations: int | None = None,
    bootstrap: int = 48,
    seed: int = 0,
) -> DynamicFit:
    """Estimate a game of entry, exit and moves between states, among many providers.

    Each year a provider earns its profit, sees private logit shocks, and picks next year's state
    or leaves for good. The method is Bodéré's (2023): nested pseudo-likelihood with an approximate
    value function, and beliefs about rivals from a first logit. For few states, see `FiniteGame`.

    Terms are a formula, or a dict from names to expressions. They may read the state, which
    compares by rank (``stars >= 3``) and expands by ``C(stars)``; ``age``; ``upgraded``, last year;
    and any numeric column, which providers expect to last. An entrant expects its market's mean.

    Parameters
    ----------
    panel
        A row for each open ``provider`` in each ``market`` and ``year``, with its ``state``.
    profit
        Terms whose coefficients are estimated, in units of the shocks' scale. They may also count
        ``rivals``, ``rivals_same``, ``rivals_above`` and ``rivals_below``. Or a `Competition`:
        profit is then known in money, and so are costs and the shocks' scale.
    costs
        Terms of what an action costs. They may also read the next state, as in ``next_stars``;
        ``enters``, ``exits``, ``operates`` (next year), ``upgrades`` and ``downgrades``; the
        ``steps`` moved; and ``discount``.
    discount
        The discount factor for one year.
    states
        The states from the lowest, if they are not numbers or ordered categories.
    entry
        The states in which an entrant may start; by default those in which some did. An entry in
        another counts as one in the lowest of these.
    entrants
        A row for each potential entrant that stayed out, with its market, year and any place. Or
        a number: each market has that many times its largest yearly entry, and at least one. The
        cost of entry depends on this assumption.
    opened
        The column with the year in which a provider opened.
    radius
        Count as rivals only those within this many miles, by ``lat`` and ``lon``.
    gaps
        If a provider skips a year: ``refuse``, ``fill`` it in, or count an ``exit`` and an entry.
    draws, approximations
        Draws of rivals' moves, shared among separate approximations whose estimates are averaged.
        By default there are four under a `Competition`, each with its network, and otherwise one.
    bootstrap
        Resamples of markets, for the errors. With none, errors treat decisions as independent.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> opens, lives = rng.integers(2000, 2016, 900), rng.geometric(0.15, 900)
    >>> panel = pd.DataFrame(
    ...     [(n, n % 30, year, 1 + (year - first > n % 7))
    ...      for n, first in enumerate(opens) for year in range(first, first + lives[n])],
    ...     columns=["provider", "market", "year", "stars"],
    ... ).query("2008 <= year <= 2015")
    >>> fit = dynamic_game(panel, "C(stars) + log1p(rivals)", "enters + upgrades",
    ...                    state="stars", discount=0.9, draws=10, bootstrap=0)
    >>> fit.params.index.tolist()
    ['Intercept', 'stars[2]', 'log1p(rivals)', 'enters', 'upgrades']
    >>> cheaper = {"enters": fit.params["enters"] - 1}
    >>> before, after = (fit.solve(policy).simulate(runs=2).tidy() for policy in (None, cheaper))
    >>> bool(after["entries"].sum() > before["entries"].sum())
    True
    """
    priced = isinstance(profit, Competition)
    approximations = (4 if priced else 1) if approximations is None else approximations
    in_range("approximations", approximations, 1, whole=True)
    in_range("draws", draws, 1, whole=True)
    in_range("bootstrap", bootstrap, 0, whole=True)
    game = Game.of(
        panel,
        profit,
        costs,
        discount,
        provider=provider,
        market=market,
        year=year,
        state=state,
        states=states,
        entry=entry,
        entrants=entrants,
        opened=opened,
        radius=radius,
        gaps=gaps,
    )
    if bootstrap:
        warn_of_few_clusters(len(game.panel.markets), "markets", FEWEST_MARKETS)
    effort = Effort(draws, TRAINING)
    fit = estimate_game(game.observed(), game.model, effort, approximations, bootstrap, seed)
    if isinstance(profit, Competition):
        # Costs are measured in profits, so an error in the level of profit scales them all.
        fit.cov += profit.profit_error**2 * np.outer(fit.params, fit.params)
    fit.notes = _facts(game, fit) | fit.notes
    return DynamicFit(**vars(fit), game=game)


def _facts(game: Game, fit: ApproximateFit) -> dict[str, str]:
    panel = game.panel
    counts = {
        "Markets": len(panel.markets),
        "Decisions by potential entrants": np.sum(fit.rating == 0),
        "Skipped years filled in": np.sum(panel.rows["row"] < 0),
        "Entries counted in the lowest entry state": np.sum(
            ~panel.entries["rating"].isin(game.entry)
        ),
    }
    facts = {name: f"{count:,}" for name, count in counts.items() if count}
    return facts | {"Log likelihood": f"{fit.loglik:,.1f}", "Bellman R²": f"{fit.bellman_fit:.3f}"}
