"""A book on disk: its table of contents and its notebooks."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jupytext

from edumarkets.errors import InputError, one_of
from edumarkets.runner.parameters import Parameter, read_parameters

# A notebook with this parameter reports on the others' results, so it runs after them, every time.
RESULTS = "results"


@dataclass(frozen=True)
class Notebook:
    """``page`` is its place in the book, such as ``chapters/site_planning/policy``."""

    page: str
    path: Path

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
    def title(self) -> str:
        prose = "\n".join(c.source for c in self.content.cells if c.cell_type == "markdown")
        heading = re.search(r"^# (.*)", prose, re.M)
        return heading[1] if heading else self.name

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
        text = (self.root / "_toc.yml").read_text(encoding="utf-8")
        return re.findall(r"^[\s-]*(?:root|file): *(\S+)", text, re.M)

    @functools.cached_property
    def notebooks(self) -> list[Notebook]:
        """In the book's order. One that a reader has added, and not listed, comes last."""
        found: dict[str, Notebook] = {}
        for path in sorted([*self.root.glob("chapters/*/*"), *self.root.glob("book/*")]):
            if _is_notebook(path):
                page = path.relative_to(self.root).with_suffix("").as_posix()
                if page in found:
                    raise InputError(f"{page} exists as both .md and .ipynb. Keep one of them.")
                found[page] = Notebook(page, path)
        order = [page for page in self.contents if page in found]
        return [found[page] for page in dict.fromkeys([*order, *found])]

    def select(self, target: str) -> list[Notebook]:
        """The notebooks that ``CHAPTER`` or ``CHAPTER/NOTEBOOK`` names."""
        target = re.sub(r"^chapters/|\.(md|ipynb)$|/$", "", target)
        chapter, _, single = target.partition("/")
        one_of("chapter", chapter, dict.fromkeys(notebook.chapter for notebook in self.notebooks))
        chosen = {nb.name: nb for nb in self.notebooks if nb.chapter == chapter}
        return [chosen[one_of("notebook", target, chosen)]] if single else list(chosen.values())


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
