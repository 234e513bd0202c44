"""Petrin's cars, with a supply side and micro moments, as PyBLP ships them."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import edumarkets as em
from benchmarks.task import Job, Race

TRAITS = "hpwt + space + air + mpd + fwd + mi + sw + su + pv"
LINEAR = f"1 + {TRAITS} + pgnp + trend + trend2"
COST = "1 + log(hpwt) + log(wt) + log(mpg) + air + fwd + trend * (jp + eu) + log(q)"
BODIES, CLASSES, SURVEYED = ["mi", "sw", "su", "pv"], ["low", "mid", "high"], 29125
# Petrin's estimates are the start.
SIGMA, PRICE, FAMILY = (
    [3.23, 4.43, 0.46, 0.01, 2.58, 4.42],
    [7.52, 31.13, 34.49],
    [0.57, 0.28, 0.31, 0.42],
)
MOMENTS = [
    *((of, body) for body in BODIES for of in ("age", "fs")),
    ("inside", "mid"),
    ("inside", "high"),
]


def whole_estimation() -> tuple[Job, Job]:
    import pyblp

    pyblp.options.verbose = False
    products = pd.read_csv(pyblp.data.PETRIN_PRODUCTS_LOCATION)
    agents = pd.read_csv(pyblp.data.PETRIN_AGENTS_LOCATION)
    values = pd.read_csv(pyblp.data.PETRIN_VALUES_LOCATION)["value"]
    return lambda: _ours(products, agents, values), lambda: _peer(pyblp, products, agents, values)


def _ours(products: pd.DataFrame, agents: pd.DataFrame, values: pd.Series) -> Any:
    names = [f"nodes{n}:{x}" for n, x in enumerate(["1", "hpwt", "space", "air", "mpd", "fwd"])]
    names += [f"I({group} / income):I(-prices)" for group in CLASSES]
    names += [f"log(fs):fv:{body}" for body in BODIES]
    excluded = {side: list(products.filter(like=f"{side}_instr")) for side in ("demand", "supply")}
    fit = em.choice.demand(
        products,
        f"shares ~ {LINEAR}",
        market="market_ids",
        price="prices",
        instruments=excluded["demand"],
        households=agents,
        weight="weights",
        tastes=dict(zip(names, [*SIGMA, *PRICE, *FAMILY], strict=True)),
        micro=[
            em.choice.Average(of, among=among, observed=value, sample=SURVEYED)
            for (of, among), value in zip(MOMENTS, values, strict=True)
        ],
        supply=em.choice.Supply(
            f"log(cost) ~ {COST}", owner="firm_ids", instruments=excluded["supply"]
        ),
        cluster="clustering_ids",
        steps=2,
        search=em.choice.Search(centre=True, tolerance=1e-8),
    )
    return fit.params[names].to_numpy()


def _peer(pyblp: Any, products: pd.DataFrame, agents: pd.DataFrame, values: pd.Series) -> Any:
    people = [
        "1",
        *(f"I({group} / income)" for group in CLASSES),
        "I(log(fs) * fv)",
        "age",
        "fs",
        "mid",
        "high",
    ]
    formulas = (LINEAR, f"1 + I(-prices) + {TRAITS}", COST)
    problem = pyblp.Problem(
        tuple(map(pyblp.Formulation, formulas)), products, pyblp.Formulation(" + ".join(people)),
        agents, costs_type="log",
    )  # fmt: skip
    survey = pyblp.MicroDataset("survey", SURVEYED, lambda t, p, a: np.ones((a.size, 1 + p.size)))
    parts: dict[tuple[str, ...], Any] = {}

    def part(*names: str) -> Any:
        def compute(market: Any, cars: Any, homes: Any) -> Any:
            trait, offer = np.ones(homes.size), np.ones(1 + cars.size)
            for name in names:
                if name in people:
                    trait = trait * homes.demographics[:, people.index(name)]
                else:
                    offer *= np.append(
                        0, cars.X2[:, 7 + BODIES.index(name) if name in BODIES else 0]
                    )
            return np.outer(trait, offer)

        return parts.setdefault(names, pyblp.MicroPart(" ".join(names), survey, compute))

    def gradient(both: Any) -> list[float]:
        return [1 / both[1], -both[0] / both[1] ** 2]

    def moment(of: str, among: str, value: float) -> Any:
        both = [part(of, among), part(among)]
        return pyblp.MicroMoment(f"{of} {among}", value, both, lambda v: v[0] / v[1], gradient)

    micro = [moment(*names, value) for names, value in zip(MOMENTS, values, strict=True)]
    pi = np.zeros((11, 9))
    pi[1, 1:4], pi[7:, 4] = PRICE, FAMILY
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = problem.solve(
            np.diag([SIGMA[0], 0, *SIGMA[1:], 0, 0, 0, 0]),
            pi,
            optimization=pyblp.Optimization("bfgs", {"gtol": 1e-4}),
            iteration=pyblp.Iteration("squarem", {"atol": 1e-13}),
            delta_behavior="last",
            fp_type="linear",
            se_type="clustered",
            W_type="clustered",
            micro_moments=micro,
            check_optimality="gradient",
        )
    return fit.theta.ravel()


GROWTH: list = []
RACES = [
    Race(
        "Petrin's problem with micro moments, whole estimation", "PyBLP", 30, whole_estimation, 1e-4
    )
]
