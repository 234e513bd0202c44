"""Progress bars with the time remaining, and notices of other waits."""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


class _StatusFile:
    """Holds a bar's latest line, for the command line to show while a notebook runs."""

    def __init__(self, path: str) -> None:
        self.path = Path(path)

    def write(self, text: str) -> None:
        with contextlib.suppress(OSError):
            self.path.write_text(text.strip(), encoding="utf-8")

    def flush(self) -> None:
        pass


def notify(text: str) -> None:
    status = os.environ.get("EDUMARKETS_STATUS")
    (_StatusFile(status) if status else sys.stderr).write(f"{text}\n")


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Iterate, showing a bar once the work has taken two seconds."""
    status = os.environ.get("EDUMARKETS_STATUS")
    shape = "{desc} {n}/{total}, {remaining} left"
    options = {"file": _StatusFile(status), "bar_format": shape} if status else {}
    with tqdm(items, label, total, leave=False, delay=2, mininterval=0.5, **options) as bar:
        yield from bar
