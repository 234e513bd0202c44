"""The baseline and the counterfactuals, as averages over simulated market structures."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, in_range
from edumarkets.markets.sorting.entry_game import Game, Round
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.cache import cached
from edumarkets.numerics.parallel import parallel_map
from edumarkets.numerics.seeds import generator
from edumarkets.papers.charter_entry import game, proficiency, supply
from edumarkets.papers.charter_entry.game import Fits, Policy
from edumarkets.papers.charter_entry.model import Demand
from edumarkets.papers.charter_entry.utility import BAND

ROUNDS = {"paper": 1000, "small": 100}
# Under the second set of costs: a public pupil against a charter's, and a Catholic one's tuition.
PUBLIC_PREMIUM, CATHOLIC_PREMIUM = 1.2, 1.5
CHUNK = 25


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


class Accounts:
    """Turns rounds of one policy into the sums that the tables need."""

    def __init__(self, fits: Fits, played: Game, policy: Policy) -> None:
        demand, self.game, self.policy = fits.demand, played, policy
        old, self.people = fits.incumbents, demand.people(fits.year)
        columns = ["type", "sector", "upper", "ward", "region", "fee"]
        parts = [old[columns].assign(new=False), fits.supply.points[columns].assign(new=True)]
        self.schools = schools = pd.concat(parts, ignore_index=True)
        scores = fits.proficiency
        known = [demand.quality, scores.productivity if scores else np.nan * demand.quality]
        self.known = np.array([old["campus"].map(values) for values in known], dtype=float)
        sectors = [schools["type"] == name for name in ("public", "charter")]
        fees = [schools["fee"], schools["fee"] * (schools["type"] == "catholic")]
        self.values = np.array([*sectors, *fees], dtype=float)
        self.paid = 1000 * supply.reimbursement(demand, fits.year)[played.households.market]

    def of(self, played: Round) -> tuple[Floats, Floats]:
        found, entry = played.sorting, self.game.entry
        tested, rate = np.isfinite(played.pass_rate), np.nan_to_num(played.pass_rate)
        values = np.vstack([self.values[:, played.rows], tested, rate])
        public, charter, fees, catholic, takes, passes = found.expected(values)
        cost = self.paid * (public + self.policy.reimbursement * charter) + fees
        more = (PUBLIC_PREMIUM - 1) * self.paid * public + (CATHOLIC_PREMIUM - 1) * catholic
        index = np.divide(passes, takes, out=np.full(len(takes), np.nan), where=takes > 0)
        drawn = np.array([entry.quality, entry.productivity])[:, played.founders]
        pupils, schools = found.enrolment, np.zeros((7, len(self.schools)))
        traits = np.vstack([played.pass_rate, np.hstack([self.known, drawn])]) * pupils
        there = np.isfinite(found.schools.level)
        schools[:, played.rows] = [
            there,
            played.shut,
            played.closing_chance * there,
            pupils,
            *traits,
        ]
        return np.array([found.log_sum, index, cost, cost + more]), schools

    def average(self, rounds: int, seed: int) -> Outcome:
        def some(numbers: Ints) -> tuple[Floats, Floats, list[float]]:
            plays = (self.game.play(generator(seed, "charter game", n)) for n in numbers)
            children, schools = zip(*map(self.of, plays), strict=True)
            totals = [self.game.households.count @ part[0] for part in children]
            return np.sum(children, axis=0), np.sum(schools, axis=0), totals

        chunks = np.split(np.arange(rounds), np.arange(CHUNK, rounds, CHUNK))
        children, schools, totals = zip(*parallel_map(some, chunks, local=True), strict=True)
        by_child = zip(["utility", "index", "cost_1", "cost_2"], np.sum(children, 0), strict=True)
        names = ["there", "shut", "closing", "pupils", "rate", "quality", "productivity"]
        by_school = zip(names, np.sum(schools, 0), strict=True)
        people = self.people[["kind", "stage", "children", "income"]]
        return Outcome(
            people.assign(**{name: values / rounds for name, values in by_child}),
            self.schools.assign(**{name: values / rounds for name, values in by_school}),
            np.concatenate(totals),
        )


@cached
def simulate(fits: Fits, policy: Policy, rounds: int, seed: int = 0) -> Outcome:
    """Without charters nothing is random, and one round does."""
    in_range("rounds", rounds, 1, whole=True)
    played = game.under(game.baseline(fits), fits, policy)
    return Accounts(fits, played, policy).average(rounds if policy.charters else 1, seed)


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
    start, rows = game.baseline(fits), []

    def run(policy: Policy) -> Outcome:
        return Accounts(fits, game.under(start, fits, policy), policy).average(rounds, seed)

    base = money(run(Policy()), scale)
    for raised, factor, standard in product((0, 20), (1, 2, 3), (-800, -400, 0, 400, 800)):
        outcome = run(Policy(1 + raised / 100, factor, standard))
        change = (money(outcome, scale) - base) / 1e6
        values = {
            "Benefits less costs I ($ million)": change["Benefits"] - change["Costs I"],
            "Benefits ($ million)": change["Benefits"],
            "Entrants": entrants(outcome),
        }
        rows += [(name, raised, standard, f"{factor}× applicants", v) for name, v in values.items()]
    columns = ["Outcome", "Rise in funding (%)", "Further profit demanded ($1,000)", "Applicants"]
    return pd.DataFrame(rows, columns=[*columns, "Value"])
