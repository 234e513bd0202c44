import numpy as np
import pandas as pd

import edumarkets as em


def _lists():
    rng = np.random.default_rng(0)
    family, school = np.nonzero(rng.random((200, 12)) < 0.6)
    long = pd.DataFrame({"family": family, "school": school, "town": family % 25})
    long = long.assign(miles=rng.uniform(0, 3, len(long)), size=rng.integers(20, 120, len(long)))
    utility = -long.miles + long["size"] ** 2 / 1e4 + rng.gumbel(size=len(long))
    rank = utility.groupby(family).rank(ascending=False)
    long = long.assign(rank=rank.where(rank < 4), chosen=1 * (rank == 1), w=1.0 + family % 3)
    units = {"miles": 1609.0, "w": 1e-6}
    return {"tables": {"long": long}, "ids": ["family", "school", "town"], "units": units}


def _answers(estimator, left):
    def run(long):
        fit = estimator(
            long, f"{left} ~ miles + I(size**2)", "family", "school",
            fixed_effects=True, weights="w", cluster="town",
        )  # fmt: skip
        assert fit.predict().index.equals(long.index)
        own = np.sort(np.diag(fit.elasticities("miles")))
        return [fit.tstats, fit.predict().sort_index(), fit.predict(data=long).sort_index(), own]

    return _lists() | {"run": run}


def logit():
    return _answers(em.choice.logit, "chosen")


def ranked_logit():
    return _answers(em.choice.ranked_logit, "rank")


def demand():
    rng = np.random.default_rng(0)
    town = np.repeat(range(30), rng.integers(3, 7, 30))
    offer = pd.DataFrame({"town": town, "firm": rng.integers(0, 3, len(town))})
    offer = offer.assign(size=rng.integers(20, 120, len(town)), rent=rng.normal(size=len(town)))
    offer["price"] = 3 + offer.rent / 2 + rng.normal(0, 0.1, len(town))
    homes = pd.DataFrame({"town": np.repeat(range(30), 4), "rich": rng.normal(size=120)})
    homes["families"] = rng.integers(1, 100, 120)
    pairs = offer.reset_index().merge(homes)
    noise = rng.normal(0, 0.05, len(town))[pairs["index"]]
    pull = np.exp(1 + (0.1 * pairs.rich - 1) * pairs.price + pairs["size"] ** 2 / 1e4 + noise)
    pairs["p"] = pull / (1 + pull.groupby([pairs.town, pairs.rich]).transform("sum"))
    totals = (pairs.p * pairs.families).groupby(pairs["index"]).sum()
    offer["share"] = totals / homes.groupby("town").families.sum().to_numpy()[town]
    offer["wealth"] = homes.groupby("town").rich.mean().to_numpy()[town]

    def run(offer, homes):
        fit = em.choice.demand(
            offer, "share ~ price + I(size**2)", market="town", households=homes,
            weight="families", tastes=["rich:price"], endogenous="price",
            instruments="rent * wealth", cluster="town", steps=2,
        )  # fmt: skip
        return [fit.tstats, fit.delta.sort_index()]

    tables, units = {"offer": offer, "homes": homes}, {"rent": 1e5, "rich": 1e3, "families": 0.01}
    return {"tables": tables, "run": run, "ids": ["town", "firm"], "units": units}


def strategic_logit():
    case = _lists()
    long, rng = case["tables"]["long"], np.random.default_rng(1)
    long["rank"] = long["rank"].where(long["rank"] <= 1 + long["family"] % 3)
    long["odds"] = rng.uniform(size=len(long))

    def run(long):
        fit = em.choice.strategic_logit(
            long, "rank ~ miles + I(size**2) + miles:w", "family", "school", chance="odds"
        )
        return [fit.tstats, np.sort(fit.classes["strategic"])]

    # The search stops within 0.003 standard errors.
    return case | {"run": run, "tolerance": 1e-3}
