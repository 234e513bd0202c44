"""Find the office's tables among its files and sheets."""

import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from edumarkets.errors import InputError, listed, nearest
from edumarkets.tables.files import Cells, open_cells
from edumarkets.tables.options import options_for
from edumarkets.tools.assign.rules import Rules
from edumarkets.tools.assign.sheet import Sheet
from edumarkets.tools.assign.vocabulary import HEADERS, SHEETS, choice_number, key

EXPECTED = [
    *(header for headers in HEADERS.values() for header in headers),
    *(f"choice {number}" for number in range(1, 10)),
]


def open_sheets(applications: Path, nurseries: Path | None, rules: Rules) -> dict[str, Sheet]:
    """The tables by role: applications, nurseries, and any that the rules name."""
    notes: list[str] = []
    names = _sheet_names(applications)
    if nurseries is None and len(names) < 2:
        _open(applications)
        raise InputError(
            f"{applications.name} holds one table. Give the nurseries too: as a second file, or "
            "as a sheet called nurseries in the same workbook."
        )
    cells = {
        "applications": _main_table("applications", applications, rules),
        "nurseries": _main_table("nurseries", nurseries or applications, rules),
    }
    beside = {key(name): name for name in names}
    tables = {"siblings": "siblings"} if "siblings" in beside else {}
    for role, name in (tables | dict(rules.tables)).items():
        if role in cells:
            raise InputError(f"Give the {role} on the command line, and not under tables.")
        path = rules.folder / Path(str(name)).expanduser()
        if key(name) in beside:
            cells[role] = _open(applications, beside[key(name)])
        else:
            offers = role == "previous" and "Offers" in _sheet_names(path)
            cells[role] = _open(path, "Offers" if offers else None)
    if idle := [name for name in names if name not in {c.options.sheet for c in cells.values()}]:
        notes += [f"{applications.name}: did not use the sheet {listed(idle)}."] * (len(names) > 1)
    return _wrap(cells, rules, notes)


def frames_as_sheets(frames: Mapping[str, pd.DataFrame], rules: Rules) -> dict[str, Sheet]:
    numbered = {
        role: Cells(role, frame.set_axis(range(1, len(frame) + 1)).rename(columns=str))
        for role, frame in frames.items()
    }
    return _wrap(numbered, rules, [])


def named_files(rules: Rules) -> list[Path]:
    return [rules.folder / Path(str(name)).expanduser() for name in rules.tables.values()]


def _wrap(cells: dict[str, Cells], rules: Rules, notes: list[str]) -> dict[str, Sheet]:
    cells["applications"].require_rows()
    cells["nurseries"].require_rows()
    headers = [header for table in cells.values() for header in table.frame]
    for name in rules.columns:
        if name not in HEADERS and not choice_number(str(name)):
            raise InputError(f"The rules name an unknown column {name!r}. {nearest(name, HEADERS)}")
    for header in [*rules.columns.values(), *rules.ignore]:
        if key(header) not in map(key, headers):
            raise InputError(f"No table has a column {header!r}. {nearest(header, headers)}")
    return {role: Sheet(table, rules, notes) for role, table in cells.items()}


def _main_table(role: str, path: Path, rules: Rules) -> Cells:
    """By the sheet's name, or else by whether its columns are those of nurseries."""
    names = _sheet_names(path)
    if len(names) < 2 or options_for(path).sheet is not None:
        return _open(path)
    for usual in SHEETS[role].split():
        if named := [name for name in names if key(name).startswith(usual)]:
            if len(named) > 1:
                break
            return _open(path, named[0])
    fitting = []
    for name in names:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                sheet = Sheet(_open(path, name), rules, [])
        except InputError:
            continue
        has_choices = sheet.find("rank") or any(map(choice_number, sheet.headers))
        has_seats = sheet.find("seats") or sheet.find("capacity")
        fitting += [name] * bool(has_choices if role == "applications" else has_seats)
    if len(fitting) != 1:
        raise InputError(f"{path.name} has the sheets {listed(names)}. Call one of them {role!r}.")
    return _open(path, fitting[0])


def _open(path: Path, sheet: str | None = None) -> Cells:
    cells = open_cells(path, options_for(path, sheet=sheet), EXPECTED)
    return replace(cells, file=f"{path.name}, sheet {sheet}") if sheet else cells


def _sheet_names(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    except (OSError, KeyError, zipfile.BadZipFile, ElementTree.ParseError):
        return []  # It is no workbook, and opening it will say what it is.
    sheets = book.findall(".//{*}sheet")
    return [sheet.attrib["name"] for sheet in sheets if sheet.get("state", "visible") == "visible"]
