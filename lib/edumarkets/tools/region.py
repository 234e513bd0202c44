"""A state's children and providers, from one list and whatever Census files there are."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, nearest
from edumarkets.inference.columns import numbers, require_columns, spelling
from edumarkets.report.sources import READER
from edumarkets.spatial import geography
from edumarkets.spatial.children import under_five
from edumarkets.spatial.reach import closest
from edumarkets.tables import read_areas, read_table
from edumarkets.tables.headers import header_key
from edumarkets.tables.options import remedy
from edumarkets.tables.providers import open_providers, provider_table
from edumarkets.tools import placing, supply

File: TypeAlias = str | PathLike[str]

AREA_COLUMNS = ["area_id", "lat", "lon", "county", "children", "svi", "spread", "town", "zip"]
AREA_COLUMNS += ["median_income", "college_share", "mapped"]
UNPLACED = "No coordinates, ZIP code or town in the state"
# A county is in the list if it has a provider for every so many children. The list is the whole
# state's if such counties hold this share of its children.
CHILDREN_A_PROVIDER, WHOLE_STATE = 1500, 0.8
ZIP_COST = (
    "Census centres of population (--centres) would sharpen this. In four large Texas counties, "
    "new centres chosen from ZIP codes alone achieved 87 to 96% of the weighted gain of those "
    "chosen from tracts and true addresses, and the upgrades 94 to 99%."
)
ZIP_INDEX = (
    "each ZIP code's rank in the state on poverty, income, degrees, car ownership and the share "
    "who are Black or Hispanic, from the American Community Survey of 2018-22. In Texas and "
    "Pennsylvania this has a correlation of 0.71 and 0.61 with the CDC's index for tracts"
)


@dataclass(frozen=True)
class Region:
    """``providers`` holds every row of the list, with the reason for any that is ``left_out``.

    Areas and providers have a ``county``. ``state`` is empty for an invented place.
    """

    areas: pd.DataFrame
    providers: pd.DataFrame
    state: str
    unit: str
    source: str
    notes: dict[str, str]

    @classmethod
    def off_the_map(
        cls, areas: pd.DataFrame, providers: pd.DataFrame, source: str, notes: dict[str, str]
    ) -> "Region":
        """An invented or foreign place. A provider is in the county of its nearest area."""
        require_columns(providers, ["lat", "lon"], "the list of providers")
        named = spelling(areas, "county")
        county = areas[named].fillna("").astype(str) if named else "all"
        areas = areas.assign(county=county, svi=_checked_index(areas, 0.5), spread=0.0, mapped=None)
        areas = areas.assign(town="area " + areas["area_id"].astype(str), zip=None)
        placed = providers.dropna(subset=["lat", "lon"])
        home = pd.Series(areas["county"].to_numpy()[closest(placed, areas)], placed.index)
        providers = providers.assign(county=home, county_on_map=home, placed_by="coordinates")
        providers["left_out"] = providers["left_out"].mask(providers["county"].isna(), UNPLACED)
        areas = areas.filter(AREA_COLUMNS).sort_values("area_id", ignore_index=True)
        return cls(areas, providers, "", "area", source, notes)

    @property
    def usable(self) -> pd.DataFrame:
        return self.providers[self.providers["left_out"] == ""]

    def find_county(self, text: str) -> str:
        if self.state:
            return geography.find_county(text, self.state)
        known = {header_key(name): name for name in self.areas["county"].unique()}
        if header_key(text) not in known:
            raise InputError(f"No area is in county {text!r}. {nearest(text, known.values())}")
        return known[header_key(text)]

    def name_of(self, county: str) -> str:
        if not self.state:
            return f"County {county}" if county else "The region"
        state = geography.state_names()[self.state]
        covered = [county] if county else self.listed_counties()
        if len(covered) == 1 and self.state != "DC":
            return f"{geography.counties()['name'].get(covered[0], covered[0])}, {state}"
        is_whole = len(covered) == self.areas["county"].nunique()
        return state if is_whole else f"The {len(covered)}-county part of {state} that is listed"

    def listed_counties(self) -> pd.Index:
        """All of them, unless the list is of a few: the rest then only seem to have no care."""
        children = self.areas.groupby("county")["children"].sum()
        counts = self.providers["county"].value_counts().reindex(children.index, fill_value=0)
        is_listed = counts >= np.maximum(children / CHILDREN_A_PROVIDER, 1)
        if children[is_listed].sum() >= WHOLE_STATE * children.sum():
            return children.index
        return children.index[is_listed | (counts >= max(counts.max() / 10, 1))]


def read_region(
    providers: File,
    centres: File | None = None,
    tables: Sequence[File] = (),
    children: File | None = None,
    state: str | None = None,
) -> Region:
    """``tables`` join to the ``centres``. ``children`` counts them by area, or by county."""
    cells = open_providers(providers, supply.OTHER_COLUMNS)
    cells.require_rows()
    listed = supply.describe(cells, provider_table(cells))
    cells.report()
    if not {"lat", "zip", "city"} & set(listed):
        raise InputError(
            f"{cells.file} has no coordinates, ZIP codes or towns, so its providers cannot be "
            "placed. " + remedy(cells.file, "columns", {"zip": "your column"})
        )
    totals = _county_totals(children) if children else None
    by_area = [*tables, *([children] if children and totals is None else [])]
    if centres:
        areas = read_areas(centres, *by_area).dropna(subset=["lat", "lon"])
        if geography.county_at(areas).isna().all():
            areas, counted = under_five(areas)
            index = "It is your table's svi, or 0.5 where there is none."
            notes = {"Children": counted, "Vulnerability": index}
            return Region.off_the_map(areas, supply.with_seats(listed), READER, notes)
        areas, state, notes = _census_areas(areas, state, listed, cells.file)
    else:
        state = geography.find_state(state) if state else placing.infer_state(listed, cells.file)
        areas, notes = _zip_areas(state, by_area)
    areas, notes["Children"] = under_five(areas, totals)
    areas["mapped"] = geography.county_at(areas)

    listed = placing.place(listed, state)
    is_lost = listed["placed_by"] == ""
    if is_lost.all():
        raise InputError(
            f"No provider in {cells.file} lies in {geography.state_names()[state]}. Are the files "
            "and --state for the same state?"
        )
    listed["left_out"] = listed["left_out"].mask(is_lost & (listed["left_out"] == ""), UNPLACED)
    if (homeless := listed["county"].isna() & ~is_lost).any():
        listed.loc[homeless, "county"] = areas["county"].to_numpy()[
            closest(listed[homeless], areas)
        ]
    unit = {5: "ZIP code", 11: "tract", 12: "block group"}.get(
        len(areas["area_id"].iloc[0]), "area"
    )
    areas = areas[AREA_COLUMNS].sort_values("area_id", ignore_index=True)
    region = Region(areas, supply.with_seats(listed), state, unit, READER, notes)
    if region.usable.empty:
        reason = listed["left_out"].mode().iloc[0]
        raise InputError(f"Every row of {cells.file} is set aside. The usual reason: {reason}.")
    notes["Places"] = placing.places_note(region.usable)
    return region


def _county_totals(file: File) -> pd.DataFrame | None:
    """Each county's ``fips`` and ``children_under5``; None if the file is of smaller areas."""
    table = read_table(file)
    named = {header_key(name): name for name in table}
    ids = next((table[named[k]] for k in ("fips", "geoid", "countyfips") if k in named), None)
    if (
        ids is None
        or not ids.astype(str).str.zfill(5).isin(geography.counties().index).mean() > 0.9
    ):
        return None
    for keys in (["childrenunder5"], ["children"], ["under5"], ["b01001003e", "b01001027e"]):
        if all(key in named for key in keys):
            counts = sum(numbers(table, named[key]) for key in keys)
            return pd.DataFrame({"fips": ids, "children_under5": counts})
    raise InputError(f"{Path(file).name} lists counties, but has no column children_under5.")


def _zip_areas(state: str, tables: Sequence[File]) -> tuple[pd.DataFrame, dict[str, str]]:
    areas = geography.zip_areas(state)
    index = f"It is {ZIP_INDEX}."
    if tables:
        try:
            joined = read_areas(areas[["area_id", "lat", "lon"]], *tables)
        except InputError as error:
            if "matches a centre" not in str(error):
                raise
            raise InputError(
                f"{str(error).partition(', matches')[0]}, is a ZIP code of this state. A table of "
                "tracts needs their places too: add the Census centres of population (--centres)."
            ) from None
        given = joined.filter(["children", "svi", "median_income", "college_share"])
        areas = given.combine_first(areas)
        index = "It is taken from your table." if "svi" in given else index
    notes = {"Areas": f"Children are counted by ZIP code, at one point each. {ZIP_COST}"}
    areas = areas.assign(zip=areas["area_id"], svi=_checked_index(areas, areas["svi"].median()))
    return areas, notes | {"Vulnerability": index}


def _census_areas(
    areas: pd.DataFrame, state: str | None, listed: pd.DataFrame, file: str
) -> tuple[pd.DataFrame, str, dict[str, str]]:
    ids = areas["area_id"].astype(str)
    is_census = ids.str.fullmatch(r"\d{11,12}") & ids.str[:5].isin(geography.counties().index)
    county = ids.str[:5].where(is_census, geography.county_at(areas))
    states = county.map(geography.counties()["state"])
    if state:
        state = geography.find_state(state)
    else:
        state = (
            states.dropna().iloc[0] if states.nunique() == 1 else placing.infer_state(listed, file)
        )
    if not (states == state).any():
        raise InputError(f"The centres have no area in {geography.state_names()[state]}.")
    areas = areas.assign(area_id=ids, county=county)[states == state]
    near = geography.nearest_zip(areas, state)
    if "under_18" not in areas and "population" in areas:
        areas["under_18"] = areas["population"] * near["under_18_share"]
        youth = " Their share under 18 is the nearest ZIP code's."
    else:
        youth = ""
    lacking = len(areas) if "svi" not in areas else int(areas["svi"].isna().sum())
    index = f"With no index given (--svi), it is the nearest ZIP code's: {ZIP_INDEX}."
    if lacking < len(areas):
        index = "It is the CDC's Social Vulnerability Index, or your table's."
        index += f" {lacking:,} with none take the nearest ZIP code's." * bool(lacking)
    for column in ("median_income", "college_share"):
        own = pd.Series(numbers(areas, column) if column in areas else np.nan, areas.index)
        areas[column] = own.fillna(near[column])
    svi = _checked_index(areas, near["svi"].fillna(0.5))
    areas = areas.assign(svi=svi, spread=0.0, town=near["town"], zip=near["area_id"])
    notes = {"Areas": f"{len(areas):,} Census areas, each at its centre of population.{youth}"}
    return areas, state, notes | {"Vulnerability": index}


def _checked_index(areas: pd.DataFrame, fill: pd.Series | float) -> pd.Series:
    svi = pd.Series(numbers(areas, "svi") if "svi" in areas else np.nan, areas.index)
    if (bad := (svi < 0) | (svi > 1)).any():
        raise InputError(
            f"Area {areas['area_id'][bad].iloc[0]} has a vulnerability of {svi[bad].iloc[0]:g}. "
            "The index must run from 0 to 1, as RPL_THEMES does."
        )
    return svi.fillna(fill)
