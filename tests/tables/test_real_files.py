"""Agencies' files, as they are published."""

import pandas as pd
import pytest
from pytest import approx

import edumarkets as em

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")


def test_every_delimited_file_loads_whole(shared):
    files = [f for f in shared("real").glob("*/*") if f.name.endswith((".csv", ".gz", ".txt"))]
    assert len(files) > 20
    for file in files:
        table, plain = em.read_table(file), pd.read_csv(file, usecols=[0])
        assert len(table) == len(plain) - ("Audit" in file.name), file.name


def test_stray_quotes_leave_the_columns_in_place(shared):
    table = em.read_table(shared("real/texas/ChildCareSearchResults_2021-12.csv.gz"))
    clean = em.read_table(shared("real/texas/ChildCareSearchResults_2021-12_geocoded.csv.gz"))
    assert table.shape == (13_363, 18)
    assert table["Operation/Caregiver Name"][0] == '"K" Street Learning Center LLC'
    for column in ("Capacity", "County", "Issue Date", "School"):
        assert table[column].equals(clean[column])


def test_texas_providers(shared):
    with pytest.warns(em.DataWarning, match="6 provider"):
        table = em.read_providers(
            shared("real/texas/ChildCareSearchResults_2021-12_geocoded.csv.gz")
        )
    assert len(table) == 13_363 and "rating" not in table and table["lat"].isna().sum() == 6
    empty = em.read_providers(shared("real/texas/HHSC_CCL_Operations_header_only.csv"))
    assert {"provider_id", "name", "lat", "lon", "capacity"} <= set(empty) and empty.empty


def test_pennsylvania_providers(shared):
    file = shared("real/pennsylvania/pa_childcare_points_2026-04.csv.gz")
    table = em.read_providers(file)
    assert len(table) == 7469 and len(table.attrs["without_coordinates"]) == 105
    assert (table["rating"] == 4).sum() == pd.read_csv(file)["star_raw"].str.contains("4").sum()


def test_workbook_header_and_totals(shared):
    file = shared("real/dc/DC_PARCC_Scores_2015-16.xlsx")
    with pytest.raises(em.InputError, match="13 sheets"):
        em.read_table(file)
    for sheet in range(13):
        table = em.read_table(file, sheet=sheet)
        assert len(table) > 0
    assert any("School" in name for name in em.read_table(file, sheet=1))


def test_the_audit_total_is_not_a_school(shared):
    table = em.read_table(shared("real/dc/2014-15_Enrollment_Audit.csv"))
    assert (
        list(table.attrs["set_aside"].values()) == ["a total"]
        and table["Total Enrolled"].max() < 5000
    )


def test_json_tables(shared):
    assert len(em.read_table(shared("real/dc/school_chooser_schools.json"))) == 200
    assert len(em.read_table(shared("real/dc/acs2015_tract_data.json"))) == 179


def test_areas_join_and_vintages_warn(shared):
    folder = shared("real/texas")
    index = folder / "SVI2018_Texas.csv.gz"
    areas = em.read_areas(folder / "CenPop2010_Mean_TR48.txt", index)
    assert areas["area_id"][0] == "48001950100" and areas["svi"].min() == 0
    assert areas["RPL_THEMES"].equals(areas["svi"]) and areas["svi"].notna().mean() > 0.98
    groups = em.read_areas(
        folder / "CenPop2010_Mean_BG48.txt", folder / "Harris_County_2018_bg_acs.csv.gz", index
    )
    assert groups["under_18"].sum() == approx(areas["under_18"].sum(), rel=1e-3)
    assert groups["children"].notna().sum() > 2000
    with pytest.warns(em.DataWarning, match=r"of 6,896 centres did not match.*same Census year"):
        late = em.read_areas(folder / "CenPop2020_Mean_TR48.txt", index)
    assert len(late.attrs["unmatched"][index.name]["centres"]) == late["under_18"].isna().sum()
