"""What holds for every chapter's data folder."""

import pkgutil
import shutil
from importlib import import_module

import pandas as pd
import pytest

import edumarkets as em
from edumarkets import papers
from edumarkets.runner.copies import export_twin


@pytest.fixture(
    scope="module", params=[m.name for m in pkgutil.iter_modules(papers.__path__) if m.ispkg]
)
def exported(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    export_twin(request.param, folder, "small", 0)
    return import_module(f"edumarkets.papers.{request.param}"), folder


def same_tables(loaded, twin):
    assert loaded.tables.keys() == twin.tables.keys()
    for name, table in twin.tables.items():
        pd.testing.assert_frame_equal(loaded[name], table, check_exact=True, obj=name)


def test_an_exported_twin_gives_the_estimators_the_same_tables(exported):
    paper, folder = exported
    loaded = paper.load(data=folder)
    same_tables(loaded, paper.load("small"))
    assert loaded.source == "synthetic data" and not loaded.truth


def test_so_does_a_shuffled_european_copy(exported, tmp_path):
    paper = exported[0]
    for name, table in paper.load("small").tables.items():
        keyed = next(declared.key for declared in paper.SCHEMA if declared.name == name)
        table = table.sample(frac=1, random_state=0) if keyed else table
        options = {"sep": ";", "decimal": ",", "encoding": "utf-16", "index": False}
        options["compression"] = {"method": "gzip", "compresslevel": 1}
        table.rename(columns=str.upper).to_csv(tmp_path / f"{name.title()}.csv.gz", **options)
    (tmp_path / "reading.yml").write_text("all: {decimal: ','}")
    loaded = paper.load(data=tmp_path)
    same_tables(loaded, paper.load("small"))
    assert loaded.source == "your data"


def test_a_missing_column_or_unknown_id_names_file_column_and_row(exported, tmp_path):
    paper, folder = exported
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    table, column = next(
        (t.name, c.name) for t in paper.SCHEMA for c in t.columns if c.refers and not c.optional
    )
    cells = pd.read_csv(folder / f"{table}.csv", dtype=str)
    cells.drop(columns=column).to_csv(tmp_path / f"{table}.csv", index=False)
    with pytest.raises(em.InputError, match=f"{table}.csv has no column '{column}'"):
        paper.load(data=tmp_path)
    cells.loc[2, column] = "nowhere"
    cells.to_csv(tmp_path / f"{table}.csv", index=False)
    with pytest.raises(em.InputError, match=f"{table}.csv, column '{column}', row 4: 'nowhere'"):
        paper.load(data=tmp_path)
