"""Read one sheet of an xlsx workbook as a person sees it."""

import io
import re
import warnings
import zipfile
from typing import Any
from xml.etree import ElementTree

import openpyxl
from openpyxl.utils import range_boundaries

from edumarkets.errors import DataWarning, InputError, listed, one_of
from edumarkets.limits import require
from edumarkets.tables.grid import Grid, Span, from_rows, from_values
from edumarkets.tables.options import remedy


def read_sheet(content: bytes, file: str, sheet: str | int | None) -> Grid:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require("bytes", sum(part.file_size for part in archive.infolist()), file)
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{file} is an archive, not a workbook. Unpack it first.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        page = _choose(book, file, sheet)
        # openpyxl's streaming reader leaves out merged cells, formulas and hidden rows.
        markup = archive.read(page._worksheet_path)
        awaits_excel = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    _require_calculated(markup, awaits_excel, file)
    rows: dict[int, list[Any]] = {}
    for number, row in enumerate(page.iter_rows(), start=1):
        if any(cell.value is not None for cell in row):
            require("rows", len(rows), file)
            rows[number] = [_shown(cell) for cell in row]
    _warn_of_hidden(markup, rows, file)
    return from_values(from_rows(rows, file), _merged(markup))


def _choose(book: Any, file: str, sheet: str | int | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    for page in pages.values():
        page.reset_dimensions()  # Some writers record a wrong size, which would cut the table.
    if sheet is None:
        used = [name for name, page in pages.items() if _is_in_use(page)]
        used = [name for name in used if _holds_a_table(pages[name])] or used
        if len(used) > 1:
            raise InputError(
                f"{file} has {len(used)} sheets: {listed(used, 15)}. Choose one. "
                + remedy(file, "sheet", used[0])
            )
        sheet = (used or list(pages))[0]
    elif isinstance(sheet, int) and 0 <= sheet < len(pages):
        sheet = list(pages)[sheet]
    return pages[one_of(f"sheet of {file}", str(sheet), pages)]


def _is_in_use(page: Any) -> bool:
    return page.sheet_state == "visible" and any(map(any, page.iter_rows(values_only=True)))


def _holds_a_table(page: Any) -> bool:
    """A sheet of notes has one cell to a row."""
    rows = page.iter_rows(values_only=True)
    return any(sum(cell is not None for cell in row) > 1 for row in rows)


def _shown(cell: Any) -> Any:
    """A code such as a ZIP may be stored as a number, with a format that restores its zeros."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _merged(markup: bytes) -> list[Span]:
    ranges = re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', markup)
    corners = (range_boundaries(cells.decode()) for cells in ranges)
    return [Span(top, bottom, left - 1, right - 1) for left, top, right, bottom in corners]


def _require_calculated(markup: bytes, awaits_excel: bool, file: str) -> None:
    """A program that writes formulas stores no result for them, or a zero for each."""
    if not re.search(rb"<(\w+:)?f[ >]", markup):
        return
    results = {}
    for _, cell in ElementTree.iterparse(io.BytesIO(markup)):
        if cell.tag.endswith("}c"):
            if cell.find("{*}f") is not None and cell.get("t") != "str":
                results[cell.get("r")] = cell.findtext("{*}v")
            cell.clear()
    stand_in = "0" if awaits_excel and set(results.values()) == {"0"} else ""
    if empty := [place for place, result in results.items() if (result or "") == stand_in]:
        raise InputError(
            f"{file}: the formulas in {listed(empty, 3)} were never calculated, so they hold no "
            "values. Open the workbook in a spreadsheet program, and save it."
        )


def _warn_of_hidden(markup: bytes, rows: dict[int, list[Any]], file: str) -> None:
    found = re.findall(rb'row r="(\d+)"[^>]* hidden="(?:1|true)"', markup)
    if hidden := [int(number) for number in found if int(number) in rows]:
        warnings.warn(
            f"{file}: {len(hidden):,} hidden or filtered row(s) were read too, from row "
            f"{hidden[0]}. To leave them out, copy the visible rows to a new sheet.",
            DataWarning,
            stacklevel=2,
        )
