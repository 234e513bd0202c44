"""A data frame as HTML, LaTeX and CSV. In all three, text stays text.

A column ``"x se"`` holds the standard errors of column ``"x"``. It stays a column in CSV, and is
shown in brackets under its estimate elsewhere.
"""

import html
import math
import numbers
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

Digits = int | Mapping[str, int] | None

DECIMALS = {1000: 0, 100: 1, 10: 2, 0.01: 3, 0: 4}  # For numbers of at least each size.
SHORT_TEXT = 24

LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    **{"−": "$-$", "×": r"$\times$", "≥": r"$\geq$", "≤": r"$\leq$", "±": r"$\pm$", "*": "{*}"},
    **{"²": "$^2$", "³": "$^3$", "→": r"$\to$", "≈": r"$\approx$", "∞": r"$\infty$", "\n": " "},
    # LaTeX names no Greek letter that looks like a Latin one.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    **{"ο": "$o$", "ς": r"$\varsigma$", "µ": r"$\mu$"},
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}


def side_by_side(**columns: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Set estimates beside each other, aligned by row name.

    Each is a Series, or a frame with ``estimate`` and ``std_error``. Pass names that hold spaces
    with ``**{...}``.
    """
    parts = {}
    for name, column in columns.items():
        if isinstance(column, pd.Series):
            parts[name] = column
        else:
            parts |= {name: column["estimate"], f"{name} se": column["std_error"]}
    return pd.concat(parts, axis=1, sort=False)


def show_value(value: Any, digits: int | None = None) -> str:
    """A cell's text. Without ``digits``, small numbers get more decimals than large ones."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return str(value).removesuffix(" 00:00:00")
    number = float(value)
    size = abs(number)
    if digits is None and 0 < size < 5e-5:
        return f"{number:.1e}".replace("-", "−")
    text = f"{number:z,.{_decimals(size) if digits is None else digits}f}"
    return text.replace("-", "−").replace("inf", "∞")


def _decimals(size: float) -> int:
    if not math.isfinite(size) or size.is_integer():
        return 0
    return next(decimals for least, decimals in DECIMALS.items() if size >= least)


@dataclass(frozen=True)
class _Column:
    """A column as it is shown. An error is empty where there is none."""

    header: str
    texts: list[str]
    errors: list[str]
    holds_words: bool


def _layout(table: pd.DataFrame, digits: Digits) -> list[_Column]:
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns]
    table = table.set_axis(names, axis=1)
    errors = {f"{name} se" for name in names}
    levels = range(table.index.nlevels) if _has_labels(table) else ()
    labels = [_label_column(table.index, level) for level in levels]
    return labels + [_value_column(table, name, digits) for name in names if name not in errors]


def _has_labels(table: pd.DataFrame) -> bool:
    return not isinstance(table.index, pd.RangeIndex) or table.index.name is not None


def _label_column(index: pd.Index, level: int) -> _Column:
    labels = [str(label) for label in index.get_level_values(level)]
    if level < index.nlevels - 1:  # A group's name is printed once.
        labels = ["" if label == above else label for above, label in pairwise(["", *labels])]
    return _Column(str(index.names[level] or ""), labels, [""] * len(labels), holds_words=True)


def _value_column(table: pd.DataFrame, name: str, digits: Digits) -> _Column:
    values = table[name]
    places = digits.get(name) if isinstance(digits, Mapping) else digits
    if pd.api.types.is_integer_dtype(values):
        places = 0
    texts = [show_value(value, places) for value in values]
    if re.search(r"(?i)(^|[ _])(id|year|cohort)$", name):
        texts = [text.replace(",", "") if text[:1].isdigit() else text for text in texts]
    errors = [show_value(error, places) for error in table.get(f"{name} se", [None] * len(table))]
    return _Column(name, texts, errors, pd.api.types.infer_dtype(values) == "string")


def to_html(table: pd.DataFrame, digits: Digits = None) -> str:
    columns = _layout(table, digits)
    head = "".join(f"<th{_style(c)}>{html.escape(c.header)}</th>" for c in columns)
    rows = zip(*map(_html_cells, columns), strict=True)
    body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _style(column: _Column) -> str:
    if not column.holds_words:
        return ""
    is_short = all(len(text) <= SHORT_TEXT for text in column.texts)
    return ' class="words short"' if is_short else ' class="words"'


def _html_cells(column: _Column) -> list[str]:
    style, cells = _style(column), []
    for text, error in zip(column.texts, column.errors, strict=True):
        below = f"<small>({error})</small>" if error else ""
        cells.append(f"<td{style}>{html.escape(text)}{below}</td>")
    return cells


def escape_latex(text: str) -> str:
    def escape(sign: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, ""))
        if sign in LATEX or not greek or not "Α" <= sign <= "ω":
            return LATEX.get(sign, sign)
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if greek[1] == 'CAPITAL' else name}$"

    return "".join(map(escape, text))


def to_latex(table: pd.DataFrame, caption: str, note: str, digits: Digits = None) -> str:
    """A table environment that needs no LaTeX package."""
    columns = _layout(table, digits)
    headers = [column.header for column in columns]

    def line(cells: list[str]) -> str:
        return " & ".join(map(escape_latex, cells)) + r" \\"

    body = []
    for row in range(len(table)):
        body.append(line([column.texts[row] for column in columns]))
        errors = [column.errors[row] for column in columns]
        if any(errors):
            body.append(line([f"({error})" if error else "" for error in errors]))
    align = "".join("l" if column.holds_words else "r" for column in columns)
    top = [r"\begin{table}", r"\centering", rf"\caption{{{escape_latex(caption)}}}"]
    top += [rf"\begin{{tabular}}{{{align}}}", r"\hline", line(headers), r"\hline"]
    bottom = [
        r"\hline",
        r"\end{tabular}",
        rf"\par\footnotesize {escape_latex(note)}",
        r"\end{table}",
    ]
    return "\n".join([*top, *body, *bottom, ""])


def to_csv(table: pd.DataFrame, source: str | None = None) -> str:
    """CSV at full precision, with a ``data_source`` column so that the label travels with it."""
    if _has_labels(table):
        names = [name or f"row{level or ''}" for level, name in enumerate(table.index.names)]
        table = table.rename_axis(names).reset_index(allow_duplicates=True)
    table = table.assign(data_source=source) if source else table.copy()
    for position, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            # Not `map`, which would turn the id 101 into 101.0 beside a blank.
            table.isetitem(position, pd.Series(list(map(_inert, column)), table.index, object))
    return table.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and re.match(r"[=@\t\r]|[-+](?![\d.]+$)", cell)
    return f"'{cell}" if risky else cell
