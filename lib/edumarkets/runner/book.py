"""A book on disk: its table of contents and its notebooks."""

import functools
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jupytext

from edumarkets.errors import InputError, one_of
from edumarkets.runner.parameters import Parameter, read_parameters
from edumarkets.tables.options import read_yaml

# A notebook with this parameter reports on the others' results, so it runs after them, every time.
RESULTS = "results"


@dataclass(frozen=True)
class Notebook:
    """``page`` is its place in the book, such as ``chapters/site_planning/policy``.

    One that is not ``listed`` in the contents is the reader's own, and may be mere scratch.
    """

    page: str
    path: Path
    listed: bool = True

    @property
    def chapter(self) -> str:
        return self.path.parent.name

    @property
    def name(self) -> str:
        return f"{self.chapter}/{self.path.stem}"

    @functools.cached_property
    def content(self) -> Any:
        try:
            return jupytext.read(self.path)
        except Exception as error:  # jupytext, YAML and JSON each have their own.
            raise InputError(f"Cannot read the notebook {self.path}: {error}") from error

    @property
    def heading(self) -> str:
        prose = "\n".join(c.source for c in self.content.cells if c.cell_type == "markdown")
        found = re.search(r"^# (.*)", prose, re.M)
        return found[1] if found else ""

    @property
    def title(self) -> str:
        return self.heading or self.name

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        cells = [c.source for c in self.content.cells if "parameters" in c.metadata.get("tags", ())]
        return read_parameters(cells[0] if cells else "", self.name)

    @property
    def is_summary(self) -> bool:
        return RESULTS in self.parameters


@dataclass(frozen=True)
class Book:
    root: Path

    @functools.cached_property
    def contents(self) -> list[str]:
        """The pages that the table of contents lists, in order."""
        return list(_pages(read_yaml(self.root / "_toc.yml")))

    @functools.cached_property
    def notebooks(self) -> list[Notebook]:
        """In the book's order. One that a reader has added, and not listed, comes last."""
        found: dict[str, Notebook] = {}
        for path in sorted([*self.root.glob("chapters/*/*"), *self.root.glob("book/*")]):
            if _is_notebook(path):
                page = path.relative_to(self.root).with_suffix("").as_posix()
                if page in found:
                    raise InputError(f"{page} exists as both .md and .ipynb. Keep one of them.")
                notebook = Notebook(page, path, listed=page in self.contents)
                if notebook.listed or _is_readable(notebook):
                    found[page] = notebook
        order = [page for page in self.contents if page in found]
        return [found[page] for page in dict.fromkeys([*order, *found])]

    def select(self, target: str) -> list[Notebook]:
        """The notebooks that ``CHAPTER`` or ``CHAPTER/NOTEBOOK`` names."""
        target = re.sub(r"^chapters/|\.(md|ipynb)$|/$", "", target)
        chapter, _, single = target.partition("/")
        one_of("chapter", chapter, dict.fromkeys(notebook.chapter for notebook in self.notebooks))
        chosen = {nb.name: nb for nb in self.notebooks if nb.chapter == chapter}
        return [chosen[one_of("notebook", target, chosen)]] if single else list(chosen.values())


def _pages(entry: Any) -> Iterator[str]:
    if isinstance(entry, dict):
        for key in entry.keys() & {"root", "file"}:
            yield re.sub(r"\.(md|ipynb)$", "", str(entry[key]))
    if isinstance(entry, dict | list):
        for part in entry.values() if isinstance(entry, dict) else entry:
            yield from _pages(part)


def _is_readable(notebook: Notebook) -> bool:
    try:
        return notebook.content is not None
    except InputError:
        print(f"Note: {notebook.path.name} is no valid notebook, and is left out.", file=sys.stderr)
        return False


def _is_notebook(path: Path) -> bool:
    if path.suffix == ".md":
        return "\nkernelspec:" in path.read_text(encoding="utf-8")[:600]
    return path.suffix == ".ipynb"


def assign_parameters(
    notebooks: list[Notebook], given: Mapping[str, Any]
) -> dict[Notebook, dict[str, Any]]:
    """Each notebook's share of the given values. A name that none of them takes is an error."""
    known = dict.fromkeys(name for notebook in notebooks for name in notebook.parameters)
    for name in given:
        one_of("parameter", name, known)
    return {
        notebook: {
            name: notebook.parameters[name].check(value)
            for name, value in given.items()
            if name in notebook.parameters
        }
        for notebook in notebooks
    }
