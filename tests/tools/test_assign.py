"""`edumarkets assign`, used as a clerk would."""

import hashlib
from itertools import combinations

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

from edumarkets.runner.cli import main
from edumarkets.tools.assign import Round, Rules
from edumarkets.tools.assign.audit import CHILD, PROMISES, audit
from edumarkets.tools.assign.files import frames_as_sheets
from edumarkets.tools.assign.office import read_office

OAK = "nursery,seats\nOak,1\n"


def run(folder, applications, nurseries=OAK, rules="", out="out"):
    for name, text in {"a.csv": applications, "n.csv": nurseries, "r.yml": rules}.items():
        (folder / name).write_text(text)
    files = [folder / "a.csv", folder / "n.csv", "--rules", folder / "r.yml", "--out", folder / out]
    done = CliRunner().invoke(main, ["assign", *map(str, files)])
    assert done.exit_code == 0, done.output
    return pd.read_csv(folder / out / "assignment.csv", dtype=str).fillna("-"), done.output


@pytest.mark.parametrize(
    ("applications", "nurseries", "rules", "expected"),
    [
        ("id,choice 1,ticket\nA,oak,2\nB,Oak,1\n",
         "nursery,Capacity,Free seats\nOak,9,1\n", "", "- Oak"),
        ("id,choice 1,ticket,Sibling\nA,Oak,1,\nB,Oak,2,Oak\n", OAK, "", "- Oak"),
        ("id,choice 1,days\nA,Oak,ma-di-do\nB,Oak,Wed am\nC,Oak,wo nm\n", OAK, "", "Oak Oak Oak"),
        ("id,child,choice 1,choice 2\nP,L,Oak,Elm\nP,M,Oak,Elm\n", OAK + "Elm,2\n", "", "Elm Elm"),
        ("id,current,choice 1\nA,Elm,Oak\nB,,Elm\n", OAK + "Elm,0\n", "", "Oak Elm"),
        ("id,nursery,rank,priority\nA,Oak,1,2\nA,7,2,1\nB,Oak,1,1\n", OAK + "7,1\n", "", "7 Oak"),
        ("id,choice 1,ticket,Alone\nA,Oak,1,\nB,Oak,2,x\n", OAK, "points: {Alone: 2}", "- Oak"),
        ("id,choice 1,ticket,Pay\nA,Oak,1,5\nB,Oak,2,3\n", OAK, "tie_breaks: [Pay]", "- Oak"),
        ("id,choice 1,ticket,Poor\nA,Oak,1,\nB,Oak,2,\nC,Oak,3,x\nD,Oak,4,x\n",
         "nursery,seats\nOak,2\n", "reserves: {Poor: 50%}", "Oak - Oak -"),
        ("id,choice 1,born,start\nA,Oak,2025-03-02,2026-09\nB,Oak,2025-03-01,2026-09\n",
         "nursery,age group,seats\nOak,baby,0\nOak,big,2\n",
         "rooms: {baby: [0, 18], big: [18, 36]}", "- Oak"),
        ("id,choice 1,ticket,start\nA,Oak,1,Sep 2026\nB,Oak,2,Sep 2026\nC,Oak,3,Dec 2026\n",
         "nursery,free from,seats\nOak,2026-09,1\nOak,2026-12,1\n", "", "Oak - Oak"),
        ("id,choice 1,ticket,days\nA,Oak,1,Mon\nB,Oak,2,Mon Tue\nC,Oak,3,Tue\n",
         OAK, "fill_empty_seats: true", "Oak - Oak"),
    ],
)  # fmt: skip
def test_each_rule_picks_the_right_child(tmp_path, applications, nurseries, rules, expected):
    assert " ".join(run(tmp_path, applications, nurseries, rules)[0]["nursery"]) == expected


def test_outputs_keep_ids_and_text_and_the_report_names_nobody(tmp_path):
    applications = "id,choice 1,Pet\n=Zed(),101,cat\n007,101,dog\n"
    offers, said = run(tmp_path, applications, "nursery,Capacity\n101,1\n")
    assert "not used: Pet" in said and "took 'Capacity' to be free seats" in said
    assert set(offers["nursery"]) == {"101", "-"}
    digits = "".join(filter(str.isdigit, hashlib.sha256(b"0:7").hexdigest()))
    assert int(offers["ticket"][0]) == int(digits[:12])
    cells = openpyxl.load_workbook(tmp_path / "out" / "results.xlsx")["Offers"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [("007", "s"), ("=Zed()", "s")]
    assert "Zed" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_second_round_moves_the_waiting_list_and_withdraws_no_offer(tmp_path):
    first, seats = "id,choice 1,ticket\nA,Oak,2\nB,Oak,3\nC,Oak,4\n", "nursery,seats\nOak,2\n"
    run(tmp_path, first, seats, out="one")
    book = openpyxl.load_workbook(tmp_path / "one" / "results.xlsx")
    book["Offers"]["E2"], book["Offers"]["E3"] = "declined", "accepted"
    book.save(tmp_path / "answers.xlsx")
    late, rules = first + "D,Oak,0\nE,Oak,1\n", "tables: {previous: answers.xlsx}\n"
    assert " ".join(run(tmp_path, late, seats, rules)[0]["nursery"]) == "- Oak - Oak -"
    rules += "late_applications: last"
    assert " ".join(run(tmp_path, late, seats, rules)[0]["nursery"]) == "- Oak Oak - -"


@pytest.mark.parametrize("seed", range(3))
def test_no_late_application_costs_a_family_the_offer_that_it_accepted(tmp_path, seed):
    rng, seats = np.random.default_rng(seed), "nursery,seats\nX,2\nY,2\nZ,2\n"
    lists = rng.permuted(np.tile(list("XYZ"), (12, 1)), axis=1).tolist()
    rows = [f"F{n},{','.join(own)},{12 - n}\n" for n, own in enumerate(lists)]
    header = "id,choice 1,choice 2,choice 3,ticket\n"
    before = run(tmp_path, header + "".join(rows[:8]), seats, out="one")[0]
    rules = "tables: {previous: one/results.xlsx}\n"
    after = run(tmp_path, header + "".join(rows), seats, rules)[0].set_index(before.columns[0])
    for family, offer in before.set_index(before.columns[0])["nursery"].items():
        own = [*lists[int(family[1:])], "-"]
        assert own.index(after.at[family, "nursery"]) <= own.index(offer)
    assert after["nursery"].value_counts()[list("XYZ")].tolist() == [2, 2, 2]


def office_with(rules, seed):
    rng, count = np.random.default_rng(seed), 14
    lists = rng.permuted(np.tile(list("XYZ"), (count, 1)), axis=1)
    children = pd.DataFrame(lists, columns=["choice_1", "choice_2", "choice_3"])
    children = children.assign(family_id=range(count), poor=rng.integers(0, 2, count))
    places, options = pd.DataFrame({"nursery": list("XYZ")}), {}
    if "siblings" in rules:
        children["household"] = [1, 1, 2, 2, 3, 3, 3, *range(4, 11)]
    if "current" in rules:
        children["current"] = rng.permutation([*"XXYZ", *[""] * (count - 4)])
    if "reserves" in rules:
        options["reserves"] = {"poor": "50%"}
    if "days" in rules:
        children["days"] = rng.choice(["Mon", "Mon Tue am", "Tue"], count)
    if "rooms" in rules:
        children["room"] = rng.choice(["baby", "big"], count)
        places = places.merge(pd.DataFrame({"room": ["baby", "big"]}), how="cross")
    if "months" in rules:
        children["start"] = rng.choice(["2026-09", "2026-12"], count)
        places = places.merge(pd.DataFrame({"free from": ["2026-09", "2026-12"]}), how="cross")
    places["seats"] = rng.integers(0, 1 + 15 // len(places), len(places))
    chosen = Rules(**options)
    frames = {"applications": children, "nurseries": places}
    return read_office(frames_as_sheets(frames, chosen), chosen)


RULES = ["siblings", "current", "reserves", "days", "rooms", "months"]


@pytest.mark.parametrize("rules", list(combinations(RULES, 2)), ids="+".join)
def test_each_pair_of_rules_passes_the_independent_audit(rules):
    for seed in range(3):
        verdict = Round.of(office_with(rules, seed)).verdict
        assert not any(verdict.broken.values())
        assert "days" in rules or CHILD not in set(verdict.exceptions["exception"])


def test_the_audit_catches_a_wrong_assignment():
    office = office_with(["siblings", "current"], 0)
    offers = Round.of(office).results.offers
    wrong = {
        "seats": offers.assign(nursery="X"),
        "held": offers.assign(nursery=None),
        "choices": offers.assign(nursery="Q"),
        "tickets": offers.assign(ticket=1),
        "siblings": offers.assign(nursery=list("XY" * 7)),
        "rows": offers[1:],
    }
    for promise, table in wrong.items():
        assert audit(office, table).broken[PROMISES[promise]], promise
