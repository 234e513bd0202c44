"""Which files a notebook reads for itself. A run that depends on one is never reused.

The kernel loads this module as an IPython extension, and it then logs each file that is opened.
"""

import os
import re
import site
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from edumarkets.paths import PACKAGE, user_cache

SYSTEM = ("/dev", "/etc", "/proc", "/sys", "/usr/lib", "/usr/share", "/System", "C:/Windows")
SETTINGS = (".cache", ".config", ".ipython", ".matplotlib", "Library/Caches")
# Compiled readers open files, and these calls list folders, out of the log's sight.
UNSEEN = re.compile(
    r"\b(pyarrow|polars|duckdb|sqlite3|h5py|geopandas|pyreadstat|pyreadr|subprocess|urlopen"
    r"|read_(parquet|feather|orc|hdf|sas|spss|sql\w*)|r?glob|listdir|iterdir|scandir)\b"
    r"|\bread_\w+\(\s*[rf]?['\"]|^\s*!",
    re.M,
)


def load_ipython_extension(_: Any) -> None:
    log = os.open(os.environ["EDUMARKETS_READS"], os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    seen = set()

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            path = os.path.abspath(os.fsencode(arguments[0]))
            is_new = path not in seen and os.path.isfile(path)
            seen.add(path)
            if is_new and not arguments[2] & (os.O_WRONLY | os.O_TRUNC):
                os.write(log, path + b"\0")

    sys.addaudithook(note)


def unlisted_reads(log: Path, listed: Iterable[Path]) -> list[Path]:
    """The logged files that are neither software nor in, or under, one of the listed paths."""
    software = [sys.prefix, sys.base_prefix, site.getusersitepackages(), PACKAGE, *SYSTEM]
    settings = [user_cache(), *(Path.home() / name for name in SETTINGS)]
    known = tuple(_as_folder(str(path)) for path in (*software, *settings, *listed))
    names = (os.fsdecode(name) for name in log.read_bytes().split(b"\0") if name)
    return [
        Path(name).resolve()
        for name in names
        if not name.endswith((".pyc", ".ttf", ".otf")) and not _as_folder(name).startswith(known)
    ]


def _as_folder(path: str) -> str:
    """Its real name with a final slash, which begins the names of all that it holds."""
    return os.path.join(os.path.normcase(os.path.realpath(path)), "")
