"""A chapter's data as a folder of files."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from edumarkets.errors import InputError, listed
from edumarkets.tables.files import SUFFIXES, Cells
from edumarkets.tables.layout import header_key
from edumarkets.tables.schema import Table

FORMAT_VERSION = 1
MANIFEST = "manifest.json"

Frames = dict[str, pd.DataFrame]


def read_folder(folder: Path, schema: Sequence[Table]) -> Frames:
    """Each declared table, from a file of that name in any supported format."""
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. `edumarkets export` writes a template.")
    if read_manifest(folder).get("format_version", 1) > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer edumarkets. Upgrade to read it.")

    def open_table(table: Table) -> Cells | None:
        file = find_file(folder, table.name)
        if file is None and not table.optional:
            raise InputError(
                f"{folder} has no {table.name}.csv ({table.meaning}). An xlsx, Stata or Parquet "
                "file of that name will do. `edumarkets export` writes a template."
            )
        return table.open(file) if file else None

    return _conform_all(schema, open_table)


def check_frames(frames: Mapping[str, pd.DataFrame], schema: Sequence[Table]) -> Frames:
    """Put frames through the checks that files get, so that both give the same tables."""

    def open_table(table: Table) -> Cells | None:
        if table.optional and table.name not in frames:
            return None
        return Cells(table.name, frames[table.name].reset_index(drop=True))

    return _conform_all(schema, open_table)


def _conform_all(schema: Sequence[Table], open_table: Callable[[Table], Cells | None]) -> Frames:
    frames: Frames = {}
    known: dict[str, pd.Series] = {}
    for table in schema:
        if cells := open_table(table):
            frames[table.name] = table.conform(cells, known)
            if len(table.key) == 1:
                known[table.name] = frames[table.name][table.key[0]]
    return frames


def find_file(folder: Path, name: str) -> Path | None:
    files = [
        file
        for file in sorted(folder.iterdir())
        for suffix in SUFFIXES
        if file.name.lower().endswith(suffix)
        and header_key(file.name[: -len(suffix)]) == header_key(name)
        and not file.name.startswith(("~$", "."))  # Lock files that spreadsheets leave.
    ]
    if len(files) > 1:
        raise InputError(f"{folder} holds {listed(f.name for f in files)}. Keep one of them.")
    return files[0] if files else None


def read_manifest(folder: Path) -> dict:
    """What `edumarkets export` noted about a folder; empty for a folder made by hand."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def describe(schema: Sequence[Table]) -> str:
    """Each table's columns, as Markdown."""
    lines = []
    for table in schema:
        optional = " Optional." if table.optional else ""
        lines += [f"## {table.name}.csv", "", f"{table.meaning}.{optional}", ""]
        lines += ["| column | holds | meaning |", "|---|---|---|"]
        for column in table.columns:
            holds = [" or ".join(column.levels) or column.kind]
            holds += [f"from {column.refers}.csv"] if column.refers else []
            holds += ["optional"] * column.optional + ["may be blank"] * column.blanks
            lines.append(f"| `{column.name}` | {', '.join(holds)} | {column.meaning} |")
        lines.append("")
    return "\n".join(lines)
