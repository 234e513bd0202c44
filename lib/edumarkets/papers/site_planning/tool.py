"""A plan from public files alone, using the paper's published preferences."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

from edumarkets.errors import InputError, nearest
from edumarkets.inference.columns import numbers, require_columns
from edumarkets.papers.published import published_column
from edumarkets.papers.site_planning import assumptions, load
from edumarkets.papers.site_planning.model import Sample
from edumarkets.papers.site_planning.planner import ACTIONS, TOP, UNKNOWN, Beliefs, Setting, nearby
from edumarkets.papers.site_planning.schema import CHAPTER
from edumarkets.report.sources import READER, SYNTHETIC
from edumarkets.spatial.catchment import access
from edumarkets.spatial.children import under_five
from edumarkets.tables.areas import read_areas
from edumarkets.tables.layout import header_key
from edumarkets.tables.providers import read_providers
from edumarkets.tables.reading import read_table

LARGEST_HOME = 12
NOT_CARE = "school age|after school|resource"
OTHER_TAUS = (0.11, 0.45, 2.23)
BEST = 1.2816  # The normal's 90th percentile, at which the paper puts a new programme's ξ.


@dataclass(frozen=True)
class Files:
    """Tables as `read_areas` and `read_providers` give them, and what was assumed on the way."""

    areas: pd.DataFrame
    providers: pd.DataFrame
    source: str
    assumed: dict[str, str]


def read(providers: str, centres: str, svi: str, county_totals: str, size: str, seed: int) -> Files:
    if not (providers or centres or svi):
        sample = Sample.of(load(size, seed))
        areas = sample.tracts.rename(columns={"tract": "area_id"}).assign(children=sample.families)
        listed = sample.providers.rename(columns={"provider": "provider_id"})
        return Files(areas, listed, SYNTHETIC, {"Children": "The twin's subsidised families."})
    if not (providers and centres):
        raise InputError("Give both files: -p providers LIST -p centres CENTRES, and -p svi INDEX.")
    areas, listed = read_areas(centres, *filter(None, [svi])), read_providers(providers)
    require_columns(listed, ["lat", "lon"], Path(providers).name)
    if "svi" not in areas:
        raise InputError("The areas have no svi or RPL_THEMES. Give the CDC's file: -p svi FILE.")
    areas, text = under_five(areas, read_table(county_totals) if county_totals else None)
    return Files(areas, listed, READER, {"Children": text})


def _usable(files: Files) -> Files:
    """Rows with a place, and a stated guess for every value that the planner lacks."""
    areas, providers = (
        table.dropna(subset=["lat", "lon"]) for table in (files.areas, files.providers)
    )
    blank = pd.Series(np.nan, providers.index)
    kind = providers.get("type", blank).fillna("").astype(str)
    care = ~kind.str.contains(NOT_CARE, case=False)
    seats, rating = providers.get("capacity", blank), providers.get("rating", blank)
    centre = kind.str.contains("cent", case=False) | (seats > LARGEST_HOME)
    centre = centre | (kind.eq("") & seats.isna())
    svi = pd.Series(numbers(areas, "svi"), areas.index)
    if not svi.dropna().between(0, 1).all() or svi.isna().all():
        raise InputError("The vulnerability index must run from 0 to 1, as RPL_THEMES does.")
    assumed = {
        "Providers left out": f"{len(files.providers) - len(providers):,} with no coordinates, and "
        f"{(~care).sum():,} whose type is school-age care or a resource.",
        "Centres and homes": f"A centre has 'cent' in its type, or over {LARGEST_HOME} seats.",
        "Seats": f"{seats[care].isna().sum():,} providers with none listed get the median of their "
        "kind. Seats enter the access map and the rule of thumb, and not demand.",
        "Ratings": f"{rating[care].isna().sum():,} of {care.sum():,} are unknown, and are drawn at "
        "the paper's shares. Four stars or more is high quality, and one star counts as unrated.",
        "Vulnerability": f"{svi.isna().sum():,} areas with no index get the median.",
    }
    providers = providers.assign(
        centre=centre,
        capacity=seats.fillna(seats.groupby(centre).transform("median"))
        .fillna(LARGEST_HOME)
        .clip(1),
        tier=np.select([rating >= 4, rating >= 2, rating >= 0], [TOP, 1, 0], UNKNOWN),
    )
    # Sorting makes the planner's draws, and so the plan, independent of the files' row order.
    providers = providers[care].sort_values(["lat", "lon", "capacity", "tier"], kind="stable")
    areas = areas.assign(svi=svi.fillna(svi.median())).sort_values("area_id")
    return Files(areas, providers, files.source, files.assumed | assumed)


def _in_county(areas: pd.DataFrame, county: str) -> pd.DataFrame:
    if not county:
        return areas
    named = [name for name in areas if header_key(name) == "county"]
    names = areas[named[0]].astype("string") if named else pd.Series("", areas.index)
    wanted = header_key(county).removesuffix("county").strip(" _")
    rows = names.fillna("").map(header_key) == wanted
    ids = areas["area_id"].astype(str)
    if ids.str.fullmatch(r"\d{11,12}").all():  # The index omits empty tracts, so go by code.
        rows = ids.str[:5].isin([county.zfill(5), *ids[rows.to_numpy(bool)].str[:5]])
    if not rows.any():
        hint = nearest(county, names.dropna().unique()) if named else ""
        raise InputError(
            f"No area is in county {county!r}. {hint} A five-digit FIPS code also works."
        )
    return areas[rows.to_numpy(bool)]


def prepare(
    files: Files, county: str, radius: float, top_share: float, draws: int, seed: int
) -> tuple[Setting, pd.DataFrame]:
    """The planner's setting, and the table of what it assumes."""
    files = _usable(files)
    score = access(files.areas, files.providers, radius)
    everywhere = files.areas.assign(families=files.areas["children"], access=score.to_numpy())
    areas = _in_county(everywhere, county)
    providers = nearby(areas, everywhere, files.providers, radius)
    if providers.empty or not areas["families"].sum():
        raise InputError(
            f"No provider lies within {radius:g} miles of any children in these areas. Are the "
            "files for the same state?"
        )
    beta = published_column(CHAPTER, "table-5", "(2)")["estimate"]
    sd = assumptions.XI_SD

    def setting(level: float, top: float) -> Setting:
        beliefs = Beliefs(beta, np.array([0, beta["mid"], top]), np.full(3, sd), top + BEST * sd)
        incumbents = providers.assign(base=level + beta["centre"] * providers["centre"])
        return Setting(
            areas.assign(base=level + beta["centre"]), incumbents, beliefs, radius, seed, draws
        )

    level, top = _calibrate(setting(0.0, 0.0), beta["top"], top_share)
    taste = f"set to {top:.2f}, which gives the four-star share asked for"
    assumed = {
        "Preferences": "Those that Cunha, Lee and Sethi estimate for subsidised families in Texas. "
        "Every child under five is taken to choose as they do, and no programme is ever full.",
        "Value of four stars": f"{taste if top_share else top} utils. Column 3's coefficient of "
        "4.36 holds unobserved quality fixed, and alone would send nearly every child to four "
        "stars. Column 2's includes the mean of that quality, so it is the default.",
        "Provider effects": f"Unknown, so each is drawn {draws} times with SD {sd}. A new or "
        "upgraded programme is at the 90th percentile. Owners are taken to be alike.",
        "Outside option": f"{assumptions.OUTSIDE_SHARE:.0%} of children with a provider in reach "
        f"go beyond {radius:g} miles.",
    }
    table = pd.Series(assumed | files.assumed, name="Assumption").rename_axis("Input")
    return setting(level, top), table.to_frame()


def _calibrate(plain: Setting, top: float, top_share: float) -> tuple[float, float]:
    """The level of utility that gives the outside share, and the value of four stars."""
    high, families = plain.market.high, plain.areas["families"].to_numpy()
    low = np.maximum(plain.market.total - 1 - high, 0)
    served = families * (low + high > 0).any(axis=1)

    def totals(level: float, top: float) -> np.ndarray:
        return 1 + np.exp(level) * (low + np.exp(top) * high)

    def level_at(top: float) -> float:
        def excess(level: float) -> float:
            outside = np.average((1 / totals(level, top)).mean(axis=1), weights=served)
            return outside - assumptions.OUTSIDE_SHARE

        return optimize.brentq(excess, -60, 60, xtol=1e-6)

    def share(top: float) -> float:
        level = level_at(top)
        shares = (np.exp(level + top) * high / totals(level, top)).mean(axis=1)
        return float(np.average(shares, weights=families))

    if top_share:
        if not share(-10) < top_share < share(15):
            raise InputError(f"top_share must be at most {share(15):.2f} with these providers.")
        top = optimize.brentq(lambda top: share(top) - top_share, -10, 15, xtol=1e-5)
    return level_at(top), top


def ranked(setting: Setting, tau: float, sites: int) -> dict[str, pd.DataFrame]:
    """For each action the picks in order, with what each adds and how firmly it is on the list."""
    lists = {}
    for action in ACTIONS:
        places = setting.candidates(action)
        if places.empty:
            continue
        planner, count = setting.planner(action, tau), min(sites, len(places))
        picks = planner.greedy(count)
        others = [replace(planner, weights=setting.weights(t)).greedy(count) for t in OTHER_TAUS]
        after = setting.outcomes(planner, picks)
        shown = ["area_id", "svi", "access"] if action == "Build" else ["provider_id", "name"]
        table = places.iloc[picks][[c for c in [*shown, "lat", "lon"] if c in places]]
        lists[action] = table.set_axis(pd.RangeIndex(1, count + 1, name="rank")).assign(
            points_gained=100 * np.diff(after["top"], prepend=setting.share(setting.market)),
            weighted_gain=100 * np.diff(after["objective"], prepend=0),
            on_other_lists=[sum(pick in other for other in others) for pick in picks],
        )
    return lists


def every_area(setting: Setting, tau: float) -> pd.DataFrame:
    """Each area's access, four-star share, and the weighted gain from building there first."""
    planner = setting.planner("Build", tau)
    return (
        setting.areas[["area_id", "lat", "lon", "svi", "children", "access"]]
        .assign(
            four_star_share=setting.market.share,
            weighted_gain=100 * planner.gains() / planner.weights.sum(),
        )
        .reset_index(drop=True)
    )
