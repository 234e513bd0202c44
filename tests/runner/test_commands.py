"""The command line, on a book of two small notebooks."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from edumarkets.paths import shipped_book
from edumarkets.runner import build, outputs, site
from edumarkets.runner.cli import main

HEADER = """---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {display_name: Python 3, language: python, name: python3}
---
"""
FIRST = """
# First

See [the second](second.md).

```{code-cell} ipython3
:tags: [parameters]

size = "paper"  # The size {paper, small}
share = 0.5  # A share {0..1}
weights = [1.0]  # Some weights
file = ""  # A table {file}
```

```{code-cell} ipython3
import time

import pandas as pd

import edumarkets as em
from edumarkets.report.page import Page

page = Page("synthetic data")
page.table("table-1", em.read_table(file) if file else pd.DataFrame({"x": [share]}), "A table.")
page.glue("inverse", 1 / share)
page.glue("clock", str(time.time()))
time.sleep(100 * (size == "small"))
```

The inverse is {glue:text}`inverse`, at {glue:text}`clock`.
"""
ODD = ["<script>alert(1)</script>", "{ref}`nowhere`", "$5 or $6", r"\input{x} 50%", "=1+1", "**a**"]


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def snapshot(out):
    files = [f for part in outputs.PARTS for f in (out / part).rglob("*") if f.is_file()]
    return {f.relative_to(out): f.read_bytes() for f in files}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    root = tmp_path_factory.mktemp("book")
    for folder in ("book/_static", "chapters/toy", "data/published"):
        (root / folder).mkdir(parents=True)
    shutil.copy(shipped_book() / "_config.yml", root)
    (root / "book/index.md").write_text("# Toy\n\n[First](../chapters/toy/first.md)\n")
    (root / "chapters/toy/first.md").write_text(HEADER + FIRST)
    (root / "chapters/toy/second.md").write_text(HEADER + "\n# Second\n")
    files = "".join(f"      - file: chapters/toy/{name}\n" for name in ("first", "second"))
    toc = f"format: jb-book\nroot: book/index\nparts:\n  - caption: All\n    chapters:\n{files}"
    (root / "_toc.yml").write_text(toc)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        done = command("run", "toy/first", "-p", "share", "0.25", "-p", "weights", "1,2")
        assert done.exit_code == 0, done.output
    return root


@pytest.fixture
def book(built, tmp_path, monkeypatch):
    shutil.copytree(built, tmp_path / "copy")
    monkeypatch.chdir(tmp_path / "copy")
    return tmp_path / "copy"


@pytest.fixture
def no_site(monkeypatch):
    monkeypatch.setattr(build, "build_site", lambda book, executed, stage, html: html.mkdir())


def test_a_run_writes_pages_results_and_a_record(book):
    results = book / "_build/results/toy"
    assert pd.read_csv(results / "table-1.csv").values.tolist() == [[0.25, "synthetic data"]]
    assert "synthetic data" in (results / "table-1.tex").read_text()
    record = json.loads((results / "run.json").read_text())
    assert record["format_version"] == 1 and record["parameters"]["weights"] == [1.0, 2.0]
    assert ">4</span>" in (book / "_build/html/chapters/toy/first.html").read_text()
    assert "has not been run" in (book / "_build/html/chapters/toy/second.html").read_text()
    assert "share = 0.5" in command("list").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("toy -p shar 1", "Did you mean 'share'"),
        ("toy -p share 2", "share must be a number from 0 to 1"),
        ("toy -p share nan", "share must be a number"),
        ("toy -p size smal", "Did you mean 'small'"),
        ("toy -p weights 1,a", "weights must be a number"),
        ("toy -p file absent.csv", "there is no file absent.csv"),
        ("toi", "Did you mean 'toy'"),
        ("toy/frist", "Did you mean 'toy/first'"),
        ("toy/first -p share 0", "toy/first, code cell 2: ZeroDivisionError"),
        ("toy/first -p file bad.csv", "bad.csv, row 3: 3 cells under 2 headers"),
    ],
)
def test_a_mistake_gets_one_message_and_loses_nothing(book, arguments, message):
    (book / "bad.csv").write_text("a,b\n1,2\n1,2,3\n")
    before, done = snapshot(book / "_build"), command("run", *arguments.split())
    assert done.exit_code == 1 and message in done.output and "Traceback" not in done.output
    assert "Traceback" in (book / "_build/edumarkets.log").read_text()
    assert snapshot(book / "_build") == before


def test_prose_edits_rerun_nothing_and_readers_files_survive(book, no_site):
    def clock():
        notebook = json.loads((book / "_build/notebooks/toy/first.ipynb").read_text())
        return notebook["cells"][-2]["outputs"][-1]["data"], "".join(
            notebook["cells"][-1]["source"]
        )

    before, notes = clock(), book / "_build/results/toy/notes.txt"
    notes.write_text("mine")
    (book / "params.yml").write_text("share: 0.25\nweights: [1, 2]\n")
    (book / "chapters/toy/first.md").write_text(
        HEADER + FIRST.replace("The inverse", "Its inverse")
    )
    assert command("run", "toy/first", "-f", "params.yml").exit_code == 0
    assert clock()[0] == before[0] and "Its inverse" in clock()[1] and notes.read_text() == "mine"


def test_an_edited_data_file_is_read_again_and_text_stays_text(book):
    for names in (["plain"] * len(ODD), ODD):
        pd.DataFrame({"name <b>": names, "seats": range(len(ODD))}).to_csv("mine.csv", index=False)
        assert command("run", "toy/first", "-p", "file", "mine.csv").exit_code == 0
    page = (book / "_build/html/chapters/toy/first.html").read_text()
    assert "&lt;script&gt;alert(1)" in page and "name &lt;b&gt;" in page and str(book) not in page
    assert all(name in page for name in ODD[1:])
    assert "'=1+1" in (book / "_build/results/toy/table-1.csv").read_text()
    latex = (book / "_build/results/toy/table-1.tex").read_text()
    assert r"\textbackslash{}input\{x\} 50\%" in latex and r"\$5 or \$6" in latex


def test_a_full_disk_leaves_earlier_results(book, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(build, "build_site", full)
    before, done = snapshot(book / "_build"), command("run", "toy/second")
    assert "The disk is full" in done.output and snapshot(book / "_build") == before


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_leaves_earlier_results_and_the_next_one_works(book, no_site, how):
    before = snapshot(book / "_build")
    slow = [sys.executable, "-m", "edumarkets", "run", "toy/first", "-p", "size", "small"]
    with subprocess.Popen(slow, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as process:
        for _ in range(900):
            if any(book.glob("_build/.edumarkets/work/runs/toy/first/results/table-1.csv")):
                break
            time.sleep(0.1)
        process.send_signal(how)
        assert process.wait(60) != 0
    assert snapshot(book / "_build") == before
    assert command("run", "toy/second").exit_code == 0
    assert (book / "_build/results/toy/table-1.csv").read_bytes() in before.values()


def test_a_kill_between_two_renames_is_finished_by_the_next_run(book, no_site):
    work = outputs.Outputs(book / "_build").work
    (work / "draft").mkdir(parents=True)
    (book / "_build/results").rename(work / "draft/results")
    (work / "ready").touch()
    assert command("run", "toy/second").exit_code == 0
    assert (book / "_build/results/toy/table-1.csv").exists()


def test_two_runs_at_once_both_land(book):
    start = [sys.executable, "-m", "edumarkets", "run"]
    runs = [
        subprocess.Popen([*start, f"toy/{name}", "--out", "new"]) for name in ("first", "second")
    ]
    assert [run.wait() for run in runs] == [0, 0]
    record = json.loads((book / "new/results/toy/run.json").read_text())
    assert set(record["notebooks"]) == {"first", "second"}


def test_a_reader_that_stops_early_is_no_error_to_report(book):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "edumarkets", "list"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""


def test_a_file_in_the_way_is_not_replaced(book, no_site):
    mine = Path("other/results/toy/run.json")
    mine.parent.mkdir(parents=True)
    mine.write_text("{}")
    done = command("run", "toy/second", "--out", "other")
    assert "was not written by edumarkets" in done.output and mine.read_text() == "{}"


@pytest.mark.parametrize(
    ("start", "file"),
    [
        (["init"], "chapters/site_planning/policy.ipynb"),
        (["export", "universal_care", "--size", "small"], "supply.csv"),
    ],
)
def test_init_and_export_never_overwrite_an_edit(tmp_path, start, file):
    assert [command(*start, tmp_path).exit_code for _ in range(2)] == [0, 0]
    (tmp_path / file).write_text("edited")
    done = command(*start, tmp_path)
    assert done.exit_code == 1 and "Nothing was overwritten" in done.output
    assert (tmp_path / file).read_text() == "edited" and not any(tmp_path.glob(".draft*"))


@pytest.mark.parametrize("cap", ["RLIMIT_DATA", "RLIMIT_AS"])
def test_limits_follow_a_cap_on_memory(cap):
    code = (
        "import resource, numpy as np, pandas as pd, edumarkets as em; em.spatial\n"
        f"resource.setrlimit(resource.{cap}, (2 * 10**9,) * 2)\n"
        "places = pd.DataFrame({'lat': 40 + np.random.rand(18_000) / 50, 'lon': -75.0})\n"
        "em.spatial.choice_sets(places, places)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "2.0 GB of memory" in done.stderr and "EDUMARKETS_MAX_PAIRS" in done.stderr


def test_a_file_that_a_cell_names_is_read_again(book, no_site):
    edited = FIRST.replace('pd.DataFrame({"x": [share]})', "pd.read_csv(path)")
    (book / "chapters/toy/first.md").write_text(
        HEADER + edited.replace("import time", "import time\npath = 'x.csv'")
    )
    for value in (1, 2):
        (book / "chapters/toy/x.csv").write_text(f"x\n{value}\n")
        assert command("run", "toy/first").exit_code == 0
        assert pd.read_csv("_build/results/toy/table-1.csv")["x"].tolist() == [value]


def test_copies_and_scratch_notebooks_lose_nothing_and_share_the_cores(book, monkeypatch):
    monkeypatch.setenv("EDUMARKETS_WORKERS", "2")
    copy = FIRST.replace("[share]", "[int(__import__('os').environ['EDUMARKETS_WORKERS'])]")
    (book / "chapters/toy/first-Copy1.md").write_text(HEADER + copy)
    empty = {"cells": [], "metadata": {}, "nbformat": 4, "nbformat_minor": 5}
    (book / "chapters/toy/Untitled.ipynb").write_text(json.dumps(empty))
    (book / "chapters/toy/Untitled1.ipynb").touch()
    done = command("run", "toy", "-p", "share", "0.25", "-p", "weights", "1,2")
    assert done.exit_code == 0 and "Untitled has no heading" in done.output, done.output
    for name, value in {"table-1": 0.25, "first-Copy1.table-1": 1}.items():
        assert pd.read_csv(f"_build/results/toy/{name}.csv")["x"].tolist() == [value]


def test_results_are_delivered_when_the_site_fails(book, monkeypatch):
    def broken(_):
        raise site.CommandError("The site did not build.", "")

    monkeypatch.setattr(site, "_sphinx", broken)
    done = command("run", "toy/first", "-p", "share", "0.75")
    assert done.exit_code == 1 and "results are in" in done.output
    assert pd.read_csv("_build/results/toy/table-1.csv")["x"].tolist() == [0.75]
    assert (book / "_build/html/chapters/toy/first.html").exists()


@pytest.mark.parametrize("folder", ["\\\\server\\home\\ana\\", "C:\\Users\\ana\\", "/home/ana/"])
def test_pages_show_a_file_by_its_name_alone(folder):
    assert site._without_folders([folder + "niños.csv"]) == ["…/niños.csv"]


def test_output_survives_a_narrow_code_page(book):
    (book / "chapters/toy/second.md").write_text(HEADER + "\n# Second τ\n", encoding="utf-8")
    settings = os.environ | {"PYTHONIOENCODING": "cp1252"}
    listing = subprocess.check_output([sys.executable, "-m", "edumarkets", "list"], env=settings)
    assert b"Second" in listing
