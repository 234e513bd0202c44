"""Child care subsidies: what a family pays, and what the state adds."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from edumarkets.errors import InputError, in_range, one_of
from edumarkets.numerics.arrays import Bools, Floats
from edumarkets.tables.ids import id_key

PAID_DAYS = 260  # Co-payments are a share of a year's income, spread over its weekdays.


@dataclass(frozen=True)
class Schedule:
    """The rules in one market, for K incomes. Results have a type axis before the providers'."""

    eligible: Bools
    copay: Floats
    allowance: float
    smoothing: float

    def paid(self, price: Floats) -> Floats:
        """min(p, max(co-payment, p - allowance)), with both corners rounded."""
        low, high = self._corners(price)
        relief = self.smoothing * (np.logaddexp(0, low) - np.logaddexp(0, high))
        return self._from_eligible(price[..., None, :], -relief)

    def slope(self, price: Floats) -> Floats:
        """How much of a rise in price the family pays."""
        low, high = self._corners(price)
        return self._from_eligible(1.0, special.expit(high) - special.expit(low))

    def bend(self, price: Floats) -> Floats:
        """The second derivative at the corner where the allowance runs out."""
        high = special.expit(self._corners(price)[1])
        return self._from_eligible(0.0, high * (1 - high) / self.smoothing)

    def _corners(self, price: Floats) -> tuple[Floats, Floats]:
        low = (price[..., None, :] - self.copay[self.eligible, None]) / self.smoothing
        return low, low - self.allowance / self.smoothing

    def _from_eligible(self, base: Floats | float, change: Floats) -> Floats:
        full = np.zeros((*change.shape[:-2], len(self.eligible), change.shape[-1]))
        full[..., self.eligible, :] = change
        return full + base


@dataclass(frozen=True)
class Subsidy:
    """A subsidy for low-income families, with a bonus for the centres that serve them.

    Parameters
    ----------
    eligibility
        The highest income that qualifies, in poverty lines. Zero ends the subsidy.
    copay_share
        The share of its income that a family pays, spread over 260 days.
    allowance
        The most that the state pays a day; one figure, or one for each market.
    add_ons
        Dollars a day for each subsidised child at ratings 1, 2, ...; one list, or one a year.
    poverty_line
        In dollars a year.
    smoothing
        The width, in dollars, over which the corners of the family's price are rounded. With sharp
        corners centres price exactly on them, where first-order conditions fail.
    income, rating, year
        With `demand`, the households' column of yearly income, and the products' columns that
        add-ons go by.

    Examples
    --------
    >>> rules = Subsidy(copay_share=10 * 260 / 33_000, allowance=32, smoothing=0.01)
    >>> rules.family_price([35, 45], income=33_000).round(2).tolist()
    [10.0, 13.0]
    >>> rules.change(eligibility=1).family_price([35], income=33_000).tolist()
    [35.0]
    """

    eligibility: float = 2.0
    copay_share: float = 0.07
    allowance: float | Mapping[Any, float] = 30.0
    add_ons: Sequence[float] | Mapping[int, Sequence[float]] = (0.0, 0.0, 0.0, 0.0)
    poverty_line: float = 25_100.0
    smoothing: float = 2.0
    _: KW_ONLY
    income: str = "income"
    rating: str = "rating"
    year: str = "year"

    def __post_init__(self) -> None:
        in_range("eligibility", self.eligibility, 0, 100)
        in_range("copay_share", self.copay_share, 0, 1)
        in_range("poverty_line", self.poverty_line, 1)
        in_range("smoothing", self.smoothing, 1e-6)
        for amount in _values(self.allowance):
            in_range("allowance", amount, 0)
        for rates in _values(self.add_ons):
            if np.ndim(rates) != 1:
                raise InputError(f"add_ons needs a rate for each rating, not {rates!r}.")
            for rate in rates:
                in_range("An add-on rate", rate, 0)

    @property
    def has_add_ons(self) -> bool:
        return any(np.any(rates) for rates in _values(self.add_ons))

    def change(self, **changes: Any) -> "Subsidy":
        """A copy with some rules changed."""
        return replace(self, **{one_of("rule", name, vars(self)): v for name, v in changes.items()})

    def family_price(self, price: ArrayLike, income: float, market: Any = None) -> Floats:
        """What a family with this yearly income pays a day, at each listed price."""
        return self.schedule(np.array([income]), market).paid(
            np.atleast_1d(np.asarray(price, float))
        )[0]

    def rates(self, year: int | None = None) -> Floats:
        """The add-on at each rating."""
        rates: Any = self.add_ons
        if isinstance(rates, Mapping):
            rates = rates[one_of("add-on year", year, rates)]
        return np.array(rates, float)

    def schedule(self, incomes: Floats, market: Any = None) -> Schedule:
        allowance = self.allowance
        if isinstance(allowance, Mapping):
            known = {id_key(name): amount for name, amount in allowance.items()}
            allowance = known[one_of("market", id_key(market), known)]
        eligible = incomes < self.eligibility * self.poverty_line
        return Schedule(eligible, self.copay_share * incomes / PAID_DAYS, allowance, self.smoothing)


def _values(rule: Any) -> list[Any]:
    return list(rule.values()) if isinstance(rule, Mapping) else [rule]
