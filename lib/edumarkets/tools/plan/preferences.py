"""Families' preferences: borrowed from Texas, or the analyst's own."""

import re
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.inference.columns import numbers, require_columns
from edumarkets.inference.formulas import variables
from edumarkets.papers.published import published_column
from edumarkets.tables import read_table
from edumarkets.tools.plan.settings import Settings

QUALITY = {"top", "mid", "rating"}
KNOWN = {"miles", *QUALITY, "centre", "svi"}
SYNONYMS = {"distance": "miles", "high": "top", "high_quality": "top", "quality": "top"}
SYNONYMS |= {"stars": "rating", "center": "centre"}

# The multiples of the distance and the quality coefficients under which a plan is tried again.
SCENARIOS = {
    "Families travel further": (0.5, 1.0),
    "Families stay closer": (1.5, 1.0),
    "Quality matters less": (1.0, 0.5),
    "Quality matters more": (1.0, 2.0),
}


def coefficients(settings: Settings) -> tuple[pd.Series, str]:
    """By term, and where they came from in words."""
    borrowed = published_column("site_planning", "table-5", "(2)")["estimate"][
        ["miles", "mid", "top"]
    ]
    chosen, own = borrowed.copy(), []
    if settings.preferences is not None:
        chosen = _usable(_given(settings.preferences))
        own = ["distance", *["quality"] * bool(_of_quality(chosen).any())]
        chosen = chosen if "quality" in own else pd.concat([chosen, borrowed[["mid", "top"]]])
    if settings.distance is not None:
        chosen = pd.concat([pd.Series({"miles": settings.distance}), chosen[~_of_distance(chosen)]])
        own.append("distance")
    if settings.quality is not None:
        ratings = borrowed[["mid", "top"]] * settings.quality / borrowed["top"]
        chosen = pd.concat([chosen[~_of_quality(chosen)], ratings])
        own.append("quality")
    source = (
        "borrowed from Cunha, Lee and Sethi's estimates for subsidised families in Texas, in "
        "If You Build It, They Will Come (Table 5, column 2)"
    )
    if len(set(own)) == 2:
        return chosen, "They are your own."
    return (
        chosen,
        f"That of {own[0]} is your own; the rest are {source}." if own else f"They are {source}.",
    )


def scaled(chosen: pd.Series, distance: float, quality: float) -> pd.Series:
    factor = pd.Series(1.0, chosen.index).mask(_of_distance(chosen), distance)
    return chosen * factor.mask(_of_quality(chosen), quality)


def _of_distance(chosen: pd.Series) -> pd.Series:
    return pd.Series(["miles" in variables(term) for term in chosen.index], chosen.index, bool)


def _of_quality(chosen: pd.Series) -> pd.Series:
    reads = [bool(QUALITY & set(variables(term))) for term in chosen.index]
    return pd.Series(reads, chosen.index, bool) & ~_of_distance(chosen)


def _given(preferences: Any) -> pd.Series:
    if isinstance(preferences, str | PathLike):
        table = read_table(preferences)
        require_columns(table, ["estimate"], Path(preferences).name)
        terms = table.get("term", table.iloc[:, 0]).astype(str)
        # Text from a file is matched, and never evaluated.
        plain = terms.str.fullmatch(r"(?:(?:\w+|(?:np\.)?(?:log|log1p|sqrt)\(\w+\)):?)+")
        _warn_unused(terms[~plain])
        return pd.Series(numbers(table, "estimate"), terms)[plain.to_numpy()]
    if isinstance(preferences, Mapping | pd.Series):
        return pd.Series(preferences, dtype=float)
    if not hasattr(preferences, "params"):
        raise InputError("preferences takes a fit from em.choice.logit, coefficients, or a file.")
    return preferences.params


def _usable(given: pd.Series) -> pd.Series:
    """The terms that read only what a list of providers has."""
    given = given.rename(lambda term: re.sub(r"\w+", lambda w: SYNONYMS.get(w[0], w[0]), term))
    usable = ["[" not in term and set() < set(variables(term)) <= KNOWN for term in given.index]
    kept = given[usable]
    if not _of_distance(kept).any():
        raise InputError(
            f"The preferences have no term in miles, but {listed(given.index)}. Terms may read "
            f"{listed(sorted(KNOWN), 8)}."
        )
    _warn_unused(given.index.difference([*kept.index, "Intercept", "constant"]))
    return kept


def _warn_unused(terms: Any) -> None:
    if len(terms):
        message = f"The preferences' terms {listed(terms)} are left out: the plan cannot use them."
        warnings.warn(message, DataWarning, stacklevel=2)
