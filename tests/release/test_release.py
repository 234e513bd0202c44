"""What release 19bd9a2 offered still stands. The files beside this one were made from it."""

import inspect
import json
import shutil
from importlib import import_module
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from edumarkets.papers.published import published
from edumarkets.paths import shipped_book
from edumarkets.report.sources import SYNTHETIC
from edumarkets.runner.book import Book, Notebook
from edumarkets.runner.cli import main
from edumarkets.runner.execute import Run
from edumarkets.runner.outputs import Outputs, read_record

HERE = Path(__file__).parent
FORMAT_1 = HERE / "format-1"
RELEASED = json.loads((HERE / "offered.json").read_text(encoding="utf-8"))


def find(module, name):
    """What `from module import name` gives, and then each attribute after a dot."""
    first, *attributes = name.split(".")
    thing = getattr(__import__(module, fromlist=[first]), first)
    for attribute in attributes:
        thing = getattr(thing, attribute)
    return thing


def test_exported_names_take_the_released_arguments():
    for name, offered in RELEASED["exported"].items():
        thing = find("edumarkets", name)
        package, _, member = f"edumarkets.{name}".rpartition(".")
        assert member in import_module(package).__all__, name
        if offered:
            signature, places = inspect.signature(thing), offered["positional"].split()
            assert list(signature.parameters)[: len(places)] == places, name
            signature.bind(*places, **dict.fromkeys(offered["keywords"].split()))
            signature.bind(**dict.fromkeys(offered["required"].split()))


def test_commands_keep_their_flags():
    for command, flags in RELEASED["flags"].items():
        today = {flag for option in main.commands[command].params for flag in option.opts}
        assert set(flags.split()) <= today, command


def test_notebooks_keep_their_parameters():
    today = {notebook.name: notebook for notebook in Book(shipped_book()).notebooks}
    for name, parameters in RELEASED["parameters"].items():
        assert set(parameters.split()) <= set(today[name].parameters), name


def test_released_notebooks_find_all_that_they_import_and_call():
    lost = []
    for line in (HERE / "used_by_notebooks.txt").read_text(encoding="utf-8").splitlines()[1:]:
        module, name, *call = line.split()
        try:
            thing = find(module, name)
            if call:
                count, *keywords = call
                inspect.signature(thing).bind_partial(*range(int(count)), **dict.fromkeys(keywords))
        except (ImportError, AttributeError, TypeError) as error:
            lost.append(f"{line}: {error}")
    assert not lost, "\n".join(lost)


@pytest.mark.parametrize("folder", sorted(FORMAT_1.glob("data/*")), ids=lambda folder: folder.name)
def test_a_data_folder_of_format_1_opens_whole(folder):
    dataset = import_module(f"edumarkets.papers.{folder.name}").load("small", 0, str(folder))
    assert dataset.source == SYNTHETIC
    for file in folder.glob("*.csv"):
        written = pd.read_csv(file)
        assert len(dataset[file.stem]) == len(written)
        assert set(written) <= set(dataset[file.stem])


def test_a_run_into_results_of_format_1_keeps_them_whole(tmp_path):
    shutil.copytree(FORMAT_1 / "results", tmp_path / "results")
    notebook = Notebook("chapters/universal_care/new", tmp_path / "universal_care" / "new.md")
    notebook.path.parent.mkdir()
    notebook.path.write_text("# New")
    outputs = Outputs(tmp_path)
    with outputs.drafting():
        outputs.add(Run(notebook, {}, nbformat.v4.new_notebook(), {"new.csv": b"x\n1\n"}, 1.0))
        (outputs.draft / "html").mkdir()
        outputs.publish()
    old, new = (root / "results" / "universal_care" for root in (FORMAT_1, tmp_path))
    assert set(read_record(new)["notebooks"]) == {"overview", "new"}
    assert (new / "new.csv").read_bytes() == b"x\n1\n"
    for name in ("table-2.csv", "table-2.tex"):
        assert (new / name).read_bytes() == (old / name).read_bytes()


def test_an_older_copy_keeps_its_edits_and_borrows_the_numbers_it_lacks(tmp_path, monkeypatch):
    today = published("charter_entry", "text")
    older = today.iloc[:-1].assign(estimate=7.0)
    (folder := tmp_path / "data/published/charter_entry").mkdir(parents=True)
    older.to_csv(folder / "text.csv")
    monkeypatch.setenv("EDUMARKETS_BOOK", str(tmp_path))
    found = published("charter_entry", "text")["estimate"]
    assert found.tolist() == [*older["estimate"], today["estimate"].iloc[-1]]
