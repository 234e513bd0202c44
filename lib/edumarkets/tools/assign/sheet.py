"""One of the office's tables, with a record of how each column was read."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed, nearest
from edumarkets.numerics.arrays import Ints
from edumarkets.tables import words
from edumarkets.tables.files import Cells
from edumarkets.tables.ids import id_key, positions
from edumarkets.tables.numbers import BLANKS, present
from edumarkets.tables.schema import Column, Kind, read_column
from edumarkets.tools.assign.rules import Rules
from edumarkets.tools.assign.vocabulary import HEADERS, key, without_remark

TICKS = dict.fromkeys(["✔", "✔️", "☑", "✅", "√", "v", "j", "☒"], 1.0) | {"☐": 0.0}
MONTHS = "jan feb ma?r|mrt|maa apr ma[iy]|mei jun jul aug sep o[ck]t nov de[cz]"


class Sheet:
    """``meaning`` says how each used column was read, and ``typed`` keeps it under our name.

    Notes go into the report, so they count rows and never quote one.
    """

    def __init__(self, cells: Cells, rules: Rules, notes: list[str]) -> None:
        self.cells, self.rules, self.notes = cells, rules, notes
        self.renamed = {**cells.options.columns, **rules.columns}
        ignored = set(map(key, rules.ignore))
        self.headers = [header for header in cells.frame if key(header) not in ignored]
        self.meaning: dict[str, str] = {}
        self.typed: dict[str, pd.Series] = {}

    @property
    def unused(self) -> list[str]:
        return [header for header in self.cells.frame if header not in self.meaning]

    def note(self, text: str) -> None:
        self.notes.append(f"{self.cells.file}: {text}")

    def called(self, header: object) -> str | None:
        alike = [own for own in self.headers if key(own) == key(header)]
        return str(header) if header in alike else next(iter(alike), None)

    def candidates(self, name: str) -> list[str]:
        """The unread headers that could be our column ``name``, likeliest first."""
        if name in self.renamed and (header := self.called(self.renamed[name])):
            return [header]
        spoken_for = {key(header) for header in self.renamed.values()}
        free = [h for h in self.headers if h not in self.meaning and key(h) not in spoken_for]
        spellings = {h: (key(h), key(without_remark(h))) for h in free}
        aliases = map(key, HEADERS.get(name, [name]))
        return list(dict.fromkeys(h for alias in aliases for h in free if alias in spellings[h]))

    def find(self, name: str) -> str | None:
        return next(iter(self.candidates(name)), None)

    def lacks(self, name: str, meaning: str) -> InputError:
        return InputError(
            f"{self.cells.file} has no column {name!r} ({meaning}). It has "
            f"{listed(self.cells.frame, 12)}. Add it, or write in the rules file: "
            f"columns: {{{name}: your column}}"
        )

    def check(self, header: str, bad: Any, problem: str) -> None:
        if np.any(bad):
            raise self.cells.refuse(header, pd.Series(bad, self.cells.frame.index), problem)

    def keep(self, header: str, name: str, meaning: str, values: pd.Series) -> pd.Series:
        earlier = self.meaning.get(header, meaning)
        self.meaning[header] = meaning if earlier == meaning else f"{earlier}; {meaning}"
        self.typed[name] = values
        return values

    def parse(self, header: str, kind: Kind, meaning: str = "", **limits: Any) -> pd.Series:
        column = Column(header, kind, meaning, **{"blanks": True, **limits})
        return read_column(self.cells, header, column, {})

    def read(self, header: str, name: str, kind: Kind, meaning: str, **limits: Any) -> pd.Series:
        return self.keep(header, name, meaning, self.parse(header, kind, meaning, **limits))

    def each(self, header: str, read: Callable[[str], Any]) -> pd.Series:
        """Apply ``read`` to each distinct text. Blanks stay missing."""
        text = present(self.cells.frame[header]).astype(object)
        known = {one: read(re.sub(words.WRITTEN_AS_FLOAT, r"\1", one)) for one in text.unique()}
        return text.map(known).reindex(self.cells.frame.index)

    def is_flag(self, header: str) -> bool:
        return bool(self.each(header, lambda text: _flag(text) is not None).dropna().all())

    def flags(self, header: str) -> pd.Series:
        """1 for a yes or a tick, 0 for a no, and missing for a blank."""
        if self.is_flag(header):
            return self.each(header, _flag).astype(float)
        return self.parse(header, "flag")

    def dates(self, header: str) -> pd.Series:
        """A month stands for its first day, and one with no year is the next from start_date."""
        months = self.each(header, lambda text: _month(text, self.rules.start))
        self.check(header, months.eq(""), "has no year. Add it, or give start_date in the rules.")
        if months.notna().any():
            self.cells.frame[header] = months.fillna(self.cells.frame[header].astype(object))
        return self.parse(header, "date")

    def ordered(self, header: str) -> pd.Series:
        """Numbers, dates or ticks, as numbers that sort in the same way."""
        if self.is_flag(header):
            return self.flags(header).fillna(0)
        if present(self.cells.frame[header]).astype(object).str.fullmatch(words.DATE).any():
            return (self.dates(header) - pd.Timestamp(0)).dt.total_seconds()
        return self.parse(header, "number").astype(float)

    def refer(self, header: str, known: pd.Series, what: str) -> Ints:
        """Where each cell stands in ``known``; -1 for a blank. An unknown name is refused."""
        names = self.parse(header, "id")
        found = match(names, known)
        unknown = names[names.notna() & (found < 0)]
        unknown = unknown[~unknown.astype(str).str.lower().isin([*BLANKS, "no", "0"])]
        if len(unknown):
            hint = nearest(unknown.iloc[0], known)
            self.check(header, names.index.isin(unknown.index), f"is not in {what}. {hint}")
        return found


def match(names: pd.Series, known: pd.Series) -> Ints:
    """`positions`, which forgives case, accents and punctuation if only one name can be meant."""
    found = positions(names, known)
    if (loose := (found < 0) & names.notna().to_numpy()).any():
        keys = pd.Series(range(len(known)), [key(id_key(name)) for name in known])
        lookup = keys[~keys.index.duplicated(keep=False) & (keys.index != "")].to_dict()
        asked = names[loose].astype(object)
        meant = {name: lookup.get(key(id_key(name)), -1) for name in asked.unique()}
        # Without its point or its sign, a number would be another number.
        meant |= {name: -1 for name in meant if key(name).isdigit()}
        found[loose] = asked.map(meant)
    return found


def folded(names: pd.Series) -> pd.Series:
    """Names in the form in which they are compared."""
    names = names.astype(object)
    return names.map({name: key(id_key(name)) for name in names.dropna().unique()}).astype(object)


def _flag(text: str) -> float | None:
    return (words.FLAGS | TICKS).get(text.lower())


def _month(text: str, start: pd.Timestamp | None) -> str | None:
    """The date for "2026-09", "9/2026" or "Sep 2026"; empty if its year cannot be known."""
    if found := re.fullmatch(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)", text) or re.fullmatch(
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})", text
    ):
        return f"{found['year']}-{found['month']}-01"
    for month, name in enumerate(MONTHS.split(), start=1):
        if found := re.fullmatch(rf"(?:{name})[a-z]*(\d{{4}}|\d\d)?", key(text)):
            if found[1]:
                return f"{int(found[1]) % 2000 + 2000}-{month}-01"
            return f"{start.year + (month < start.month)}-{month}-01" if start else ""
    return None
