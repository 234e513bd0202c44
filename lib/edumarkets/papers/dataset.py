"""A chapter's tables, with where they came from."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from edumarkets.errors import in_range, one_of
from edumarkets.numerics.cache import cached
from edumarkets.numerics.source import digest_files
from edumarkets.report.sources import READER, SYNTHETIC
from edumarkets.tables import folders
from edumarkets.tables.schema import Table

SIZES = ("paper", "small")


@dataclass(frozen=True)
class Dataset:
    """What the authors would have seen and, for a twin, what was planted.

    Estimators take ``tables`` alone. ``truth`` is for scorecards and for exhibits that say that
    they use it; it is empty for data from a folder.
    """

    tables: dict[str, pd.DataFrame]
    source: str = SYNTHETIC
    truth: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, table: str) -> pd.DataFrame:
        return self.tables[table]

    def lacks(self, table: str, *columns: str) -> str:
        """Why an exhibit that needs this optional data must be skipped; empty if it need not."""
        if table not in self.tables:
            return f"the data have no {table} table"
        absent = [c for c in columns if c not in self[table] or self[table][c].isna().all()]
        return f"the {table} table has no {', '.join(absent)}" if absent else ""


def assumptions_table(rows: Mapping[str, str]) -> pd.DataFrame:
    """A twin's inputs that its paper does not give, for the page."""
    return pd.Series(rows, name="Assumption").rename_axis("Input").to_frame()


Simulate = Callable[[str, int], Dataset]


def load_dataset(
    schema: Sequence[Table], simulate: Simulate, size: str, seed: int, data: str | Path
) -> Dataset:
    """The reader's folder if one is named, and otherwise the twin. Both pass the same checks."""
    one_of("size", size, SIZES)
    in_range("seed", seed, 0, whole=True)
    if not data:
        return _twin(schema, simulate, size, seed)
    folder = Path(data).expanduser()
    tables = folders.read_folder(folder, schema)
    # An exported twin is still synthetic, for as long as any of its files is untouched.
    exported = folders.read_manifest(folder).get("synthetic_files", {})
    files = [folder / f"{name}.csv" for name in tables]
    same = [file.is_file() and digest_files([file]) == exported.get(file.name) for file in files]
    source = SYNTHETIC if all(same) else f"{READER} and {SYNTHETIC}" if any(same) else READER
    return Dataset(tables, source)


@cached
def _twin(schema: Sequence[Table], simulate: Simulate, size: str, seed: int) -> Dataset:
    twin = simulate(size, seed)
    return Dataset(folders.check_frames(twin.tables, schema), SYNTHETIC, twin.truth)


def write_dataset(dataset: Dataset, schema: Sequence[Table], chapter: str, folder: Path) -> None:
    """Write a twin as CSV files, with a description of the columns."""
    for name, frame in dataset.tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
    hashes = {file.name: digest_files([file]) for file in sorted(folder.glob("*.csv"))}
    manifest = {"format_version": folders.FORMAT_VERSION, "chapter": chapter}
    text = json.dumps({**manifest, "synthetic_files": hashes}, indent=2)
    (folder / folders.MANIFEST).write_text(text + "\n", encoding="utf-8")
    (folder / "README.md").write_text(
        f"# Data for {chapter}\n\nAs exported, these files hold synthetic data. Replace their rows "
        f"with yours, then run\n\n    edumarkets run {chapter} -p data THIS_FOLDER\n\n"
        + folders.describe(schema),
        encoding="utf-8",
    )
