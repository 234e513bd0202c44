"""An office's two sheets as data frames, with its columns under our names."""

import warnings
from pathlib import Path

import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.tables.reading import whole_if_possible
from edumarkets.tables.schema import Kind
from edumarkets.tools.assign.files import frames_as_sheets, open_sheets
from edumarkets.tools.assign.office import Office, read_office
from edumarkets.tools.assign.rules import Rules
from edumarkets.tools.assign.sheet import Sheet

CHOICES = [f"choice_{n}" for n in range(1, 51)]
# Read even under rules that have no use for them, since the rules come later.
FOR_LATER: dict[str, Kind] = {
    "disadvantaged": "flag",
    "applied": "date",
    "share_disadvantaged": "number",
    "income_based": "flag",
    "neighbourhood": "id",
    "lat": "number",
    "lon": "number",
}
WHERE = {"neighbourhood": "the neighbourhood", "lat": "degrees north", "lon": "degrees east"}
COLUMNS = {
    "applications": {
        "family_id": "the family's name or number",
        "choice_1, choice_2, …": "a nursery, best first",
        "days": "the days needed; Monday to Friday if absent",
        "sibling_at": "a sibling's nursery",
        "works": "the parents work or study",
        "extra_points": "further points, valid everywhere",
        "disadvantaged": "counts toward a quota",
        "applied": "the day of the application",
        **WHERE,
    },
    "nurseries": {
        "nursery_id": "the nursery's name or number",
        "seats": "free seats on each of Monday to Friday",
        "seats_mon, seats_tue, …": "free seats on Mon",
        **WHERE,
        "share_disadvantaged": "last period's share, for a quota",
        "income_based": "whether a quota applies to it",
    },
}


def read_sheets(
    applications: str | Path, nurseries: str | Path
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read and check both files. One workbook with sheets of these two names will also do."""
    if not (applications and nurseries):
        raise InputError("Give both files: applications and nurseries.")
    paths = Path(applications).expanduser(), Path(nurseries).expanduser()
    return _tidy(open_sheets(*paths, Rules()))


def check_sheets(
    applications: pd.DataFrame, nurseries: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Put two data frames through the checks that files get."""
    return _tidy(frames_as_sheets({"applications": applications, "nurseries": nurseries}, Rules()))


def read_frames(applications: pd.DataFrame, nurseries: pd.DataFrame, rules: Rules) -> Office:
    frames = {"applications": applications, "nurseries": nurseries}
    return read_office(frames_as_sheets(frames, rules), rules)


def _tidy(sheets: dict[str, Sheet]) -> tuple[pd.DataFrame, pd.DataFrame]:
    notes = read_office(sheets, Rules()).notes
    if "siblings" in sheets:
        notes.append("The sheet of siblings is used only by `edumarkets assign`.")
    frames = []
    for role, key in (("applications", "family_id"), ("nurseries", "nursery_id")):
        sheet = sheets[role]
        for name, kind in FOR_LATER.items():
            if header := sheet.find(name):
                values = sheet.flags(header) if kind == "flag" else sheet.parse(header, kind)
                sheet.keep(header, name, name, values)
        if sheet.unused:
            notes.append(f"{sheet.cells.file}: did not use {listed(sheet.unused, 50)}.")
        frame = pd.DataFrame(sheet.typed).infer_objects()
        for name in {"works", "disadvantaged", "income_based"} & set(frame):
            frame[name] = whole_if_possible(frame[name].fillna(0))
        frame = frame[sorted(frame, key=lambda name: _position(role, name))]
        frames.append(frame.sort_values(key, kind="stable", ignore_index=True))
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return frames[0], frames[1]


def _position(role: str, name: str) -> int:
    names = [entry.partition(",")[0] for entry in COLUMNS[role]]
    name = "choice_1" if name in CHOICES else name
    return names.index(name) if name in names else len(names)


def columns() -> pd.DataFrame:
    """What each sheet may hold. The guide to `edumarkets assign` lists further columns."""
    needed = ("family_id", "choice_1", "nursery_id")
    rows = [
        (sheet, name, "yes" if name.startswith(needed) else "", meaning)
        for sheet, meanings in COLUMNS.items()
        for name, meaning in meanings.items()
    ]
    table = pd.DataFrame(rows, columns=["sheet", "column", "needed", "meaning"])
    return table.set_index(["sheet", "column"])
