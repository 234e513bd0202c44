"""One run of twenty enrolment periods, with seats and social mix carried forward."""

import math
from dataclasses import dataclass

import numpy as np

from edumarkets.errors import InputError, in_range, one_of
from edumarkets.matching import mechanisms, priorities
from edumarkets.matching.audit import Audit
from edumarkets.matching.market import from_scores
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.papers.daycare_matching import acceptance
from edumarkets.papers.daycare_matching import assumptions as given
from edumarkets.papers.daycare_matching.city import City
from edumarkets.papers.daycare_matching.model import Fit
from edumarkets.papers.daycare_matching.tastes import PAID, after_tax

PRIORITIES = (*priorities.TIE_BREAKS, "acceptance", "no_frictions", "waits")
PRICES = ("income", "free", "flat", "progressive")
EVOLVING = ("enrolled children", "share disadvantaged")


@dataclass(frozen=True)
class Policy:
    """The levers. Quotas, extra seats and prices reach income-based nurseries only.

    Attributes
    ----------
    mechanism
        ``kda``, ``tkda``, ``kttc`` or ``boston``.
    priority
        Points with a ``random``, ``time_left`` or ``travel_time`` tie-break; the estimated
        ``acceptance`` chances; those with ``no_frictions`` from rank and timing; or the order in
        which offers would come, with ``waits`` drawn from the acceptance model.
    quota
        The share of disadvantaged children below which a nursery puts them first.
    extra_seats
        A proportional rise in capacity.
    prices
        ``income``, ``free``, ``flat`` or ``progressive``.
    quota_of
        Whether the quota is a share of the whole ``roll``, or of the last ``intake``.
    """

    mechanism: str = "kttc"
    priority: str = "travel_time"
    quota: float = 0.0
    extra_seats: float = 0.0
    prices: str = "income"
    quota_of: str = "roll"

    def __post_init__(self) -> None:
        one_of("mechanism", self.mechanism, mechanisms.MECHANISMS)
        one_of("priority", self.priority, PRIORITIES)
        one_of("prices", self.prices, PRICES)
        one_of("quota_of", self.quota_of, ("roll", "intake"))
        in_range("quota", self.quota, 0, 1)
        in_range("extra_seats", self.extra_seats, -1, 10)

    def describe(self) -> str:
        return (
            f"{self.mechanism.upper()} with {self.priority.replace('_', ' ')} in its priorities, a "
            f"quota of {self.quota:.0%} of the {self.quota_of}, {self.extra_seats:.0%} more seats "
            f"and {self.prices} prices"
        )

    def paid(self, price: Floats) -> Floats:
        """What a family pays a day at an income-based nursery, after tax."""
        if self.prices == "progressive":
            return np.where(price < 10, 0.0, after_tax(price) + given.SURCHARGE * (price > 20))
        flat = {"free": 0.0, "flat": given.FLAT_PRICE}.get(self.prices)
        return after_tax(price) if flat is None else np.full(len(price), flat)


class Setting:
    """What all runs share: who comes when, the children outside the sample, and priorities."""

    def __init__(self, city: City, fit: Fit) -> None:
        self.city, self.tastes = city, fit.tastes
        start, last = city.month("start"), len(city.rolls["capacity"]) - 1
        self.period = given.PERIODS - 1 - (last - start) // 2
        self.members = [np.flatnonzero(self.period == t) for t in range(given.PERIODS)]
        self.reported = self.period >= given.PERIODS - given.REPORTED_PERIODS
        if len(set(city.group[self.reported])) < 2:
            raise InputError("families: both groups must have starts in the last two years.")
        self.leaves = self.period + np.maximum(np.round(city.stay * 6 / 52), 1).astype(int)
        self.needs = np.ascontiguousarray(city.days[:, :5])
        self.care_days = city.stay * city.days.sum(axis=1)
        months = np.maximum(last - 2 * np.arange(given.PERIODS)[::-1], 0)
        self.capacity = city.rolls["capacity"][months]
        simulated = np.where(self.period >= 0, city.attended, -1)
        others = city.rolls["enrolled"] - city.present(simulated)
        poorer = city.rolls["disadvantaged"] - city.present(simulated, city.group)
        self.others = np.maximum([others[months], np.minimum(poorer, others)[months]], 0)

        seen, known = city.attributes, acceptance.variables(city)
        self.chance = acceptance.chances(city, fit.offers.params, known)
        usual = np.full_like(known["weeks left"], known["weeks left"].mean())
        timeless = {"weeks left": usual, "free share": 0 * usual, **acceptance.timing(usual)}
        self.frictionless = acceptance.chances(city, fit.offers.params, known | timeless)[:, 0]
        local = np.where(city.nurseries["kul"], seen["KUL priority"], seen["same neighbourhood"])
        points = priorities.points(seen["sibling"], known["work or study"], local)
        self.points = {
            rule: points + priorities.tie_key(rule, known["weeks left"], seen["travel time"])
            for rule in priorities.TIE_BREAKS
        }
        self._counted = np.column_stack([np.ones(len(start)), city.group, self.needs])

    def present(self, who: Ints, nursery: Ints, period: int) -> Floats:
        """Of children placed in a period, how many are there in it and each later one, by nursery:
        in all, disadvantaged, and on each weekday."""
        shape = given.PERIODS - period, self.capacity.shape[1], self._counted.shape[1]
        from_end = np.maximum(given.PERIODS - self.leaves[who], 0)
        cells = (from_end * shape[1] + nursery)[:, None] * shape[2] + np.arange(shape[2])
        leaving = np.bincount(cells.ravel(), self._counted[who].ravel(), math.prod(shape))
        return leaving.reshape(shape).cumsum(axis=0)[::-1]


class Draw:
    """One run's types, prices, shocks and lottery. Every policy meets the same ones."""

    def __init__(self, setting: Setting, seed: int, run: int) -> None:
        city, self.rng = setting.city, generator(seed, "policy run", run)
        self.type_b, self.price, self.strategic = setting.tastes.draw(city, self.rng)
        self.parts = setting.tastes.parts(city, self.type_b, self.price)
        shocks = self.rng.gumbel(size=(len(city.group), len(city.nurseries) + 1))
        self.shocks = np.where(city.available, shocks[:, 1:] - shocks[:, :1], -np.inf)
        self.lasting = self.shocks + sum(
            v for name, v in self.parts.items() if name not in EVOLVING
        )
        self.lottery = 1e-9 * self.rng.random((len(city.group), 1))
        self.waits = generator(seed, "policy waits", run).exponential(size=city.available.shape)


@dataclass(frozen=True)
class Outcome:
    """By family: the nursery or -1, and euros a day of benefit and of public cost."""

    nursery: Ints
    first: Bools
    envy: Floats
    benefit: Floats
    cost: Floats


def simulate(setting: Setting, draw: Draw, policy: Policy) -> Outcome:
    city, count = setting.city, len(setting.period)
    paid, price_slope = policy.paid(draw.price), setting.tastes.by_family(city, PAID)
    # Only the price at the nursery moves. Its term in the constant stands for income, and stays.
    lasting = draw.lasting + np.outer(
        price_slope * (paid - after_tax(draw.price)), city.income_based
    )
    for_size, for_mix = (setting.tastes.by_family(city, name)[:, None] for name in EVOLVING)
    capacity = np.round(setting.capacity * (1 + policy.extra_seats * city.income_based))
    free = capacity[:, :, None] - np.round(
        setting.others[0][:, :, None] * setting.needs.mean(axis=0)
    )
    enrolled, poorer = setting.others.copy()
    nursery, first = np.full(count, -1), np.zeros(count, bool)
    envy, benefit = np.zeros(count), np.zeros(count)
    intake = poorer[0].copy(), enrolled[0].copy()
    for t, who in enumerate(setting.members):
        size, mix = enrolled[max(t - 1, 0)], poorer[max(t - 1, 0)]
        utility = lasting[who] + for_size[who] * size + for_mix[who] * (mix / np.maximum(size, 1))
        score = _priority(setting, draw, policy, who, utility) + draw.lottery[who]
        plain = market = from_scores(utility, score, setting.needs[who], np.maximum(free[t], 0))
        if policy.quota:
            counted = intake if policy.quota_of == "intake" else (mix, size)
            behind = priorities.under_quota(*counted, policy.quota) & city.income_based
            market = plain.with_priority(score + 100.0 * np.outer(city.group[who], behind))
        granted = mechanisms.run(market, policy.mechanism)
        audit, placed = Audit(plain, granted), granted >= 0
        envy[who] = audit.families(audit.envious)
        nursery[who], first[who] = market.nursery_of(granted), granted == market.starts[:-1]
        benefit[who[placed]] = utility[placed, nursery[who[placed]]]
        present = setting.present(who[placed], nursery[who[placed]], t)
        enrolled[t:] += present[..., 0]
        poorer[t:] += present[..., 1]
        free[t:] -= present[..., 2:]
        # A nursery that admitted nobody is judged by the intake before.
        admitted = present[0, :, 1], present[0, :, 0]
        intake = tuple(np.where(admitted[1] > 0, admitted, intake))
    fixed_cost = given.FIXED_PRICE_SUBSIDY + given.TAX_CREDIT * given.CREDIT_CAP
    cost = np.where(city.income_based[nursery], given.SEAT_COST - paid, fixed_cost) * (nursery >= 0)
    return Outcome(nursery, first, envy, benefit / -price_slope, cost)


def _priority(setting: Setting, draw: Draw, policy: Policy, who: Ints, utility: Floats) -> Floats:
    if policy.priority == "no_frictions":
        return setting.frictionless[who]
    if policy.priority in ("acceptance", "waits"):
        rank = np.minimum((-utility).argsort(axis=1).argsort(axis=1), setting.chance.shape[1] - 1)
        chance = np.take_along_axis(setting.chance[who], rank[:, None], axis=1)[:, 0]
        if policy.priority == "acceptance":
            return chance
        hazard = -np.log1p(-chance * (1 - 1e-12))
        return hazard / (hazard + draw.waits[who])
    return setting.points[policy.priority][who]
