"""Write the book or a twin into a reader's folder, without overwriting anything of theirs."""

import filecmp
import pkgutil
import shutil
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import nbformat

from edumarkets import papers
from edumarkets.errors import InputError, listed, one_of
from edumarkets.papers.dataset import write_dataset
from edumarkets.paths import shipped_book
from edumarkets.runner.book import Book
from edumarkets.runner.site import clean_copy, relink


def export_twin(chapter: str, folder: Path, size: str, seed: int) -> None:
    chapters = [module.name for module in pkgutil.iter_modules(papers.__path__) if module.ispkg]
    paper = import_module(f"edumarkets.papers.{one_of('chapter', chapter, chapters)}")
    _deliver(
        folder, lambda draft: write_dataset(paper.load(size, seed), paper.SCHEMA, chapter, draft)
    )


def copy_book(folder: Path) -> None:
    book = Book(shipped_book())

    def write(draft: Path) -> None:
        hidden = shutil.ignore_patterns(".*", "__pycache__")
        for name in ("book", "chapters", "data"):
            shutil.copytree(book.root / name, draft / name, ignore=hidden)
        for name in ("_config.yml", "_toc.yml"):
            shutil.copyfile(book.root / name, draft / name)
        for notebook in book.notebooks:
            (draft / notebook.path.relative_to(book.root)).unlink()
            content = clean_copy(notebook)
            for number, cell in enumerate(content.cells):
                cell.id = f"cell-{number}"  # Not random, so that an unedited copy compares equal.
            nbformat.write(content, draft / f"{notebook.page}.ipynb")
        relink(book, draft)

    _deliver(folder, write)


def _deliver(folder: Path, write: Callable[[Path], None]) -> None:
    """Write aside, check every file, and only then move the new ones in."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as scratch:
        draft = Path(scratch)
        write(draft)
        names = [path.relative_to(draft) for path in sorted(draft.rglob("*")) if path.is_file()]
        taken = [name for name in names if (folder / name).exists()]
        differ = [name for name in taken if not filecmp.cmp(draft / name, folder / name, False)]
        differ += [
            n.with_suffix(".md")
            for n in names
            if n.suffix == ".ipynb" and (folder / n.with_suffix(".md")).exists()
        ]
        if differ:
            raise InputError(
                f"{folder} already holds other versions of {listed(differ)}. Nothing was "
                "overwritten. Choose a new folder, or move those files away."
            )
        for name in sorted(set(names) - set(taken)):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (draft / name).rename(folder / name)
