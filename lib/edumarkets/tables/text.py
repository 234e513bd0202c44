"""Split delimited text into cells, whatever its encoding, separator and quoting."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator

import pandas as pd
import pyarrow
from pyarrow import csv as arrow_csv

from edumarkets.errors import DataWarning, InputError
from edumarkets.limits import require
from edumarkets.tables.grid import Grid, from_rows
from edumarkets.tables.options import Options, remedy

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
SEPARATORS = ",;\t|"


def split_text(content: bytes, file: str, options: Options) -> tuple[Grid, str]:
    """The cells, and the separator."""
    text = decode(content, file, options.encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\n")
    require("rows", text.count("\n"), file)
    separator = options.separator
    if hint := re.match(r'"?sep=(.)"?\n', text):  # Excel's own note of the separator.
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    separator = separator or _guess_separator(text)
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    grid = None if '"' in text or separator == " " else _split_plain(text, separator)
    if grid is None:
        rows = dict(_records(text.split("\n"), separator, file))
        if _has_row_names(rows, text):
            rows[1].insert(0, "")
        grid = from_rows(rows, file)
    return Grid(grid), separator


def decode(content: bytes, file: str, encoding: str | None) -> str:
    encoding = encoding or next((e for mark, e in MARKS.items() if content.startswith(mark)), None)
    start = content[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        fix = remedy(file, "encoding", "cp1250")
        text = content.decode("cp1252", errors="replace")
        if encoding or "\ufffd" in text:
            raise InputError(f"{file}, row {line}: not {encoding or 'UTF-8'} text. {fix}") from None
        warnings.warn(
            f"{file} is not UTF-8, so it was read as Western European (cp1252). Check the letters "
            f"in row {line}. If they are wrong, name the encoding. {fix}",
            DataWarning,
            stacklevel=2,
        )
    if re.search("[\x00-\x08]", text[:2000]):
        raise InputError(f"{file} is not a table. Save it as CSV, xlsx, Stata or Parquet.")
    return text.lstrip("\ufeff")


def _guess_separator(text: str) -> str:
    """The separator that gives the most lines one width."""
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def agreement(separator: str) -> tuple[bool, int, int]:
        counts = [line.count(separator) for line in unquoted]
        width, rows = (Counter(filter(None, counts)).most_common(1) or [(0, 0)])[0]
        # A mark that no line of names holds belongs to the values, as a decimal comma does.
        named = any(separator in line and re.search(r"[^\W\d]", line) for line in lines[:50])
        return named and 2 * sum(map(bool, counts)) >= len(counts) - 10, rows, width

    best = max(SEPARATORS, key=agreement)
    if agreement(best)[0]:
        return best
    return " " if _is_spaced(lines) else "\t"


def _is_spaced(lines: list[str]) -> bool:
    """R's write.table parts columns with spaces. A single column of names has spaces too."""
    rows = [re.findall(r'"[^"]*"|\S+', line) for line in lines]
    widths = {len(row) for row in rows[1:]}
    if len(widths) != 1 or len(rows[0]) < 2 or widths.pop() - len(rows[0]) not in (0, 1):
        return False
    cell = re.compile(r'"[^"]*"|NA|[-+.\deE]+')
    return any(all(map(cell.fullmatch, column)) for column in zip(*rows[1:], strict=True))


def _has_row_names(rows: dict[int, list[str]], text: str) -> bool:
    """R's write.table starts each row with its name, in quotes, and gives those no header."""
    widths = [len(row) for row in rows.values()]
    quoted = re.match(r'"[^\n]*\n"', text) and len(widths) > 1 and widths[0] > 1
    return bool(quoted) and set(widths[1:]) == {widths[0] + 1}


def _split_plain(text: str, separator: str) -> pd.DataFrame | None:
    """The fast way, for text with no quotes and every line the same width."""
    width = text.partition("\n")[0].count(separator) + 1
    names = [str(column) for column in range(width)]
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(text.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        )
    except (pyarrow.ArrowInvalid, ValueError):
        return None
    grid = table.to_pandas(types_mapper={pyarrow.string(): pd.StringDtype("pyarrow")}.get)
    return grid.set_axis(range(width), axis=1).set_axis(pd.RangeIndex(1, len(grid) + 1))


def _records(lines: list[str], separator: str, file: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line that it starts on. Lines with stray quotes are mended."""
    done = 0
    while done < len(lines):
        rest = (lines[number] + "\n" for number in range(done, len(lines)))
        reader = csv.reader(rest, delimiter=separator, strict=True, skipinitialspace=True)
        first = done
        try:
            for cells in reader:
                yield done + 1, cells
                done = first + reader.line_num
        except csv.Error:
            yield done + 1, _mend(lines[done], separator, f"{file}, row {done + 1}")
            done += 1


def _mend(line: str, separator: str, where: str) -> list[str]:
    """Read a line whose writer left quotes unescaped: only one before a separator closes a cell."""
    mark = re.escape(separator)
    cell = re.compile(rf' *(?:"(.*?)" *(?={mark}(?! \w)|$)|(?!")([^{mark}]*))(?:{mark}|$)')
    cells, position = [], 0
    while position < len(line):
        found = cell.match(line, position)
        if not found or (found[2] is not None and found[2].lstrip().startswith('"')):
            raise InputError(f"{where}: a quotation mark opens and never closes. Mend that row.")
        cells.append(found[2] if found[1] is None else found[1])
        position = found.end()
    return [*cells, ""] if line.endswith(separator) else cells
