"""One small table, as people and their programs save it."""

import gzip

import numpy as np
import pandas as pd
import pytest

import edumarkets as em
from edumarkets.tables.schema import Column, Table

pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")

CLEAN = pd.DataFrame(
    {
        "provider_id": ["007", "012", "A-3"],
        "name": ["Crèche; Zoë", "Total", 'The "K", Ltd'],
        "lat": [40.125, 40.25, 39.5],
        "lon": [-75.25, -75.5, -76.125],
        "capacity": [1200.0, 12.0, np.nan],
        "rating": [4, 0, 2],
    }
)


def text(encoding="utf-8", before="", after="", frame=CLEAN, **options):
    return lambda path: path.write_bytes(
        (before + frame.to_csv(index=False, **options) + after).encode(encoding)
    )


def workbook(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([["Providers, 2024"]]).to_excel(book, header=False, index=False)
        CLEAN.to_excel(book, startrow=2, startcol=1, index=False)


FORMS = {
    "plain.csv": text(),
    "tabs.tsv": text(sep="\t"),
    "bars.txt": text(sep="|"),
    "mark.csv": text("utf-8-sig", lineterminator="\r\n"),
    "mac.csv": text(lineterminator="\r"),
    "unicode.txt": text("utf-16", sep="\t"),
    "western.csv": text("cp1252"),
    "german.csv": text(sep=";", decimal=","),
    "hinted.csv": text(before="sep=;\n", sep=";"),
    "quoted.csv": text(quoting=1),
    "titled.csv": text(before="Providers, 2024\n\n", after="\nSource: the state\n"),
    "units.csv": lambda path: path.write_text(
        CLEAN.to_csv(index=False).replace("\n", "\n-,-,(degrees),(degrees),[seats],-\n", 1), "utf-8"
    ),
    "totalled.csv": text(after=",,,,,\nTotal,,,,1212,\n"),
    "headers.csv": text(frame=CLEAN.rename(columns=lambda c: f" {c.upper().replace('_', ' ')} ")),
    "thousands.csv": text(frame=CLEAN.assign(capacity=["1,200", "12", "-999"])),
    "stars.csv": text(frame=CLEAN.assign(rating=["STAR 4– ACC\u00a0", "No STAR Level", "2 stars"])),
    "packed.csv.gz": lambda path: CLEAN.to_csv(path, index=False),
    "book.xlsx": workbook,
    "stata.dta": lambda path: CLEAN.to_stata(path, write_index=False, version=118),
    "arrow.parquet": CLEAN.to_parquet,
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_providers(tmp_path, name):
    FORMS[name](tmp_path / name)
    before = (tmp_path / name).read_bytes()
    pd.testing.assert_frame_equal(em.read_providers(tmp_path / name), CLEAN, check_dtype=False)
    assert (tmp_path / name).read_bytes() == before


def column(tmp_path, kind, cells, **options):
    file = tmp_path / "table.csv"
    file.write_text("id;value\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells)))
    return Table("table", "", [Column("value", kind, "it")]).read(file, **options)["value"].tolist()


@pytest.mark.parametrize(
    ("kind", "cells"),
    [
        ("number", ["1234,5", "1.234,5", "1 234,50", "€ 1.234,50"]),
        ("number", ["1234.5", "1,234.5", "$1,234.50", "1'234.5", "1.2345e3"]),
        ("flag", ["yes", "Y", "TRUE", "1", "1.0", "1,0", " ja "]),
        ("id", ["7", "7.0", "7,0"]),
        ("date", ["2024-03-25", "25/03/2024", "25.3.2024", "25 March 2024", "Mar 25, 2024"]),
        ("weekdays", ["Mon-Wed", "Monday, Tuesday, Wednesday", "mo tu we", "Wed/Mon/Tue"]),
        ("rating", ["3", "3,0", "STAR 3", "3-star", "Three Star", "***"]),
    ],
)
def test_spellings_of_one_value_agree(tmp_path, kind, cells):
    assert len(set(column(tmp_path, kind, cells))) == 1


@pytest.mark.parametrize(
    ("kind", "cells", "option", "value"),
    [
        ("number", ["1.234", "2.500"], {"decimal": ","}, 1234),
        ("date", ["01/02/2024", "03/04/2024"], {"dayfirst": True}, pd.Timestamp("2024-02-01")),
    ],
)
def test_an_ambiguous_value_names_the_option_that_settles_it(tmp_path, kind, cells, option, value):
    with pytest.raises(em.InputError, match=f"column 'value', row 2.*Pass {next(iter(option))}="):
        column(tmp_path, kind, cells)
    assert column(tmp_path, kind, cells, **option)[0] == value
    (tmp_path / "reading.yml").write_text(f"all: {option}")
    assert column(tmp_path, kind, cells)[0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"1,2\n3,4\n", "Add a header row"),
        (b'id,name\n1,"open\n', "never closes"),
        (b"\x80\x04\x95\x02\x00\x00\x00K\x01.", "not a table"),
        (b"PK\x03\x04broken", "damaged"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-6], "Cannot read"),
        (b"id,capacity\n1,12\n2,twelve\n", "column 'capacity', row 3: 'twelve' is not a number"),
        (b"id,capacity\n7,12\n7.0,3\n", "row 3.*an earlier row has"),
        (b"id,capacity\n4.2101E+10,1\n", "spreadsheet has rounded"),
        (b"id,lat,lon\n1,-95.3,29.7\n2,-95.4,29.8\n", "swapped"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, content, message):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(em.InputError, match=f"bad.csv.*{message}|{message}.*bad.csv"):
        em.read_providers(tmp_path / "bad.csv")


def test_a_workbook_with_several_sheets_needs_one_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CLEAN.to_excel(book, sheet_name="Old", index=False)
        CLEAN[:1].to_excel(book, sheet_name="New", index=False)
    with pytest.raises(em.InputError, match="2 sheets"):
        em.read_table(tmp_path / "book.xlsx")
    assert len(em.read_table(tmp_path / "book.xlsx", sheet="New")) == 1


def test_census_ids_regain_their_zero_and_join(tmp_path):
    (tmp_path / "centres.csv").write_text("GEOID,lat,lon\n01001020100,32,-86\n01001020200,32,-87\n")
    (tmp_path / "svi.csv").write_text("FIPS,RPL_THEMES\n1001020200,0.75\n1001020100,-999\n")
    areas = em.read_areas(tmp_path / "centres.csv", tmp_path / "svi.csv").set_index("area_id")
    assert areas["svi"].dropna().to_dict() == {"01001020200": 0.75}


@pytest.mark.parametrize(("limit", "name"), [("ROWS", "t.csv"), ("BYTES", "t.csv.gz")])
def test_a_limit_says_how_to_raise_it(tmp_path, monkeypatch, limit, name):
    pd.DataFrame({"a": [0] * 5000, "b": 0}).to_csv(tmp_path / name, index=False)
    monkeypatch.setenv(f"EDUMARKETS_MAX_{limit}", "1000")
    with pytest.raises(em.InputError, match=f"EDUMARKETS_MAX_{limit}"):
        em.read_table(tmp_path / name)


@pytest.mark.parametrize("mark", [",", ".", "\u00a0"])
def test_ids_with_thousands_marks_keep_their_value(tmp_path, mark):
    assert column(tmp_path, "id", ["1", f"1{mark}000", f"2{mark}500"]) == [1, 1000, 2500]
