"""Terms that are products of households' and providers' columns, or of expressions in them."""

import functools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, nearest
from edumarkets.inference.columns import spelling
from edumarkets.inference.formulas import FUNCTIONS, Factor, read_by
from edumarkets.numerics.arrays import Floats

DISTANCE, INSIDE = "distance", "inside"
NAMES = {"np": np, "I": lambda x: x, "log": np.log, "exp": np.exp, **FUNCTIONS, "__builtins__": {}}


@dataclass(frozen=True)
class Taste:
    """Its ``factors`` read households' ``traits``, providers' ``offers``, or distance."""

    name: str
    factors: tuple[Factor, ...]
    traits: frozenset[str] = frozenset()
    offers: frozenset[str] = frozenset()

    @classmethod
    def read(
        cls, text: str, products: pd.DataFrame, households: pd.DataFrame, shared: Collection[str]
    ) -> "Taste":
        """Columns in ``shared``, such as the market, may be in both tables."""
        factors = [_factor(piece.strip(), products, households) for piece in split_at(text, ":")]
        factors = [factor for factor in factors if factor.code != "1"]
        traits: set[str] = set()
        offers: set[str] = set()
        for name in frozenset().union(*(factor.reads for factor in factors)) - {DISTANCE, INSIDE}:
            theirs, own = (spelling(table, name) is not None for table in (households, products))
            if theirs and own and name not in shared:
                if (name in households) == (name in products):
                    raise InputError(f"Both tables have a column {name!r}. Rename one.")
                theirs = name in households
            if not (theirs or own):
                hint = nearest(name, [*households.columns, *products.columns, DISTANCE])
                raise InputError(f"No column {name!r} in the products or the households. {hint}")
            (traits if theirs else offers).add(name)
        return cls(text, tuple(factors), frozenset(traits), frozenset(offers))

    def reads(self, name: str | None) -> bool:
        return any(name in factor.reads for factor in self.factors)

    @property
    def separable(self) -> bool:
        """Whether distance multiplies the rest, and so leaves the exponential factored."""
        return not any(DISTANCE in f.reads and f.reads & self.traits for f in self.factors)


def split_at(text: str, sign: str) -> list[str]:
    """Split wherever the sign stands outside brackets and backticks."""
    pieces, depth, quoted = [""], 0, False
    for character in text:
        quoted ^= character == "`"
        depth += 0 if quoted else (character in "([") - (character in ")]")
        if character == sign and not depth and not quoted:
            pieces.append("")
        else:
            pieces[-1] += character
    return pieces


def _factor(text: str, *tables: pd.DataFrame) -> Factor:
    name = re.sub(r"^`([^`]*)`$", r"\1", text)
    if name.isidentifier() or name != text or any(name in table for table in tables):
        return Factor(name, True, frozenset([name]))
    if len(split_at(text, "*")) > 1:
        raise InputError(f"Write the taste {text!r} as a:b, or put arithmetic inside I(...).")
    return Factor(text, False, read_by(text))


def evaluate(factor: Factor, columns: Mapping[str, Any]) -> Floats:
    """A factor's value. The columns are arrays that broadcast together."""
    if factor.plain:
        return columns[factor.code]
    code, aliases = _compiled(factor.code)
    names = {aliases.get(name, name): columns[name] for name in factor.reads}
    try:
        with np.errstate(all="ignore"):
            value = np.asarray(eval(code, NAMES | names), dtype=float)
    except (NameError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"Cannot evaluate {factor.code!r} for each household and provider ({error}). Use "
            "arithmetic, log and exp; make dummies and scaled columns in the table first."
        ) from None
    if not np.isfinite(value).all():
        raise InputError(f"{factor.code!r} is not finite for some households or providers.")
    return value


@functools.cache
def _compiled(expression: str) -> tuple[Any, dict[str, str]]:
    aliases = {name: f"column_{k}" for k, name in enumerate(re.findall(r"`([^`]*)`", expression))}
    text = re.sub(r"`([^`]*)`", lambda found: aliases[found[1]], expression).replace("^", "**")
    return compile(text, "<taste>", "eval"), aliases
