"""Hashes of the library's source, so that no cache outlives an edit."""

import ast
import functools
import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from edumarkets.paths import PACKAGE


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
    found = []
    for node in _statements(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            found += [_file(name.name) for name in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            found += [_file(f"{node.module}.{n.name}") or _file(node.module) for n in node.names]
    return [path for path in found if path]


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Like `ast.walk`, and ten times as fast, since it passes over the expressions."""
    for field in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, field, ()):
            yield child
            yield from _statements(child)
