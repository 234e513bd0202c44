"""Hashes of the library's source, so that no cache outlives an edit."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from edumarkets.paths import PACKAGE

# Finding these is far faster than parsing. One inside a string only widens a hash.
FROM = re.compile(r"from +(edumarkets[\w.]*) +import *(\([^)]*\)|(?:.*\\\n)*.*)")
IMPORT = re.compile(r"(?:import|,) +(edumarkets[\w.]*)")


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


# The package imports this module first, so these are the files as they were before any ran.
_stamps = {file: _stamp(file) for file in PACKAGE.rglob("*.py")}


def watch(file: Path) -> None:
    """Note a data file that is about to be read, and whose content may then stay in memory."""
    _stamps.setdefault(file, _stamp(file))


def edited() -> list[Path]:
    """Files that changed under this process. No hash then says which version of them runs."""
    return [file for file, stamp in list(_stamps.items()) if _stamp(file) != stamp]


def digest_files(files: Iterable[Path]) -> str:
    """One hash of the names and contents of some files."""
    total = hashlib.sha256()
    for file in sorted(files, key=lambda file: file.parts[-3:]):
        with file.open("rb") as stream:
            total.update(file.name.encode() + hashlib.file_digest(stream, "sha256").digest())
    return total.hexdigest()[:24]


@functools.cache
def library_hash() -> str:
    """A hash of every module."""
    return digest_files(PACKAGE.rglob("*.py"))


@functools.cache
def module_hash(module: str) -> str:
    """A hash of a module and of every library module that it imports, however indirectly.

    So redrawing a figure re-estimates nothing, while any edit that an estimate can reach does.
    """
    start = _file(module)
    if start is None:
        return library_hash()
    seen, waiting = set(), [start]
    while waiting:
        file = waiting.pop()
        if file not in seen:
            seen.add(file)
            waiting.extend(_imports(file))
    return digest_files(seen)


@functools.cache
def _file(module: str) -> Path | None:
    top, *rest = module.split(".")
    if top != "edumarkets":
        return None
    path = PACKAGE.joinpath(*rest)
    return next((f for f in (path / "__init__.py", path.with_suffix(".py")) if f.is_file()), None)


@functools.cache
def _imports(file: Path) -> list[Path]:
    text = re.sub(r"(  # |>>> ).*", "", file.read_text(encoding="utf-8", errors="replace"))
    found = [_file(module) for module in IMPORT.findall(text)]
    for module, names in FROM.findall(text):
        named = re.findall(r"\w+", re.sub(r" as +\w+", "", names))
        found += [_file(f"{module}.{name}") or _file(module) for name in named or ["*"]]
    return [path for path in found if path]
