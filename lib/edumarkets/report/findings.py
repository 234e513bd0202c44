"""Stored findings: work too long for a build, or on files that cannot ship, kept as estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from edumarkets.errors import InputError, listed
from edumarkets.paths import data_file

PART = "part"
TEXT = (PART, "area_id", "county")  # Codes, which may start with a zero.


@dataclass(frozen=True)
class Study:
    """One file of findings, computed in parts.

    Attributes
    ----------
    name
        The file under ``data/findings``, without its ending.
    sources
        Where the data come from, with credit.
    parts
        The names of the parts. Tests recompute the first, so it should be quick.
    compute
        Takes a part's name and the folder of outside files, and returns that part's rows.
    needs
        What must be in that folder.
    """

    name: str
    sources: str
    parts: Sequence[str]
    compute: Callable[[str, Path], pd.DataFrame]
    needs: Sequence[str] = ()

    def absent(self, files: Path) -> str:
        """What the folder lacks, as a sentence; empty if nothing."""
        names = [name for name in self.needs if not (files / name).exists()]
        return f"{self.name} needs {listed(names)} in {files}." if names else ""

    def run(self, files: Path) -> pd.DataFrame:
        """Every part, computed now."""
        if message := self.absent(files):
            raise InputError(message)
        parts = [self.compute(part, files).assign(**{PART: part}) for part in self.parts]
        return pd.concat(parts, ignore_index=True)


def finding(name: str) -> pd.DataFrame:
    """A stored finding. Its ``attrs`` hold the ``command``, ``sources`` and ``version``."""
    return read_finding(data_file("findings", f"{name}.csv"))


def read_finding(file: Path) -> pd.DataFrame:
    if not file.is_file():
        raise InputError(f"No finding is stored as {file}. Run `make findings` to write it.")
    with file.open(encoding="utf-8") as lines:
        notes = [line[1:].strip() for line in lines if line.startswith("#")]
    table = pd.read_csv(file, skiprows=len(notes), dtype=dict.fromkeys(TEXT, str))
    table.attrs = dict(note.split(": ", 1) for note in notes)
    return table


def as_cells(table: pd.DataFrame) -> pd.DataFrame:
    """A ``row``, a ``column`` and a ``value``, so that tables of any shape can share one file."""
    cells = table.astype(float).stack().dropna()
    return cells.rename_axis(["row", "column"]).reset_index(name="value")


def from_cells(finding: pd.DataFrame, part: str) -> pd.DataFrame:
    """The table that one part stored with `as_cells`."""
    table = finding[finding[PART] == part].pivot_table("value", "row", "column", sort=False)
    return table.rename_axis(index=None, columns=None)


def stored(table: pd.DataFrame) -> str:
    """The sentence that goes under an exhibit made from a finding."""
    return f"Stored by: {table.attrs['command']}. Data: {table.attrs['sources']}."
