"""Washington's and San Francisco's stored estimates, as tables and figures."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from edumarkets.papers.charter_entry.exhibits.maps import legend_below
from edumarkets.papers.charter_entry.tool import TERMS, as_published
from edumarkets.papers.charter_entry.utility import ROAD
from edumarkets.report.findings import from_cells
from edumarkets.report.style import BLUE, GREEN, ORANGE, panels

Z = 1.96


def _both_miles(straight: pd.DataFrame) -> pd.DataFrame:
    """Each slope, and its error, for a straight mile and for a road mile."""
    columns = {}
    for unit, length in (("straight", 1.0), ("road", ROAD)):
        for name in straight:
            term, error, _ = name.partition(" se")
            columns[f"{term}, {unit} mile{error}"] = straight[name] / length
    return pd.DataFrame(columns)


def dc_slopes(dc: pd.DataFrame) -> pd.DataFrame:
    ours = from_cells(dc, "slopes")[[*TERMS, "Public se", "Charter se"]]
    paper = ROAD * pd.DataFrame([as_published()], ["The paper, 2003 to 2007"], ours.columns)
    return _both_miles(pd.concat([paper, ours]))


def sf_slopes(sf: pd.DataFrame) -> pd.DataFrame:
    return _both_miles(
        from_cells(sf, "slopes").rename(columns={"slope": "Utility", "se": "Utility se"})
    )


def dc_trips(dc: pd.DataFrame) -> pd.DataFrame:
    trips, rows = from_cells(dc, "trips"), {}
    for sector in TERMS:
        for key, name in (("counted", "as counted"), ("modelled", "at the paper's slopes")):
            miles = [trips.at[sector, f"{measure}, {key}"] for measure in ("mean", "median")]
            rows[sector, name] = [*miles, *(ROAD * value for value in miles)]
    columns = ["Mean, straight", "Median, straight", "Mean, road", "Median, road"]
    return pd.DataFrame(rows, columns).T


def _bands(axes: Axes, bands: pd.DataFrame, label: str, colour: str, marker: str = "o") -> None:
    errors = Z * bands["se"]
    axes.errorbar(
        bands["miles"], bands["utility"], errors, fmt=f"{marker}-", color=colour, label=label
    )
    axes.set_xlabel("Straight miles from home")


def _sector_bands(dc: pd.DataFrame, sector: str) -> pd.DataFrame:
    return from_cells(dc, "bands").filter(like=sector).rename(columns=lambda name: name.split()[1])


def dc_decay(dc: pd.DataFrame) -> Figure:
    figure, axes = panels(1, 2, sharey=True, height=3.9)
    for panel, sector, slope in zip(axes, TERMS, as_published(), strict=False):
        bands = _sector_bands(dc, sector)
        _bands(panel, bands, "Counts, with 95% intervals", BLUE)
        further = ROAD * (bands["miles"] - bands["miles"].iloc[0])
        panel.plot(bands["miles"], slope * further, "--", color=ORANGE, label="The paper's slope")
        panel.set_title(f"{sector} schools")
        panel.secondary_xaxis("top", (lambda x: ROAD * x, lambda x: x / ROAD)).set_xlabel(
            "Road miles"
        )
    axes[0].set_ylabel("Utility, against a school within a mile")
    legend_below(figure, axes[0])
    return figure


def two_cities(dc: pd.DataFrame, sf: pd.DataFrame) -> Figure:
    figure, axes = panels()
    _bands(axes, _sector_bands(dc, "Charter"), "Washington, charters attended", GREEN, "^")
    _bands(axes, _sector_bands(dc, "Public"), "Washington, public schools attended", BLUE)
    _bands(axes, from_cells(sf, "bands"), "San Francisco, public schools ranked first", ORANGE, "s")
    axes.secondary_xaxis("top", (lambda x: ROAD * x, lambda x: x / ROAD)).set_xlabel("Road miles")
    axes.set_ylabel("Utility, against a school within a mile")
    axes.legend()
    return figure


def dc_shares(dc: pd.DataFrame) -> pd.DataFrame:
    trips = from_cells(dc, "trips")
    names = {"schools": "Campuses", "pupils": "Pupils, as counted"}
    names["pupils at Table 8"] = "Pupils, at Table 8's coefficients"
    return (100 * trips[list(names)] / trips[list(names)].sum()).rename(columns=names).T


def numbers(dc: pd.DataFrame, sf: pd.DataFrame) -> dict[str, str]:
    """For the page's prose."""
    trips, slopes = from_cells(dc, "trips"), from_cells(dc, "slopes").iloc[0]
    found = {name: f"{trips[name].sum():,.0f}" for name in ("schools", "pairs", "suppressed")}
    for name, slope in (*slopes[TERMS].items(), ("SF", from_cells(sf, "slopes")["slope"].iloc[0])):
        found[f"{name.lower()}_straight"] = f"{-slope:.2f}"
        found[f"{name.lower()}_road"] = f"{-slope / ROAD:.2f}"
    return found
