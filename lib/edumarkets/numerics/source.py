"""Hashes of the library's source, so that no cache outlives an edit."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from edumarkets.paths import PACKAGE

IMPORT = re.compile(
    r"^[ \t]*(?:from (edumarkets[\w.]*) import (\([^)]*\)|.*)|import (edumarkets[\w.]*))", re.M
)


def digest_files(files: Iterable[Path]) -> str:
    """One hash of the names and contents of some files."""
    total = hashlib.sha256()
    for file in sorted(files):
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


def _file(module: str) -> Path | None:
    top, *rest = module.split(".")
    if top != "edumarkets":
        return None
    path = PACKAGE.joinpath(*rest)
    return next((f for f in (path / "__init__.py", path.with_suffix(".py")) if f.is_file()), None)


@functools.cache
def _imports(file: Path) -> list[Path]:
    found = []
    for parent, names, plain in IMPORT.findall(file.read_text(encoding="utf-8")):
        if plain:
            found.append(_file(plain))
        names = re.sub(r"#.*|\bas \w+", "", names)
        found += [_file(f"{parent}.{name}") or _file(parent) for name in re.findall(r"\w+", names)]
    return [path for path in found if path]
