import numpy as np
import pandas as pd
import pytest

from edumarkets import InputError
from edumarkets.matching import assign
from edumarkets.matching.mechanisms import MECHANISMS
from edumarkets.tools.assign import notebook as tool
from edumarkets.tools.assign.notebook import Round, Rules
from edumarkets.tools.assign.notebook_sheets import CHOICES, read_sheets

FAMILIES, NURSERIES = tool.example(150, 6)


def placed(families=FAMILIES, nurseries=NURSERIES, mechanism="kda", **rules):
    return Round(families, nurseries, Rules(**rules)).assign(mechanism).assignment.to_dict()


def files(folder, applications, nurseries):
    (folder / "a.csv").write_text(applications)
    (folder / "n.csv").write_text(nurseries)
    return read_sheets(folder / "a.csv", folder / "n.csv")


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_the_sheets_give_what_mappings_of_points_give(mechanism):
    f = FAMILIES.set_index("family_id")
    points = {
        n.nursery_id: 4 * f["sibling_at"].eq(n.nursery_id).fillna(False).astype(int)
        + f["works"]
        + (f["neighbourhood"] == n.neighbourhood)
        for n in NURSERIES.itertuples()
    }
    lists = dict(zip(f.index, f[CHOICES[:5]].to_numpy(), strict=True))
    seats = NURSERIES.set_index("nursery_id")["seats"]
    expected = assign(lists, points, seats, f["days"], mechanism, seed=5).assignment.to_dict()
    assert placed(mechanism=mechanism, seed=5) == expected


def test_row_order_and_file_format_do_not_matter(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "round.xlsx") as writer:
        FAMILIES.sample(frac=1, random_state=0).to_excel(
            writer, sheet_name="applications", index=False
        )
        NURSERIES[::-1].to_excel(writer, sheet_name="nurseries", index=False)
    assert placed(*read_sheets(book, book)) == placed() == placed(FAMILIES[::-1], NURSERIES[::-1])


@pytest.mark.parametrize(
    "rule",
    [
        {"seed": 1},
        {"quota": 0.5},
        {"points": (0, 0, 9)},
        {"tie_break": "time_left"},
        {"tie_break": "travel_time"},
    ],
)
def test_every_rule_changes_something(rule):
    assert placed(**rule) != placed()


def test_tie_breaks_and_the_quota_pick_the_right_family(tmp_path):
    sheets = files(
        tmp_path,
        "Family,Choice 1,Choice 2,applied,lat,lon,disadvantaged\n"
        "early,Oak,Oak,2024-01-13,50.9,4.7,no\nnear,,Oak,2024-03-13,50.81,4.7,no\n"
        "poor,Oak,,2024-05-13,51.0,4.7,yes\n",
        "Nursery,seats,lat,lon,share disadvantaged\nOak,1,50.8,4.7,0.1\n",
    )
    assert placed(*sheets, tie_break="time_left")["early"] == "Oak"
    assert placed(*sheets, tie_break="travel_time", quota=0.1)["near"] == "Oak"
    assert placed(*sheets, tie_break="travel_time", quota=0.2)["poor"] == "Oak"


def test_the_comparison_and_the_letters():
    admissions = Round(FAMILIES, NURSERIES, Rules())
    table, letters = admissions.compare(), tool.letters(admissions.assign())
    assert not table.loc["overfull nursery-days"].any()
    assert table.at["placed", "kda"] == letters["nursery"].notna().sum()
    assert np.array_equal(letters["reason"].str.count("Nursery"), letters["rank"].fillna(6) - 1)


@pytest.mark.parametrize(
    ("applications", "nurseries", "rules", "message"),
    [
        ("family_id,choice_1\n1,Ash\n", "nursery_id,seats\nOak,1\n", {}, "a.csv.*choice_1"),
        ("family_id,choice_1\n1,Oak\n1,Oak\n", "nursery_id,seats\nOak,1\n", {}, "repeats"),
        ("family_id,choice_1\n1,Oak\n", "nursery_id,Mon\nOak,1\n", {}, "seats_tue"),
        (
            "family_id,choice_1\n1,Oak\n",
            "nursery_id,seats\nOak,1\n",
            {"quota": 0.3},
            "disadvantaged",
        ),
    ],
)
def test_bad_sheets_are_refused(tmp_path, applications, nurseries, rules, message):
    with pytest.raises(InputError, match=message):
        placed(*files(tmp_path, applications, nurseries), **rules)
