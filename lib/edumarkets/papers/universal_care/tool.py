"""An MTE report on any table: the steps behind the real-data notebook."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from edumarkets.errors import InputError
from edumarkets.inference.columns import require_columns
from edumarkets.inference.formulas import quote
from edumarkets.numerics.cache import cached
from edumarkets.report.sources import READER, real
from edumarkets.tables.layout import header_key
from edumarkets.tables.reading import read_table
from edumarkets.treatment.comparison import mte_compare
from edumarkets.treatment.marginal.mte import mte
from edumarkets.treatment.marginal.results import MTEResults

CARD = {
    "outcome": ["lwage"],
    "treatment": ["college"],
    "instruments": ["nearc4", "nearc2"],
    "covariates": ["age", "black", "south66", "smsa66"],
}


def read(
    file: str, sheet: str, **roles: str | Sequence[str]
) -> tuple[pd.DataFrame, dict[str, list[str]], str]:
    """The table, the columns in each role as the table spells them, and the source's label."""
    chosen = {
        role: [given] * bool(given) if isinstance(given, str) else list(given)
        for role, given in roles.items()
    }
    if not file:
        from linearmodels.datasets import card

        table, source = (
            card.load().assign(college=lambda men: men["educ"] > 12),
            real("Card (1995)"),
        )
        chosen |= {role: chosen[role] or columns for role, columns in CARD.items()}
    else:
        table, source = read_table(file, sheet=sheet or None), READER
    if unset := [role for role in ("outcome", "treatment", "instruments") if not chosen[role]]:
        raise InputError(
            f"With your own file, also set {' and '.join(unset)}: -p {unset[0]} COLUMN"
        )
    spelling = {header_key(name): name for name in table.columns}
    for role, names in chosen.items():
        chosen[role] = [
            name if name in table else spelling.get(header_key(name), name) for name in names
        ]
        require_columns(table, chosen[role], Path(file).name or "Card's data")
    return table, chosen, source


def formulas(columns: dict[str, list[str]]) -> dict[str, str | None]:
    x = [quote(name) for name in columns["covariates"]]
    z = [quote(name) for name in columns["instruments"]]
    return {
        "outcome": f"{quote(columns['outcome'][0])} ~ {' + '.join(x) or 1}",
        "selection": f"{quote(columns['treatment'][0])} ~ {' + '.join(z + x)}",
        "common": " + ".join(f"C({quote(name)})" for name in columns["fixed_effects"]) or None,
        "cluster": next(iter(columns["cluster"]), None),
    }


@cached
def estimate(table: pd.DataFrame, **options: Any) -> MTEResults:
    return mte(table, **options)


@cached
def compare(table: pd.DataFrame, **options: Any) -> tuple[pd.DataFrame, str]:
    """Every method and the bounds, and why any is missing."""
    found = mte_compare(table, **options)
    return found.table, " ".join(f"{name}: {reason}" for name, reason in found.skipped.items())


def averages(fit: MTEResults) -> pd.DataFrame:
    return pd.concat([fit.effects, fit.iv()]).rename_axis("average")
