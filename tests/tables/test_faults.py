"""Files that once gave a wrong value without a word."""

import json
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

import edumarkets as em
from edumarkets.tables.labels import as_codes
from edumarkets.tables.schema import Column, Table

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text, name="table.csv"):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return name


def sheet(*rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save("book.xlsx")
    return "book.xlsx"


def columns(table):
    return table.astype(object).where(table.notna(), None).to_dict("list")


@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("name", ["book.xlsx", "rows.json"])
def test_a_cell_that_has_a_type_keeps_it(name, decimal):
    rows = [{"share": 1.125, "fee": "12,5"}, {"share": 2.375, "fee": 1.125}]
    sheet(["share", "fee"], *(list(row.values()) for row in rows))
    write(json.dumps(rows), "rows.json")
    table = em.read_table(name, decimal=decimal)
    assert columns(table) == {"share": [1.125, 2.375], "fee": [12.5, 1.125]}


@pytest.mark.parametrize("codes", [["12E3", "120E2", "4071"], ["1e5", "7"], ["1.1", "1.10"]])
def test_ids_stay_text(codes):
    file = write("provider_id,capacity\n" + "".join(f"{code},2e+01\n" for code in codes))
    for read in (em.read_table, em.read_providers):
        assert columns(read(file)) == {"provider_id": codes, "capacity": [20] * len(codes)}


ACS = {
    "download.csv": "GEO_ID,NAME,B01001_003E,B01001_027E,B19013_001E,\n"
    "Geography,Area Name,Estimate!!Male,Estimate!!Female,Estimate!!Median income,\n"
    "0400000US01,Alabama,900,800,50000,\n"
    '1400000US01001020100,One,60,55,"250,000+",\n1400000US01001020200,Two,40,45,(X),\n',
    "summary.dat": "GEO_ID|B01001_E003|B01001_E027|B19013_001E\n"
    "1400000US01001020100|60|55|250000\n1400000US01001020200|40|45|-666666666\n",
    "api.json": '[["B01001_003E","B01001_027E","B19013_001E","state","county","tract"],'
    '["60","55","250000","01","001","020100"],["40","45","-666666666","01","001","020200"]]',
}


@pytest.mark.parametrize("name", ACS)
def test_every_form_of_an_acs_table_joins(name):
    centres = write("GEOID,lat,lon\n01001020100,32,-86\n01001020200,32,-87\n")
    areas = columns(em.read_areas(centres, write(ACS[name], name)))
    assert areas["children"] == [115, 85] and areas["B19013_001E"] == [250_000, None]


def stata(labels, **values):
    pd.DataFrame(values).astype("int8").to_stata("t.dta", write_index=False, value_labels=labels)
    return "t.dta"


def test_stata_columns_keep_their_labels_codes_and_order(tmp_path):
    care = {0: "None", 2: "Part-time", 5: "Full-time"}
    labels = {"care": care, "kind": {1: "Other", 2: "Centre", 3: "Other"}, "age": {44: "44+"}}
    file = stata(labels, care=[5, 0, 2], kind=[1, 2, 3], age=[20, 30, 44])
    table = em.read_table(file)
    assert table["care"].tolist() == ["Full-time", "None", "Part-time"]
    assert table["care"].max() == "Full-time"
    assert columns(table[["kind", "age"]]) == {"kind": [1, 2, 3], "age": [20, 30, 44]}
    travelled = pickle.loads(pickle.dumps(table.merge(table[["age"]])[:2]))
    assert as_codes(travelled["care"]).tolist() == [5, 0]
    assert em.read_table(file, labels=False)["care"].tolist() == [5, 0, 2]
    for kind, values in (("number", [5, 0, 2]), ("text", ["Full-time", "None", "Part-time"])):
        declared = Table("t", "", [Column("care", kind, "")])
        assert declared.read(tmp_path / file)["care"].tolist() == values


@pytest.mark.parametrize("merged", [("A1:A2", "B1:B2", "C1:D1"), ("C1:D1",), ()])
def test_a_header_on_two_rows_is_one_header(merged):
    top = [["id", "name", "Seats"], [None, None, "Infant", "Toddler"]]
    table = em.read_table(sheet(*top, [1, "Oak", 4, 8], [2, "Elm", 5, 9], merged=merged))
    assert list(table) == ["id", "name", "Seats Infant", "Seats Toddler"]
    assert table["Seats Toddler"].tolist() == [8, 9]


def test_a_cell_merged_down_belongs_to_each_row():
    file = sheet(["county", "seats"], ["Ash", 4], [None, 5], ["Elm", 6], merged=["A2:A3"])
    assert em.read_table(file)["county"].tolist() == ["Ash", "Ash", "Elm"]


def test_totals_of_tables_side_by_side_are_not_data():
    rows = [[1, 10, 1, 10], [2, 20, 2, 20], [3, 30, "Total", 30], [4, 5], ["Total", 65]]
    table = em.read_table(sheet(["zip", "seats", "zip later", "seats later"], *rows))
    assert table.sum().tolist() == [10, 65, 3, 30]


def test_a_formula_with_no_result_is_named():
    with pytest.raises(em.InputError, match="'C2' were never calculated"):
        em.read_table(sheet(["a", "b", "capacity"], [4, 8, "=A2+B2"]))


@pytest.mark.parametrize(
    "header",
    ["facility_id,total_capacity", "LICENSE_NUMBER,AUTHORIZED_CAPACITY", "SiteID,MaxSeats"],
)
def test_agencies_own_names_are_found(header):
    table = em.read_providers(write(f"{header},ZIP Code\n501,12,2134\n703,60,19104-1234\n"))
    assert columns(table) == {
        "provider_id": [501, 703],
        "capacity": [12, 60],
        "zip": ["02134", "19104"],
    }


def test_a_column_that_is_not_found_is_reported_with_its_candidates():
    with pytest.warns(em.DataWarning, match="capacity. It may be 'Day cap', 'Night cap'"):
        em.read_providers(write("id,Day cap,Night cap\n1,12,4\n"))


def test_geojson_points_are_read_and_a_far_one_is_named():
    points = [[-77.5, 38.9], [-77.6, 38.8], [-77.4, 38.7], [32.5, -25.8]]
    features = [
        {"properties": {"rating": "Licensed"}, "geometry": {"type": "Point", "coordinates": point}}
        for point in points
    ]
    with pytest.warns(em.DataWarning, match="far from all the others, from row 4"):
        table = em.read_providers(write(json.dumps({"features": features}), "list.geojson"))
    assert table[["lon", "lat"]].to_numpy().tolist() == points and (table["rating"] == 0).all()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "dta", "json", "parquet"])
def test_the_limit_on_rows_holds_in_every_format(monkeypatch, suffix):
    table, file = pd.DataFrame({"a": np.arange(11), "b": 1}), f"t.{suffix}"
    if suffix == "json":
        table.to_json(file, orient="records")
    else:
        getattr(table, "to_" + {"xlsx": "excel", "dta": "stata"}.get(suffix, suffix))(file)
    monkeypatch.setenv("EDUMARKETS_MAX_ROWS", "11")
    assert len(em.read_table(file)) == 11
    monkeypatch.setenv("EDUMARKETS_MAX_ROWS", "10")
    with pytest.raises(em.InputError, match="EDUMARKETS_MAX_ROWS"):
        em.read_table(file)


@pytest.mark.parametrize(
    "text",
    [
        '"id" "fee"\n"1" 7 1.5\n"2" 8 NA\n',
        '"id"\t"fee"\n"1"\t7\t1.5\n"2"\t8\tInf\n',
        "  id   fee\n   7   1.5\n   8     .\n",
        "id,fee\n7,1.5\n8,.a\n",
        "id,fee\n,$\n7,1.5\n8,#DIV/0!\n",
    ],
)
def test_text_as_r_stata_and_spreadsheets_write_it(text):
    assert columns(em.read_table(write(text))[["id", "fee"]]) == {"id": [7, 8], "fee": [1.5, None]}


@pytest.mark.parametrize("terms", ["born", "I(care**2) + born", "C(born)"])
def test_estimators_get_a_stata_files_codes(terms):
    rng = np.random.default_rng(0)
    plain = pd.DataFrame({"z": rng.integers(4, size=900), "born": rng.integers(44, 59, 900)})
    plain["care"] = rng.choice([0, 2, 5], 900)
    plain["d"] = (plain["z"] + rng.normal(size=900) > 1.5).astype(int)
    plain["y"] = (rng.random(900) < 0.3 + 0.2 * plain["d"]).astype(int)
    labels = {"d": {0: "Home", 1: "Day care"}, "y": {0: "Without work", 1: "At work"}}
    labels["born"] = {year: f"Born in 19{year}" for year in range(44, 59)}
    labels["care"] = {0: "None", 2: "Part-time", 5: "Full-time"}
    table = em.read_table(stata(labels, **plain))
    ours, right = (
        em.treatment.mte(data, f"y ~ {terms}", f"d ~ z + {terms}").effects
        for data in (table, plain)
    )
    pd.testing.assert_frame_equal(ours, right)
