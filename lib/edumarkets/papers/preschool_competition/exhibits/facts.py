"""The evidence of section 3, which needs no model of competition."""

import warnings

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning
from edumarkets.inference.design import design
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.sandwich import sandwich
from edumarkets.markets.dynamics.pseudo_likelihood import fit_logit
from edumarkets.markets.pricing.subsidies import Subsidy
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.numerics.linear import independent, inverse
from edumarkets.papers.preschool_competition.assumptions import MINUTES_A_MILE
from edumarkets.papers.preschool_competition.families import STARS
from edumarkets.spatial import access
from edumarkets.tables.ids import encode
from edumarkets.treatment.events import EventStudy, event_study

ACCESS_MINUTES = 20.0
OUTCOMES = {
    "Daily price": "price",
    "Enrolment": "enrolment",
    "Private enrolment": "private_enrolment",
}


def seats_per_child(
    areas: pd.DataFrame, providers: pd.DataFrame, pace: float = MINUTES_A_MILE
) -> pd.Series:
    """The paper's access measure, at ``pace`` minutes a mile. Weights are exp(-t⁴ / 1000)."""
    return access(
        areas,
        providers,
        radius=ACCESS_MINUTES / pace,
        weight=lambda miles: np.exp(-((pace * miles) ** 4) / 1000),
    )


def latest(panel: pd.DataFrame) -> pd.DataFrame:
    return panel[panel["year"] == panel["year"].max()]


def with_access(areas: pd.DataFrame, panel: pd.DataFrame) -> pd.DataFrame:
    """The areas, with their access to the last year's centres."""
    centres = latest(panel).rename(columns={"centre_id": "provider_id"})
    seats = seats_per_child(areas.rename(columns={"preschoolers": "children"}), centres)
    return areas.assign(access=seats.to_numpy(), market=areas["market"].astype(str))


def fates(panel: pd.DataFrame) -> pd.DataFrame:
    """The first year's STAR 1 centres: whether each has ``closed`` and, if not, is ``at_top``."""
    first = panel[(panel["year"] == panel["year"].min()) & (panel["rating"] == 1)]
    end = first["centre_id"].map(latest(panel).set_index("centre_id")["rating"])
    return first.assign(
        closed=end.isna().astype(float), at_top=(end == 4).astype(float).where(end.notna())
    )


def changes(panel: pd.DataFrame, market_effects: bool, years: int = 4) -> pd.DataFrame:
    """Equation 1: changes at centres that began at STAR 1 or 2, on the rating that they reached."""
    before = panel[(panel["year"] == panel["year"].max() - years) & (panel["rating"] <= 2)]
    both = before.merge(latest(panel), on=["centre_id", "market"], suffixes=(" before", ""))
    rows: dict[str, tuple[float, float, int]] = {}
    for name, column in OUTCOMES.items():
        change = (both[column] - both[f"{column} before"]).dropna()
        used = both.loc[change.index]
        reached = np.column_stack([used["rating"] == 3, used["rating"] == 4, change]).astype(float)
        if not reached[:, :2].any(axis=0).all():
            continue
        groups = encode(used["market"])[0] if market_effects else np.zeros(len(used), int)
        within = FixedEffects([groups]).residual(reached)
        x, y = within[:, :2], within[:, 2]
        beta = inverse(x.T @ x) @ (x.T @ y)
        errors = np.sqrt(np.diag(sandwich(x.T @ x, x * (y - x @ beta)[:, None])))
        rows |= {
            f"{name}: {star}": (b, e, len(y))
            for star, b, e in zip(STARS[2:], beta, errors, strict=True)
        }
    return pd.DataFrame.from_dict(
        rows, orient="index", columns=["estimate", "std_error", "centres"]
    )


def price_paths(panel: pd.DataFrame) -> dict[str, EventStudy]:
    """Prices around a centre's first upgrade to STAR 4, in the least and most educated quarter."""
    data, earlier = panel.copy(), []
    for rating in (2, 3, 4):
        reached = panel["year"].where(panel["upgraded"] & (panel["rating"] == rating))
        data["cohort"] = reached.groupby(panel["centre_id"]).transform("min")
        since = (data["year"] - data["cohort"]).clip(-3, 3)
        for lag in (-3, -2, 0, 1, 2, 3) if rating < 4 else ():
            earlier.append(f"star{rating}_{lag + 3}")
            data[earlier[-1]] = (since == lag).astype(float)
    began = data.groupby("centre_id")["rating"].transform("first")
    data, (low, high) = data[began < 4], data["college_share"].quantile([0.25, 0.75])
    groups = {
        "Least educated quarter": data["college_share"] <= low,
        "Most educated quarter": data["college_share"] >= high,
    }
    studies = {}
    for name, member in groups.items():
        part = data[member]
        # In a small sample, a rare lag can be one centre's year, which other terms already fit.
        controls = [c for c in earlier if part.loc[part["cohort"].isna(), c].sum() >= 10]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            studies[name] = event_study(
                part, "price", "centre_id", "year", "cohort", controls=" + ".join(controls)
            )
    return studies


def upgrade_logit(panel: pd.DataFrame, subsidised: Floats, rules: Subsidy) -> pd.DataFrame:
    """Equation 2: next year's rating on the add-on revenue that it would bring, in $100 a day."""
    usual = pd.Series(subsidised, panel.index).groupby(panel["centre_id"]).transform("mean")
    data = panel.assign(usual=usual)[panel["next"] > 0]
    rates = np.array(
        [rules.rates(year) for year in range(panel["year"].min(), panel["year"].max() + 1)]
    )
    revenue = data[["usual"]].to_numpy() * rates[data["year"] + 1 - panel["year"].min()] / 100
    counts, rows = np.eye(4)[data["next"].astype(int) - 1], {}
    specifications = {
        "Rating effects": "C(rating)",
        "With year effects": "C(rating) + C(year)",
        "With centre controls": "C(rating) + C(year) + scale(capacity) + scale(price)",
    }
    for name, formula in specifications.items():
        traits = design(data, formula).values
        traits = traits[:, independent(traits.T @ traits)]
        by_rating = (np.eye(4)[:, 1:, None] * traits[:, None, None, :]).reshape(len(data), 4, -1)
        terms = np.concatenate([revenue[..., None], by_rating], axis=-1)
        found = fit_logit(terms, np.zeros(counts.shape), counts, ridge=1e-3).warn("Table 3's logit")
        chances = np.exp(terms @ found.x)
        chances /= chances.sum(axis=1, keepdims=True)
        rows[name] = {
            "estimate": found.x[0],
            "std_error": np.sqrt(inverse(found.information)[0, 0]),
        }
        for rating in (1, 2, 3):
            up = pd.Series(chances[data["rating"] == rating, rating])
            rows[name][f"{rating} to {rating + 1}"] = found.x[0] * (up * (1 - up)).mean()
    return pd.DataFrame(rows).T.assign(rows=len(data))


def move_rates(rating: Ints, chances: Floats) -> pd.Series:
    """The rows of Table 9, from each decision's chance of each action."""
    means = pd.DataFrame(chances).groupby(rating).mean().reindex(range(5))
    rates = {f"STAR {r} to {r + 1}": means.at[r, r + 1] for r in (1, 2, 3)}
    return pd.Series(rates | {f"STAR {r} exits": means.at[r, 0] for r in (1, 2, 3, 4)})
