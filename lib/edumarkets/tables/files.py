"""Open a file of any supported format as a table of cells, indexed by the file's row numbers."""

import gzip
import io
import re
import warnings
import zlib
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets.errors import DataWarning, InputError, listed, nearest
from edumarkets.limits import limit, require
from edumarkets.tables.headers import header_key
from edumarkets.tables.labels import labelled
from edumarkets.tables.layout import find_table
from edumarkets.tables.options import Options, remedy
from edumarkets.tables.records import read_json
from edumarkets.tables.text import decode, split_text

SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz", ".xlsx", ".dta", ".parquet")
JSON = rb'\s*(\[\s*[\[{]|\{\s*")'


@dataclass
class Cells:
    """A table before its values are interpreted.

    ``set_aside`` gives a reason for each row left out; ``coded`` counts missing-value codes.
    ``numbers`` holds the cells of a text column that the file itself stores as numbers.
    """

    file: str
    frame: pd.DataFrame
    options: Options = field(default_factory=Options)
    separator: str = ","
    set_aside: dict[int, str] = field(default_factory=dict)
    coded: dict[str, int] = field(default_factory=dict)
    numbers: pd.DataFrame | None = None

    def stored(self, column: str) -> pd.Series:
        """The column's cells that need no parsing, since the file holds them as numbers."""
        return pd.Series(dtype=float) if self.numbers is None else self.numbers[column].dropna()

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
                f"a missing-value code, such as -999, as missing, in {listed(self.coded, 3)}."
            )


def open_cells(path: Path, options: Options, expect: Collection[str] = ()) -> Cells:
    """Recognise the format by content. ``expect`` holds names that help to find the header."""
    content = _unpack(path)
    file, separator = path.name, ","
    try:
        if content.startswith(b"PAR1"):
            return _typed(file, _read_parquet(content, file), options)
        if content.startswith(b"ARROW1"):
            frame = pd.read_feather(io.BytesIO(content))
            require("rows", len(frame), file)
            return _typed(file, frame, options)
        if path.suffix.lower() in (".rds", ".rdata", ".rda"):
            raise InputError(f"{file} is in R's own format. In R, save it with write.csv().")
        if content.startswith(b"<stata_dta>") or ".dta" in path.suffixes:
            return _typed(file, _read_stata(content, file, options), options)
        if {".json", ".geojson", ".jsonl"} & {*path.suffixes} or re.match(JSON, content):
            grid = read_json(decode(content, file, options.encoding), file)
            return _typed(file, grid.text, options, grid.numbers)
        if content.startswith(b"PK\x03\x04"):
            from edumarkets.tables.workbook import read_sheet  # openpyxl is slow to import.

            grid = read_sheet(content, file, options.sheet)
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
    table, set_aside = find_table(grid, file, options.header, expect)
    return Cells(file, table.text, options, separator, set_aside, numbers=table.numbers)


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


def _typed(
    file: str, frame: pd.DataFrame, options: Options, numbers: pd.DataFrame | None = None
) -> Cells:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    frame.columns = [" ".join(str(name).split()) for name in frame.columns]
    if numbers is not None:
        numbers = numbers.set_axis(frame.index).set_axis(frame.columns, axis=1)
    return Cells(file, frame, options, numbers=numbers)


def _read_parquet(content: bytes, file: str) -> pd.DataFrame:
    from pyarrow import parquet

    source = parquet.ParquetFile(io.BytesIO(content))
    require("rows", source.metadata.num_rows, file)
    require("bytes", 8 * source.metadata.num_rows * source.metadata.num_columns, file)
    return source.read().to_pandas()


def _read_stata(content: bytes, file: str, options: Options) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        label_sets = reader.value_labels()
        # pandas has no public way to the number of rows, or to the set that labels each column.
        rows, set_names = reader._nobs, list(reader._lbllist)
        require("rows", rows, file)
    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    for name, set_name in zip(list(frame), set_names, strict=True):
        labels = label_sets.get(set_name, {}) if options.labels else {}
        if labels and pd.api.types.is_numeric_dtype(frame[name]):
            known = frame[name].mask(frame[name].isin(np.atleast_1d(options.missing)))
            column = labelled(known, labels)
            frame[name] = column if column.dtype == "category" else frame[name]
    return frame
