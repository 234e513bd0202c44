"""The paper's plans for one county, and the weight on vulnerability that counties revealed."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from edumarkets.errors import one_of
from edumarkets.markets.siting.revealed import TAUS, estimate_tau, pick_chances
from edumarkets.numerics.cache import cached
from edumarkets.numerics.parallel import parallel_map
from edumarkets.numerics.seeds import generator
from edumarkets.papers.site_planning import model
from edumarkets.papers.site_planning.planner import ACTIONS, RULES, TOP, Beliefs, Setting, nearby
from edumarkets.papers.site_planning.schema import CHAPTER, EXOGENOUS, RATINGS
from edumarkets.spatial.distance import great_circle
from edumarkets.spatial.reach import closest

PAPER_TAUS, KAPPAS = (0.45, 2.23), (1.0, 0.1, 0.01)
VULNERABLE, SECURE = 0.75, 0.25


@dataclass(frozen=True)
class Demand:
    """Both steps of column 3, ready to be turned into a planner's beliefs."""

    sample: model.Sample
    slopes: model.Step
    levels: model.Step

    @classmethod
    def of(cls, sample: model.Sample, spec: model.Specification | None = None) -> "Demand":
        slopes = model.first_step(sample, spec or model.Specification())
        return cls(sample, slopes, model.second_step(sample, slopes.effects))

    def redrawn(self, rng: np.random.Generator) -> "Demand":
        slopes, levels = (
            replace(s, params=pd.Series(rng.multivariate_normal(s.params, s.cov), s.params.index))
            for s in (self.slopes, self.levels)
        )
        return replace(self, slopes=slopes, levels=levels)

    def setting(self, county: str = "A", quality: float = 0.9, seed: int = 0) -> Setting:
        """``quality`` is a new programme's quantile of ξ among four-star programmes."""
        sample, effects, beta = self.sample, self.slopes.effects, self.levels.params
        tracts = sample.tracts.assign(families=sample.families)
        areas = tracts
        if "county" in tracts and county:
            names = tracts["county"].dropna().unique()
            areas = tracts[tracts["county"] == one_of("county", county, names)]
        x = model.regressors(sample, effects.index)
        base = x.drop(columns=RATINGS) @ beta.drop(RATINGS)
        tier, rest = (x["mid"] + 2 * x["top"]).astype(int), effects - base
        by_tier = rest.groupby(tier)
        beliefs = Beliefs(
            self.slopes.params,
            by_tier.mean().to_numpy(),
            by_tier.std().to_numpy(),
            rest[tier == TOP].quantile(quality),
        )
        providers = sample.providers.loc[effects.index].assign(base=base, tier=tier, **x[EXOGENOUS])
        # A new programme is a company's centre, paid by the board of its nearest neighbour.
        new = x.assign(centre=1.0, company=1.0, individual=0.0, mid=0.0, top=0.0) @ beta
        areas = areas.assign(base=new.to_numpy()[closest(areas, providers)])
        return Setting(
            areas, nearby(areas, tracts, providers, sample.radius), beliefs, sample.radius, seed
        )


@cached
def plans(setting: Setting, taus: tuple[float, ...], sites: int) -> pd.DataFrame:
    """Every action, τ and rule, with the place of each pick and the outcomes after it."""
    rows = []
    for action, tau in product(ACTIONS, taus):
        plan, places = setting.plan(action, tau, sites), setting.candidates(action)
        for rule in RULES:
            table = setting.outcomes(plan.planner, setting.choose(plan, action, rule), action)
            where = places.iloc[table["pick"]][["lat", "lon"]].reset_index(drop=True)
            rows.append(pd.concat([table, where], axis=1).assign(action=action, tau=tau, rule=rule))
    return pd.concat(rows, ignore_index=True).assign(before=setting.share(setting.market))


@cached
def stability(
    demand: Demand, county: str, quality: float, tau: float, sites: int, redraws: int, seed: int
) -> pd.DataFrame:
    """How often each pick returns, or has a neighbour that does, when demand is redrawn."""
    setting = demand.setting(county, quality, seed)

    def picks(redraw: int) -> list[list[int]]:
        rng = generator(seed, CHAPTER, "redraw", redraw)
        other = demand.redrawn(rng).setting(county, quality, int(rng.integers(2**31)))
        return [other.plan(action, tau, sites).picks for action in ACTIONS]

    redrawn, rows = parallel_map(picks, range(redraws), "Redrawing demand"), {}
    for index, action in enumerate(ACTIONS):
        places, others = setting.candidates(action), [both[index] for both in redrawn]
        lat, lon = places["lat"].to_numpy(), places["lon"].to_numpy()
        for order, pick in enumerate(setting.plan(action, tau, sites).picks, 1):
            is_near = great_circle(lat[pick], lon[pick], lat, lon) <= 2
            rows[action, order] = {
                "id": places["tract" if action == "Build" else "provider"].iloc[pick],
                "Stays on the list": np.mean([pick in other for other in others]),
                "A pick within two miles": np.mean([is_near[other].any() for other in others]),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["Action", "Order"])


def split_gap(
    setting: Setting, tau: float = PAPER_TAUS[0], vulnerable: float = VULNERABLE
) -> pd.Series:
    """Four-star shares in percent. The gap that equal tastes leave is due to supply."""
    svi, families = setting.areas["svi"].to_numpy(), setting.areas["families"].to_numpy()
    slopes = setting.beliefs.slopes
    alike = setting.believing(slopes=slopes.mask(slopes.index.str.contains(r"\bsvi\b"), 0.0)).market
    built = setting.plan("Build", tau, min(4, len(svi))).areas["after"].to_numpy()

    def percent(share: np.ndarray, rows: np.ndarray) -> float:
        return 100 * share[rows] @ families[rows] / families[rows].sum() if rows.any() else np.nan

    high, low, now = svi >= vulnerable, svi <= SECURE, setting.market.share
    gap, supply = (percent(share, low) - percent(share, high) for share in (now, alike.share))
    return pd.Series(
        {
            "Secure tracts": percent(now, low),
            "Vulnerable tracts": percent(now, high),
            "Vulnerable tracts, with no difference in taste": percent(alike.share, high),
            "Vulnerable tracts, with four new programmes": percent(built, high),
            "Gap, secure less vulnerable": gap,
            "Gap due to supply": supply,
            "Gap due to demand": gap - supply,
        }
    )


@cached
def revealed(
    sample: model.Sample, picks: pd.DataFrame, sum_to_one: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Table 6, and each row's profile likelihood. By default the weights average one."""
    in_reach = np.bincount(sample.pairs().origin, minlength=len(sample.tracts))
    tracts = sample.tracts.assign(
        need=sample.families / (1 + in_reach), picked=sample.tracts["tract"].isin(picks["tract"])
    )
    rows, profiles = {}, {}
    for (county, own), kappa in product(tracts.groupby("county"), KAPPAS):
        need, svi, picked = (own[name].to_numpy() for name in ("need", "svi", "picked"))
        if not picked.any():
            continue
        need = need if sum_to_one else need * len(need)
        found = estimate_tau(need, svi, picked, kappa)
        chances = pick_chances(need, svi, picked.sum(), found.tau, kappa)
        places = own[["lat", "lon"]].to_numpy()
        likely = places[np.argsort(-chances)[: picked.sum()]]
        squares = great_circle(*likely.T[:, :, None], *places[picked].T) ** 2
        miles = np.sqrt(squares[linear_sum_assignment(squares)].mean())
        rows[county, kappa] = (found.tau, found.std_error, *found.interval, miles)
        profiles[county, kappa] = found.profile - found.profile.max()
    names = ["estimate", "std_error", "lower", "upper", "miles"]
    table = pd.DataFrame(rows, names).T.rename_axis(["county", "kappa"])
    return table, pd.DataFrame(profiles, TAUS)


@cached
def grid(demand: Demand, county: str, seed: int) -> pd.DataFrame:
    """The explorer's grid."""

    def one(quality: float) -> pd.DataFrame:
        setting, rows = demand.setting(county, quality, seed), []
        for action, tau in product(ACTIONS, (0.11, *PAPER_TAUS)):
            plan = setting.plan(action, tau, min(10, len(setting.candidates(action))))
            for rule in RULES[:3]:
                picks = setting.choose(plan, action, rule)
                for count in range(len(picks) + 1):
                    share = setting.share(plan.planner.market.after(picks[:count]))
                    rows.append((action, tau, quality, rule, count, 100 * share))
        names = ["Action", "τ", "Quality quantile", "Rule", "Sites", "Four-star share (%)"]
        return pd.DataFrame(rows, columns=names)

    return pd.concat(parallel_map(one, (0.5, 0.75, 0.9), "Planning"), ignore_index=True)
