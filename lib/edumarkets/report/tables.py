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
from typing import Any

import pandas as pd

Digits = int | Mapping[str, int] | None

LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"},
    **{"−": "$-$", "×": r"$\times$", "≥": r"$\geq$", "≤": r"$\leq$", "±": r"$\pm$", "*": "{*}"},
    **{"²": "$^2$", "³": "$^3$", "→": r"$\to$", "≈": r"$\approx$", "∞": r"$\infty$", "\n": " "},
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
    if digits is None:
        whole = not math.isfinite(size) or size.is_integer() or size >= 1000
        digits = 0 if whole else 1 if size >= 100 else 2 if size >= 10 else 3 if size >= 0.01 else 4
    text = f"{number:z,.{digits}f}"
    return text.replace("-", "−").replace("inf", "∞")


def _layout(table: pd.DataFrame, digits: Digits) -> tuple[list[str], list[list[Any]], list[bool]]:
    """Headers, rows of (text, error) pairs, and which columns hold words."""
    names = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in table.columns]
    table = table.set_axis(names, axis=1)
    headers, columns, words = [], [], []
    if not (isinstance(table.index, pd.RangeIndex) and table.index.name is None):
        for level, name in enumerate(table.index.names):
            labels = [str(label) for label in table.index.get_level_values(level)]
            if level < table.index.nlevels - 1:  # A group's name is printed once.
                labels = [b * (a != b) for a, b in zip(["", *labels], labels, strict=False)]
            headers.append(str(name or ""))
            columns.append([(label, "") for label in labels])
            words.append(True)
    for name in names:
        if name.endswith(" se") and name[:-3] in names:
            continue
        places = digits.get(name) if isinstance(digits, Mapping) else digits
        column = table[name]
        if pd.api.types.is_integer_dtype(column):
            places = 0
        texts = [show_value(value, places) for value in column]
        if re.search(r"(?i)(^|[ _])(id|year|cohort)$", name):
            texts = [text.replace(",", "") if text[:1].isdigit() else text for text in texts]
        errors = [show_value(e, places) for e in table.get(f"{name} se", [None] * len(table))]
        headers.append(name)
        columns.append(list(zip(texts, errors, strict=True)))
        words.append(pd.api.types.infer_dtype(column) == "string")
    return headers, [list(row) for row in zip(*columns, strict=True)], words


def to_html(table: pd.DataFrame, digits: Digits = None) -> str:
    headers, rows, words = _layout(table, digits)
    widths = [max((len(row[k][0]) for row in rows), default=0) for k in range(len(words))]
    kinds = [
        f' class="words{" short" * (width <= 24)}"' if text else ""
        for text, width in zip(words, widths, strict=True)
    ]

    def cell(text: str, error: str) -> str:
        return html.escape(text) + (f"<small>({error})</small>" if error else "")

    head = "".join(f"<th{k}>{html.escape(h)}</th>" for h, k in zip(headers, kinds, strict=True))
    body = "".join(
        "<tr>"
        + "".join(f"<td{k}>{cell(*c)}</td>" for c, k in zip(row, kinds, strict=True))
        + "</tr>"
        for row in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def escape_latex(text: str) -> str:
    def escape(sign: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(sign, ""))
        if not greek or (greek[1] == "CAPITAL" and sign not in "ΓΔΘΛΞΠΣΦΨΩ"):
            return LATEX.get(sign, sign)
        name = greek[2].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if greek[1] == 'CAPITAL' else name}$"

    return "".join(map(escape, text))


def to_latex(table: pd.DataFrame, caption: str, note: str, digits: Digits = None) -> str:
    """A table environment that needs no LaTeX package."""
    headers, rows, words = _layout(table, digits)

    def line(cells: list[str]) -> str:
        return " & ".join(map(escape_latex, cells)) + r" \\"

    body = []
    for row in rows:
        body.append(line([text for text, _ in row]))
        if any(error for _, error in row):
            body.append(line([f"({error})" if error else "" for _, error in row]))
    align = "".join("l" if text else "r" for text in words)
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
    if not (isinstance(table.index, pd.RangeIndex) and table.index.name is None):
        names = [name or f"row{level or ''}" for level, name in enumerate(table.index.names)]
        table = table.rename_axis(names).reset_index(allow_duplicates=True)
    table = table.assign(data_source=source) if source else table.copy()
    for position, (_, column) in enumerate(table.items()):
        if not pd.api.types.is_numeric_dtype(column):
            table.isetitem(position, column.astype(object).map(_inert))
    return table.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: Any) -> Any:
    """An apostrophe stops a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and re.match(r"[=@\t\r]|[-+](?![\d.]+$)", cell)
    return f"'{cell}" if risky else cell
