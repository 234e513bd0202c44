"""Where the book, the published numbers and the caches live."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


def is_book(folder: Path) -> bool:
    return (folder / "_toc.yml").is_file() and (folder / "data" / "published").is_dir()


def shipped_book() -> Path:
    """The checkout that this library sits in, or else the copy inside the installed package."""
    checkout = PACKAGE.parent.parent
    return checkout if is_book(checkout) else PACKAGE / "_book"


def book_root() -> Path:
    """The book that holds the working folder, or else the shipped one."""
    if chosen := os.environ.get("EDUMARKETS_BOOK"):
        return Path(chosen)
    here = Path.cwd()
    return next((folder for folder in (here, *here.parents) if is_book(folder)), shipped_book())


def user_cache() -> Path:
    """This user's private cache folder."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "edumarkets"


def step_cache() -> Path:
    """Where finished steps are kept."""
    return Path(os.environ.get("EDUMARKETS_CACHE") or user_cache() / "steps")
