"""The baseline and the counterfactuals, as averages over simulated market structures."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.markets.sorting.rounds import Stage
from edumarkets.numerics.arrays import Floats
from edumarkets.numerics.cache import cached
from edumarkets.papers.charter_entry import game, proficiency, supply
from edumarkets.papers.charter_entry.game import Fits, Policy
from edumarkets.papers.charter_entry.model import Demand
from edumarkets.papers.charter_entry.utility import BAND

ROUNDS = {"paper": 1000, "small": 100}
# Under the second set of costs: a public pupil against a charter's, and a Catholic one's tuition.
PUBLIC_PREMIUM, CATHOLIC_PREMIUM = 1.2, 1.5


@dataclass(frozen=True)
class Outcome:
    """Means over rounds.

    Attributes
    ----------
    children
        The draws, with ``utility``, the proficiency ``index``, ``cost_1`` and ``cost_2``.
    schools
        Incumbents and entry points, with the chance of being ``there``, of being ``shut`` and of
        ``closing``, expected ``pupils``, and those times ``rate``, ``quality`` and
        ``productivity``.
    totals
        All children's expected utility in each round.
    """

    children: pd.DataFrame
    schools: pd.DataFrame
    totals: Floats


def fits(demand: Demand, band: float = BAND, resort: bool = True) -> Fits:
    """Estimate what is still missing, or read it from the cache."""
    scores = proficiency.estimate(demand.city) if demand.city.tested else None
    return Fits(demand, supply.estimate(demand, band, resort), scores, band)


def dollars(demand: Demand, tuition_weight: float = 0.0) -> float:
    """Dollars for a unit of utility. A ``tuition_weight`` of zero stands for the estimate."""
    weight = tuition_weight or -demand.fixed.params.get("tuition", 0.0)
    if weight <= 0:
        raise InputError(
            "Tuition is not estimated to lower utility, so welfare has no value in dollars. "
            "Set tuition_weight to the utility of $1,000; the paper's is 0.246."
        )
    return 1000 / weight


def play(fits: Fits, stage: Stage, policy: Policy, rounds: int, seed: int) -> Outcome:
    """Without charters nothing is random, and one round does."""
    played = stage.simulate(
        rounds if policy.charters else 1,
        funding=policy.reimbursement,
        applications=policy.applications * policy.charters,
        standard=policy.standard,
        floor=game.floor(fits, policy),
        seed=(seed, "charter game"),
    )
    children = _children(fits, played.households, policy)
    return Outcome(children, _schools(fits, played.schools), played.totals)


def _children(fits: Fits, expected: pd.DataFrame, policy: Policy) -> pd.DataFrame:
    demand, people = fits.demand, fits.demand.people(fits.year)
    by_grade = pd.Series(1000 * supply.reimbursement(demand, fits.year), demand.grades(fits.year))
    paid = people["grade"].map(by_grade)
    public, charter = paid * expected["public"], paid * expected["charter"]
    cost = public + policy.reimbursement * charter + expected["fee"]
    more = (PUBLIC_PREMIUM - 1) * public + (CATHOLIC_PREMIUM - 1) * expected["catholic_fee"]
    return people[["kind", "stage", "children", "income"]].assign(
        utility=expected["utility"], index=expected["pass_rate"], cost_1=cost, cost_2=cost + more
    )


def _schools(fits: Fits, means: pd.DataFrame) -> pd.DataFrame:
    columns = ["campus", "type", "sector", "upper", "ward", "region", "fee"]
    schools = pd.concat([fits.incumbents[columns], fits.supply.points[columns]], ignore_index=True)
    means, new = means.reset_index(drop=True), means["new"].to_numpy()
    productivity = fits.proficiency.productivity if fits.proficiency else {}
    traits = {
        "rate": means["pass_rate"],
        "quality": means["surprise"].where(new, schools["campus"].map(fits.demand.quality)),
        "productivity": means["productivity"].where(new, schools["campus"].map(productivity)),
    }
    sums = {
        name: (means["pupils"] * own).where(means["pupils"] > 0, 0.0)
        for name, own in traits.items()
    }
    counts = means.rename(columns={"open": "there", "closed": "closing"})
    return schools.join(counts[["new", "there", "shut", "closing", "pupils"]]).assign(**sums)


@cached
def simulate(fits: Fits, policy: Policy, rounds: int, seed: int = 0) -> Outcome:
    return play(fits, game.stage(fits, policy.charters), policy, rounds, seed)


def the_papers(
    funding_increase: float = 0.2,
    application_factor: float = 2.0,
    approval_standard: float = 0.0,
    closing_loss: float = 0.4,
) -> dict[str, Policy]:
    """The columns of Table 14. The standard applies where more founders apply."""
    return {
        "Baseline": Policy(),
        "No charters": Policy(charters=False),
        "More funding": Policy(reimbursement=1 + funding_increase),
        "Approve all": Policy(standard=-np.inf),
        "More applicants": Policy(applications=application_factor, standard=approval_standard),
        "Close public": Policy(closing_loss=closing_loss),
    }


def compare(fits: Fits, policies: dict[str, Policy], rounds: int, seed: int) -> dict[str, Outcome]:
    return {name: simulate(fits, policy, rounds, seed) for name, policy in policies.items()}


def entrants(outcome: Outcome) -> float:
    return outcome.schools.loc[outcome.schools["new"], "there"].sum()


def money(outcome: Outcome, scale: float) -> pd.Series:
    """All children's benefits and the two measures of cost, in dollars."""
    totals = outcome.children["children"] @ outcome.children[["utility", "cost_1", "cost_2"]]
    return (totals * [scale, 1, 1]).set_axis(["Benefits", "Costs I", "Costs II"])


@cached
def grid(fits: Fits, scale: float, rounds: int, seed: int = 0) -> pd.DataFrame:
    """The explorer's points. Each is a change from the baseline under the same draws."""
    stage, rows = game.stage(fits), []
    base = money(play(fits, stage, Policy(), rounds, seed), scale)
    for raised, factor, standard in product((0, 20), (1, 2, 3), (-800, -400, 0, 400, 800)):
        outcome = play(fits, stage, Policy(1 + raised / 100, factor, standard), rounds, seed)
        change = (money(outcome, scale) - base) / 1e6
        values = {
            "Benefits less costs I ($ million)": change["Benefits"] - change["Costs I"],
            "Benefits ($ million)": change["Benefits"],
            "Entrants": entrants(outcome),
        }
        rows += [(name, raised, standard, f"{factor}× applicants", v) for name, v in values.items()]
    columns = ["Outcome", "Rise in funding (%)", "Further profit demanded ($1,000)", "Applicants"]
    return pd.DataFrame(rows, columns=[*columns, "Value"])
