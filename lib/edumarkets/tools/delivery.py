"""Put a tool's files in a folder, all of them or none."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from edumarkets.errors import InputError


def require_room(folder: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Call before the work, so that a mistake in ``--out`` costs no time."""
    if folder.is_file():
        raise InputError(f"--out must be a folder, and {folder} is a file.")
    read = {Path(path).resolve() for path in inputs}
    for target in (folder / name for name in names):
        if target.is_dir() or target.resolve() in read:
            raise InputError(
                f"{target} is in the way, and is no earlier output. Choose another --out."
            )


def deliver(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write every file aside, and only then move them in."""
    require_room(folder, files)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as scratch:
        for name, content in files.items():
            Path(scratch, name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        for name in files:
            Path(scratch, name).replace(folder / name)
