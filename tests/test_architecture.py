import ast
import doctest
import inspect
import re
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

import edumarkets as em
from edumarkets.numerics import source
from edumarkets.report.captions import words

ROOT = Path(__file__).resolve().parents[1]
LIBRARY = ROOT / "lib" / "edumarkets"
LAYERS = [
    ["errors", "exports", "limits", "moved", "paths", "inference", "numerics", "tables"],
    ["markets", "matching", "treatment", "choice", "spatial"],
    ["report"],
    ["papers"],
    ["synthesis"],
    ["tools"],
    ["runner", "__main__"],
]
LAYER = {name: level for level, names in enumerate(LAYERS) for name in names}
PAPERS = sorted(p.name for p in (LIBRARY / "papers").iterdir() if (p / "__init__.py").exists())
MODULES = [p for p in sorted(LIBRARY.rglob("*.py")) if p != LIBRARY / "__init__.py"]
PEERS = {"pyblp", "statsmodels", "pyfixest", "xlogit", "matching", "access", "lifelines"}
PEERS |= {"pymte"}


@cache
def imports(file):
    return list(_imports(file))


def _imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file}: the cache follows absolute imports only"
            yield from (f"{node.module}.{name.name}".split(".") for name in node.names)
        elif isinstance(node, ast.Import):
            yield from (name.name.split(".") for name in node.names)


def test_imports_point_one_way():
    for file in MODULES:
        own = file.relative_to(LIBRARY).with_suffix("").parts
        for name in imports(file):
            assert name[0] not in PEERS, file
            assert name[0] != "matplotlib" or LAYER[own[0]] >= LAYER["report"], file
            if name[0] == "edumarkets" and name[1] in LAYER:
                assert LAYER[name[1]] <= LAYER[own[0]], (file, name)
                if own[0] == name[1] == "papers" and name[2] in PAPERS:
                    assert name[2] == own[1], (file, name)


def test_the_cache_follows_every_import_that_python_does():
    for file in MODULES:
        own = (name for name in imports(file) if name[0] == "edumarkets")
        files = {source._file(".".join(n)) or source._file(".".join(n[:-1])) for n in own}
        assert set(source._imports(file)) == files, file


@pytest.mark.parametrize("paper", PAPERS)
def test_papers_have_one_shape(paper):
    shape = "schema assumptions twin model policies exhibits recovery"
    assert set(shape.split()) <= {p.stem for p in (LIBRARY / "papers" / paper).iterdir()}
    pages = {p.stem for p in (ROOT / "chapters" / paper).glob("*.md")}
    assert {"overview", "estimation", "policy", "real_data", "scorecard"} <= pages
    text = "".join(p.read_text(encoding="utf-8") for p in (ROOT / "chapters" / paper).glob("*.md"))
    explorers = [name for name, entry in words(paper).items() if "explorer" in entry]
    assert text.count("Show the solution") >= 3 and any(f'"{name}"' in text for name in explorers)


def test_examples_in_docstrings_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tried = 0
    for file in MODULES:
        if ">>>" in file.read_text(encoding="utf-8"):
            name = ".".join(file.relative_to(LIBRARY.parent).with_suffix("").parts)
            result = doctest.testmod(import_module(name))
            assert not result.failed, name
            tried += result.attempted
    assert tried > 30


def exported():
    packages = [em.choice, em.markets, em.matching, em.spatial, em.treatment]
    found = [getattr(package, name) for package in packages for name in package.__all__]
    return [em.read_table, em.read_providers, em.read_areas, *filter(inspect.isfunction, found)]


@pytest.mark.parametrize("function", exported(), ids=lambda function: function.__name__)
def test_every_exported_function_has_an_example_and_corrects_a_misspelt_option(function):
    assert ">>>" in function.__doc__
    names = inspect.signature(function).parameters
    option, given = ("encoding", ["file.csv"]) if "options" in names else (max(names, key=len), [])
    with pytest.raises(em.InputError, match=re.escape(f"Did you mean '{option}'")):
        function(*given, **{option + "x": 1})


def test_environments_follow_the_pinned_versions():
    import tomllib

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = (ROOT / "constraints.txt").read_text().lower().replace("_", "-")
    extras = [name for names in project["optional-dependencies"].values() for name in names]
    for requirement in project["dependencies"] + extras:
        assert f"\n{re.split('[<>=]', requirement)[0].lower()}==" in pins
    assert "constraints.txt" in (ROOT / "environment.yml").read_text()
    assert project["version"] == em.__version__
    assert f"version: {em.__version__}" in (ROOT / "CITATION.cff").read_text()
