"""Children under five by area, from whatever count the public files offer."""

import pandas as pd

from edumarkets.errors import InputError
from edumarkets.inference.columns import numbers, require_columns
from edumarkets.tables.ids import positions

# National shares in the 2010 Census: under five among the under-18s, and among everyone.
OF_UNDER_18, OF_EVERYONE = 0.272, 0.065


def under_five(
    areas: pd.DataFrame, county_totals: pd.DataFrame | None = None
) -> tuple[pd.DataFrame, str]:
    """The areas with a full ``children`` column, and the assumption behind it in words.

    ``county_totals`` has ``children_under5`` for each ``fips``, the code in the areas' ``county``
    or, failing that column, the first five digits of ``area_id``.
    """
    sources = {
        "children": (1.0, "taken from the tables"),
        "under_18": (OF_UNDER_18, f"{OF_UNDER_18:.1%} of those under 18"),
        "population": (OF_EVERYONE, f"{OF_EVERYONE:.1%} of the population"),
    }
    children, said = pd.Series(float("nan"), areas.index), []
    for column, (share, words) in sources.items():
        if column in areas:
            filled = children.fillna(pd.Series(share * numbers(areas, column), areas.index))
            if added := int(filled.notna().sum() - children.notna().sum()):
                said.append(f"{words} in {added:,} areas")
            children = filled
    if not said:
        raise InputError("The areas need a column called children, under_18 or population.")
    children, text = children.fillna(0.0), f"Children under five are {', and '.join(said)}."
    if county_totals is not None:
        require_columns(county_totals, ["fips", "children_under5"], "the county totals")
        county = areas["county"] if "county" in areas else areas["area_id"].astype(str).str[:5]
        found = positions(county, county_totals["fips"], "county")
        totals = pd.Series(numbers(county_totals, "children_under5")).reindex(found).to_numpy()
        scale = totals / children.groupby(county).transform("sum")
        children *= scale.where(scale < float("inf"), 1.0)
        text += (
            f" They are then scaled to county totals in {county[found >= 0].nunique()} counties."
        )
    return areas.assign(children=children), text
