"""An edit to a chapter's specification cell reaches its policy tables."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import edumarkets as em
from edumarkets.papers import daycare_matching, universal_care
from edumarkets.papers.specification import specification

ROOT = Path(__file__).resolve().parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::edumarkets.DataWarning")


@pytest.fixture
def edit(tmp_path, monkeypatch):
    for name in ("chapters", "data"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.setenv("EDUMARKETS_BOOK", str(tmp_path))

    def change(chapter, old, new):
        page = tmp_path / "chapters" / chapter / "estimation.md"
        assert old in page.read_text()
        page.write_text(page.read_text().replace(old, new))

    return change


@pytest.mark.parametrize(
    "page", sorted(ROOT.glob("chapters/*/[ps]*[yd].md")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_policy_and_scorecard_read_the_cell(page):
    assert f'specification("{page.parent.name}"' in page.read_text().replace("(\n    ", "(")


def test_universal_care(edit):
    from edumarkets.papers.universal_care import model, policies

    def table():
        children = model.main_sample(universal_care.load("small"))
        return policies.four_policies(children, specification("universal_care", draws=0), 0.9, 0.4)

    before = table()
    edit("universal_care", 'interacted=("minority", "female", "age")', "interacted=()")
    assert (table()["estimate"] != before["estimate"]).all()
    edit("universal_care", "spec = model", "other = model")
    with pytest.raises(em.InputError, match="must set `spec`"):
        table()


def test_daycare_matching(edit):
    from edumarkets.papers.daycare_matching import model

    edit("daycare_matching", "dropped = []", 'dropped = ["sibling"]')
    city = model.city_of(daycare_matching.load("small").tables)
    chosen = model.specifications(city, specification("daycare_matching"))
    assert "sibling" in model.specification(city, "advantaged").terms
    # The policies draw utilities from these tastes alone.
    assert "sibling" not in pd.concat(model.fit(city, chosen).tastes.params)
