"""What every chapter owes a student, read from its notebooks."""

import re
import tomllib
from pathlib import Path

import jupytext
import pytest

from edumarkets.papers.verdicts import NOT_REPRODUCED, verdicts
from edumarkets.report.captions import Caption
from edumarkets.synthesis import TITLES

ROOT = Path(__file__).resolve().parents[2]
LAPTOP_COLUMNS = 80
PLUMBING = re.compile(r"\s*(page\b|show_\w+\(|import |from \S+ import )")

pytestmark = pytest.mark.parametrize("chapter", TITLES)


def cells(chapter, kind, page="*"):
    files = sorted((ROOT / "chapters" / chapter).glob(f"{page}.md"))
    return [cell for file in files for cell in jupytext.read(file).cells if cell.cell_type == kind]


def tagged(cell, *tags):
    return bool(set(tags) & set(cell.metadata.get("tags", ())))


def test_the_method_is_derived(chapter):
    prose = "\n".join(cell.source for cell in cells(chapter, "markdown"))
    assert len(re.findall(r"^\$\$", prose, re.M)) // 2 >= 15


def test_visible_code_is_economics_and_fits_a_laptop(chapter):
    shown = [c for c in cells(chapter, "code") if not tagged(c, "remove-input", "remove-cell")]
    lines = [line for cell in shown for line in cell.source.splitlines() if line.strip()]
    assert [line for line in lines if len(line) > LAPTOP_COLUMNS] == []
    assert sum(bool(PLUMBING.match(line)) for line in lines) <= len(lines) / 5


def test_captions_stay_out_of_the_notebooks_and_figures_have_titles(chapter):
    code = "\n".join(cell.source for cell in cells(chapter, "code"))
    assert not re.findall(r"page\.(?:table|figure|explorer)\(", code)
    entries = tomllib.loads((ROOT / "data/captions" / f"{chapter}.toml").read_text("utf-8"))
    entries.pop("reasons", None)
    assert set(re.findall(r'page\.show\(\s*"([\w-]+)"', code)) <= set(entries)
    for name, entry in entries.items():
        caption = Caption(**entry)
        assert bool(caption.title) == bool(caption.alt), name
        assert caption.title or not name.startswith("figure"), name


def test_five_exercises_with_folded_solutions(chapter):
    assert sum(tagged(cell, "hide-cell") for cell in cells(chapter, "code", "exercises")) >= 5


def test_a_claim_that_is_not_reproduced_has_a_reason(chapter):
    entries = tomllib.loads((ROOT / "data/captions" / f"{chapter}.toml").read_text("utf-8"))
    table = verdicts(chapter)
    assert set(table.index[table["verdict"] == NOT_REPRODUCED]) <= set(entries.get("reasons", {}))
    assert table["seeds"].eq(10).all()
