"""Cache entries on disk: signed, written whole or not at all, and computed by one process."""

import contextlib
import functools
import hmac
import os
import pickle
import secrets
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from filelock import FileLock

from edumarkets.numerics.source import edited
from edumarkets.paths import step_cache, user_cache

T = TypeVar("T")

MOST_BYTES = 8_000_000_000


def remember(
    key: str,
    compute: Callable[[], T],
    folder: Path | None = None,
    keep: Callable[[T], bool] = lambda _: True,
) -> T:
    """The stored value under ``key``; computed and stored if it is absent or damaged."""
    if changed := edited():
        _say_once(f"{changed[0].name} has changed. Restart Python to use it, and the cache.")
        return compute()
    entry = (folder or step_cache()) / f"{key}.step"
    with contextlib.ExitStack() as stack:
        try:
            entry.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            # Notebooks that run side by side wait for each other's steps instead of repeating them.
            stack.enter_context(FileLock(entry.with_suffix(".lock")))
            _secret()
        except OSError as error:  # A cache that cannot be written only costs time.
            _say_once(f"Nothing is cached ({error.strerror}). Set EDUMARKETS_CACHE to a folder.")
            return compute()
        with contextlib.suppress(Exception):
            return _load(entry)  # type: ignore[return-value]
        value = compute()
        if keep(value) and not edited():
            with contextlib.suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
                _save(entry, value)
        return value


@functools.cache
def _say_once(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=4)


def _load(entry: Path) -> object:
    content = memoryview(entry.read_bytes())
    # Only what this user's key signed is unpickled: never a damaged entry or someone else's.
    if not hmac.compare_digest(content[:32], _signature(entry, content[32:])):
        raise ValueError("the signature does not match")
    entry.touch()
    return pickle.loads(content[32:])


def _save(entry: Path, value: object) -> None:
    content = pickle.dumps(value, protocol=5)
    draft = entry.with_suffix(".draft")
    try:
        with draft.open("wb") as stream:
            stream.write(_signature(entry, content))
            stream.write(content)
        draft.replace(entry)
    finally:
        draft.unlink(missing_ok=True)
    _evict(entry.parent)


def _evict(folder: Path) -> None:
    """Drop the entries unused for longest, once the folder outgrows its allowance."""
    entries = sorted(((e.stat(), e) for e in folder.glob("*.step")), key=lambda e: -e[0].st_mtime)
    used = 0
    for status, entry in entries:
        used += status.st_size
        if used > MOST_BYTES:
            entry.unlink(missing_ok=True)


def _signature(entry: Path, content: bytes | memoryview) -> bytes:
    signer = hmac.new(_secret(), entry.name.encode(), "sha256")
    signer.update(content)
    return signer.digest()


@functools.cache
def _secret() -> bytes:
    file = user_cache() / "signing-key"
    file.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    with FileLock(file.with_suffix(".lock")):
        if not file.exists() or file.stat().st_size != 32:
            with open(file, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
                stream.write(secrets.token_bytes(32))
        return file.read_bytes()
