import pandas as pd
import pytest

import edumarkets as em
from edumarkets.spatial import geography


@pytest.mark.parametrize(
    ("text", "state", "code"),
    [
        ("HARRIS", "Texas", "48201"),
        ("Harris County, TX", "48", "48201"),
        ("201", "tx", "48201"),
        ("1001", "AL", "01001"),
        ("Saint Tammany", "LA", "22103"),
        ("Baltimore City", "MD", "24510"),
        ("Baltimore", "MD", "24005"),
        ("Alexandria", "VA", "51510"),
    ],
)
def test_a_county_is_found_however_it_is_written(text, state, code):
    assert geography.find_county(text, geography.find_state(state)) == code


def test_an_unknown_state_gets_the_nearest_name():
    with pytest.raises(em.InputError, match="Did you mean 'Vermont'"):
        geography.find_state("Vermount")


def test_points_fall_in_their_counties():
    points = pd.DataFrame({"lat": [39.95, 29.76, 30.0], "lon": [-75.16, -95.37, -40.0]})
    assert geography.county_at(points).tolist() == ["42101", "48201", None]


def test_the_stand_in_for_vulnerability_ranks_known_places():
    svi = geography.zip_areas("PA").set_index("area_id")["svi"]
    assert svi["19133"] > 0.9 and svi["19035"] < 0.1  # North Philadelphia, and Gladwyne.
