"""Open a file of any supported format as a table of cells, indexed by the file's row numbers."""

import datetime
import gzip
import io
import json
import warnings
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed, nearest, one_of
from edumarkets.limits import limit, require
from edumarkets.tables.layout import find_table, header_key
from edumarkets.tables.options import Options, remedy
from edumarkets.tables.text import split_text

SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz", ".xlsx", ".dta", ".parquet")


@dataclass
class Cells:
    """A table before its values are interpreted.

    ``set_aside`` gives a reason for each row left out; ``coded`` counts missing-value codes.
    """

    file: str
    frame: pd.DataFrame
    options: Options = field(default_factory=Options)
    separator: str = ","
    set_aside: dict[int, str] = field(default_factory=dict)
    coded: dict[str, int] = field(default_factory=dict)

    def refuse(self, column: str, bad: pd.Series, problem: str) -> InputError:
        """An error that names the file, the column, the first bad row and its value."""
        row = bad.idxmax()
        more = f" {int(bad.sum()):,} rows have this problem." if bad.sum() > 1 else ""
        value = self.frame.at[row, column]
        shown = "a blank" if pd.isna(value) or value == "" else repr(str(value)[:60])
        return InputError(f"{self.file}, column {column!r}, row {row}: {shown} {problem}{more}")

    def find(self, *names: str) -> str | None:
        """The header that matches one of the names, whatever its case and spacing."""
        if names[0] in self.options.columns:
            names = (str(self.options.columns[names[0]]),)
            if not any(header_key(names[0]) == header_key(h) for h in self.frame.columns):
                hint = nearest(names[0], self.frame.columns)
                raise InputError(f"{self.file} has no column {names[0]!r}. {hint}")
        for name in names:
            headers = [h for h in self.frame.columns if header_key(h) == header_key(name)]
            if name in headers or len(headers) == 1:
                return name if name in headers else headers[0]
            if headers:
                raise InputError(
                    f"{self.file}: {listed(headers)} could each be {name!r}. Keep one."
                )
        return None

    def require(self, name: str, *aliases: str, meaning: str = "") -> str:
        """Like `find`, for a column that must be there."""
        if header := self.find(name, *aliases):
            return header
        raise InputError(
            f"{self.file} has no column {name!r}{f' ({meaning})' if meaning else ''} in its header "
            f"row, which holds {listed(self.frame.columns, 10)}. Add it, or say which column it "
            f"is. {remedy(self.file, 'columns', {name: 'your column'})}"
        )

    def require_rows(self) -> None:
        if self.frame.empty:
            raise InputError(f"{self.file} has a header but no rows.")

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.file}: {message}", DataWarning, stacklevel=3)

    def report(self) -> None:
        """Say which rows were set aside, and why."""
        for reason in dict.fromkeys(self.set_aside.values()):
            rows = sorted(row for row, why in self.set_aside.items() if why == reason)
            shown = listed(rows).replace("'", "")
            self.warn(f"set aside {len(rows):,} row(s), {reason}: row {shown}.")
        if self.coded:
            self.warn(
                f"read {sum(self.coded.values()):,} cell(s) holding "
                f"{listed(self.options.missing)} as missing, in {listed(self.coded, 3)}."
            )


def open_cells(path: Path, options: Options, expect: Collection[str] = ()) -> Cells:
    """Recognise the format by content. ``expect`` holds names that help to find the header."""
    content = _unpack(path)
    file, separator = path.name, ","
    try:
        if content.startswith(b"PAR1"):
            return _typed(file, _read_parquet(content, file), options)
        if content.startswith(b"<stata_dta>") or ".dta" in path.suffixes:
            return _typed(file, _read_stata(content), options)
        if ".json" in path.suffixes:
            return _typed(file, _read_json(content), options)
        if content.startswith(b"PK\x03\x04"):
            grid = _read_sheet(content, file, options.sheet)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{file} is an old or locked Excel file. Save it as plain xlsx or CSV."
            )
        else:
            grid, separator = split_text(content, file, options)
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:  # Each format's library has its own errors for a damaged file.
        raise InputError(
            f"{file} is damaged or is not a table ({error}). Save it again."
        ) from error
    frame, set_aside = find_table(grid, file, options.header, expect)
    return Cells(file, frame, options, separator, set_aside)


def _unpack(path: Path) -> bytes:
    if not path.is_file():
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give one of the files in it.")
        others = [p.name for p in path.parent.glob("*") if p.is_file()]
        hint = nearest(path.name, others) if others else ""
        raise InputError(f"There is no file {path}. {hint if 'mean' in hint else ''}".strip())
    require("bytes", path.stat().st_size, path.name)
    try:
        content = path.read_bytes()
        if not content.startswith(b"\x1f\x8b"):
            return content
        with gzip.open(io.BytesIO(content)) as stream:
            # Measure it before keeping any. Deflate cannot shrink text more than 1,100-fold.
            if 1100 * len(content) > limit("bytes"):
                while stream.read(1 << 24):
                    require("bytes", stream.tell(), path.name)
                stream.seek(0)
            return stream.read()
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path.name}: {error}. Copy or download it again.") from error


def _typed(file: str, frame: pd.DataFrame, options: Options) -> Cells:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    frame.columns = [" ".join(str(name).split()) for name in frame.columns]
    return Cells(file, frame, options)


def _read_parquet(content: bytes, file: str) -> pd.DataFrame:
    from pyarrow import parquet

    source = parquet.ParquetFile(io.BytesIO(content))
    require("rows", source.metadata.num_rows, file)
    require("bytes", 8 * source.metadata.num_rows * source.metadata.num_columns, file)
    return source.read().to_pandas()


def _read_stata(content: bytes) -> pd.DataFrame:
    frame = pd.read_stata(io.BytesIO(content))
    for name, column in frame.items():
        # Labels stand for values only where every value has one.
        if column.dtype == "category" and not all(isinstance(v, str) for v in column.dropna()):
            frame[name] = pd.read_stata(
                io.BytesIO(content), columns=[name], convert_categoricals=False
            )[name]
    return frame


def _read_json(content: bytes) -> pd.DataFrame:
    records = json.loads(content)
    if isinstance(records, dict):
        lists = [value for value in records.values() if isinstance(value, list)]
        records = lists[0] if len(lists) == 1 else [{"key": k, **v} for k, v in records.items()]
    return pd.json_normalize(records).map(_cell_text)


def _read_sheet(content: bytes, file: str, sheet: str | int | None) -> pd.DataFrame:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        require("bytes", sum(part.file_size for part in archive.infolist()), file)
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"{file} is an archive, not a workbook. Unpack it first.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles, which are not read.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    pages = {page.title: page for page in book.worksheets}
    for page in pages.values():
        page.reset_dimensions()  # Some writers record a wrong size, which would cut the table.
    if sheet is None:
        used = [n for n, p in pages.items() if any(any(r) for r in p.iter_rows(values_only=True))]
        if len(used) > 1:
            raise InputError(
                f"{file} has {len(used)} sheets: {listed(used, 15)}. Choose one. "
                + remedy(file, "sheet", used[0])
            )
        sheet = (used or list(pages))[0]
    elif isinstance(sheet, int) and 0 <= sheet < len(pages):
        sheet = list(pages)[sheet]
    page = pages[one_of(f"sheet of {file}", str(sheet), pages)]
    rows = [[_cell_text(cell) for cell in row] for row in page.iter_rows(values_only=True)]
    return pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object).fillna("")


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
