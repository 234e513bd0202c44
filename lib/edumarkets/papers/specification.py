"""A chapter's one specification: the cell of its estimation notebook that is tagged as such."""

from pathlib import Path
from typing import Any

import jupytext

from edumarkets.errors import InputError
from edumarkets.paths import book_root, shipped_book

TAG = "specification"


def specification(chapter: str, **parameters: Any) -> Any:
    """The ``spec`` that the saved estimation notebook defines, so that an edit reaches every page.

    The cell sees that notebook's parameters, at their defaults unless they are given here.
    """
    cells = _tagged_cells(book_root() / "chapters" / chapter)
    if TAG not in cells:  # A copy made before the tag existed.
        cells = _tagged_cells(shipped_book() / "chapters" / chapter)
    names: dict[str, Any] = {}
    exec(cells.get("parameters", ""), names)
    names |= parameters
    try:
        exec(cells[TAG], names)
        return names["spec"]
    except (NameError, KeyError) as error:
        raise InputError(
            f"The cell tagged {TAG!r} in {chapter}/estimation must set `spec` by itself, from its "
            f"own imports and the notebook's parameters: {error}."
        ) from error


def specification_code(folder: Path) -> list[str]:
    """What `specification` would run for the chapter in ``folder``."""
    cells = _tagged_cells(folder)
    return [cells.get("parameters", ""), cells[TAG]] if TAG in cells else []


def _tagged_cells(folder: Path) -> dict[str, str]:
    files = [folder / "estimation.ipynb", folder / "estimation.md"]
    file = next((file for file in files if file.is_file()), None)
    cells = jupytext.read(file).cells if file else []
    return {tag: cell.source for cell in cells for tag in cell.metadata.get("tags", ())}
