"""Where the book, the published numbers and the caches live."""

import contextlib
import os
from pathlib import Path

import platformdirs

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


def data_file(*parts: str) -> Path:
    """A file under the book's ``data``. An older copy of the book borrows those that it lacks."""
    own = book_root().joinpath("data", *parts)
    return own if own.exists() else shipped_book().joinpath("data", *parts)


def data_files(pattern: str) -> list[Path]:
    """Every file that `data_file` would find, of those that match a pattern."""
    folders = [book / "data" for book in (shipped_book(), book_root())]
    found = {file.relative_to(data): file for data in folders for file in data.glob(pattern)}
    return [found[name] for name in sorted(found)]


def user_cache() -> Path:
    """This user's private cache folder: inside ``EDUMARKETS_CACHE``, if home cannot be written."""
    usual = platformdirs.user_cache_path("edumarkets", appauthor=False)
    chosen = os.environ.get("EDUMARKETS_CACHE")
    if not chosen or _is_writable(usual):
        return usual
    user = os.getuid() if hasattr(os, "getuid") else 0
    private = Path(chosen) / f"user-{user}"
    # Others may share that folder, and what is in this one is trusted.
    return private if _is_writable(private) and private.lstat().st_uid == user else usual


def step_cache() -> Path:
    """Where finished steps are kept."""
    return Path(os.environ.get("EDUMARKETS_CACHE") or user_cache() / "steps")


def _is_writable(folder: Path) -> bool:
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        return os.access(folder, os.W_OK)
    return False
