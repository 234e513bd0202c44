"""The twin's map: section E.3's markets on Pennsylvania's real ZIP codes."""

import functools

import numpy as np
import pandas as pd
from scipy import special

from edumarkets.spatial import geography
from edumarkets.spatial.distance import miles_between, offset

# The paper gives no borders. These ZIP codes are model-labelled from its markets' names.
ANCHORS = {
    "Abington Hatboro Horsham": "19001 19040 19044",
    "Allentown Bethlehem Easton": "18102 18017 18042",
    "Altoona": "16602",
    "Cannonsburg Peters": "15317",
    "Carlisle": "17013",
    "Central Bucks North Penn": "18901 19446",
    "Chambersburg Shippensburg": "17201 17257",
    "Chester": "19013",
    "Erie": "16508",
    "Freeport Burrell Newkensington": "16229 15068",
    "Greensbrug": "15601",
    "Hanover": "17331",
    "Harrisburg": "17104",
    "Johnstown": "15902",
    "Lancaster": "17602",
    "Laurel Highlands": "15401",
    "Levittown": "19054",
    "Mars Butler Seneca": "16046 16001 16063",
    "Moon Sewickley": "15108 15143",
    "Newcastle": "16101",
    "Norristown": "19401",
    "Penn Trafford Norwin": "15642 15085",
    "Philly Center": "19121 19133 19140 19134",
    "Philly Northeast": "19149 19115",
    "Philly Northwest": "19144 19119",
    "Philly South": "19147 19145 19103",
    "Philly Southwest": "19143 19082",
    "Pitt East": "15217 15206 15221 15219 15235 15207 15201 15222",
    "Pitt North": "15212 15209 15237 15215 15202 15223",
    "Pitt South": "15210 15216 15227 15203 15211 15204 15120",
    "Pottstown Phoenixville": "19464 19460",
    "Reading": "19601",
    "Rochester Aliquippa": "15074 15001",
    "Scranton": "18503",
    "State College": "16801",
    "Stroudsborg Pocono": "18360 18344",
    "Westchester Greatvalley Doringtown": "19380 19355 19335",
    "Wilkes Barre": "18702",
    "York": "17401",
}
PEOPLE_A_BLOCK_GROUP = 1300  # The state's mean.
FARTHEST_MILES = 12.0
# How block groups differ within a ZIP code, in the log odds of a degree and in log income.
DEGREE_SD, INCOME_SD, CORRELATION = 0.5, 0.25, 0.6


@functools.cache
def _zip_codes() -> pd.DataFrame:
    """Each, with the ``market`` of its nearest anchor and the ``miles`` to that."""
    codes = geography.zip_areas("PA").dropna(subset=["median_income", "college_share"])
    codes = codes[codes["under_18"] > 0].set_index("area_id")
    anchors = pd.Series({code: name for name, own in ANCHORS.items() for code in own.split()})
    miles = miles_between(codes, geography.zip_codes().loc[anchors.index])
    codes = codes.assign(market=anchors.to_numpy()[miles.argmin(axis=1)], miles=miles.min(axis=1))
    return codes[codes["miles"] < FARTHEST_MILES].sort_values("miles", kind="stable")


def block_groups(
    target: pd.Series, graduate_shift: float, rng: np.random.Generator
) -> pd.DataFrame:
    """One market's areas. ``status`` is log income, less its mean over the market's children."""
    count, near = int(target["Block groups"]), _zip_codes().query("market == @target.name")
    before = near["population"].cumsum() - near["population"]
    codes = near[before < count * PEOPLE_A_BLOCK_GROUP]
    reached = codes["population"].cumsum() / codes["population"].sum()
    homes = codes.iloc[np.searchsorted(reached, (np.arange(count) + 0.5) / count)]

    east, north = 0.7 * homes["spread"].to_numpy() * rng.normal(size=(2, count))
    lat, lon = offset(homes["lat"].to_numpy(), homes["lon"].to_numpy(), east, north)
    young = homes["under_18_share"].to_numpy() * rng.gamma(4.0, size=count)
    children = rng.multinomial(int(target["Preschoolers"]), young / young.sum())
    degree, income = rng.normal(size=(2, count))
    income = CORRELATION * degree + np.sqrt(1 - CORRELATION**2) * income
    odds = special.logit(homes["college_share"].clip(0.02, 0.9).to_numpy()) + graduate_shift
    status = np.log(homes["median_income"].to_numpy()) + INCOME_SD * income
    return pd.DataFrame(
        {
            "market": target.name,
            "lat": lat.round(5),
            "lon": lon.round(5),
            "preschoolers": children,
            "college_share": special.expit(odds + DEGREE_SD * degree).round(4),
            "sampled": rng.integers(30, 90, count),
            "status": status - np.average(status, weights=children),
        }
    )
