"""Read who applies and what they list, from a row for each family or a row for each choice."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed, nearest
from edumarkets.matching.weeks import HALVES, WORKING_WEEK, Week, read_week, read_weeks, spell
from edumarkets.numerics.arrays import Bools, Ints
from edumarkets.tables.ids import encode, match_rows, positions
from edumarkets.tables.numbers import present
from edumarkets.tools.assign.nurseries import SESSIONS
from edumarkets.tools.assign.sheet import Sheet
from edumarkets.tools.assign.vocabulary import HEADERS, choice_number, day_columns, key

Found = tuple[Sheet, str]


class Applications:
    """``children`` has a row for each, in order of id, with its ``family`` and maybe ``child``.

    A column is looked for in the applications, and then in each further table about families.
    """

    def __init__(self, sheet: Sheet, further: list[Sheet]) -> None:
        self.sheet, self.further = sheet, further
        self.columns = _choice_columns(sheet)
        self.is_long = not self.columns
        ids = read_ids(sheet)
        codes = pd.DataFrame({name: encode(ids[name])[0] for name in ids})
        self.child_of_row = codes.groupby(list(codes)).ngroup().to_numpy()
        first = np.unique(self.child_of_row, return_index=True)[1]
        self.children = ids.iloc[first].reset_index(drop=True)
        self.rank = self._ranks() if self.is_long else None
        if self.rank is None:
            problem = "repeats an earlier row. Keep one, or name siblings in a column 'child'."
            sheet.check(next(iter(sheet.meaning)), codes.duplicated().to_numpy(), problem)
        self._rows = [self._join(table) for table in further]

    def _ranks(self) -> pd.Series | None:
        sheet = self.sheet
        ranks = [h for h in sheet.candidates("rank") if sheet.each(h, str.isdigit).dropna().all()]
        named = [header for header in sheet.candidates("choice") if header not in ranks[:1]]
        if not named:
            raise sheet.lacks("choice_1", "the first choice; or rank and nursery, in a row each")
        self.columns = {1: named[0]}
        if not ranks:
            if len(self.children) < len(self.child_of_row):
                raise sheet.lacks("rank", "a family has several rows, so each needs its number")
            self.is_long = False
            return None
        rank = sheet.read(ranks[0], "rank", "integer", "the choice's number; lowest first", low=0)
        filled = sheet.parse(named[0], "id").notna()
        sheet.check(ranks[0], filled & rank.isna(), "is missing, and each choice needs a number.")
        again = pd.DataFrame({"child": self.child_of_row, "rank": rank}).duplicated() & filled
        sheet.check(ranks[0], again, "is this family's number for another row too. Mend one.")
        return rank + 1 if rank.min() == 0 else rank

    def _join(self, table: Sheet) -> Ints:
        ids = read_ids(table, with_child="child" in self.children)
        table.check(next(iter(table.meaning)), ids.duplicated(), "is there twice. Keep one row.")
        rows = match_rows(self.children[list(ids)], ids)
        if (rows < 0).any():
            absent = listed(self.children["family"][rows < 0])
            raise InputError(f"{table.cells.file} has no row for family {absent}. Add it.")
        if idle := len(ids) - len(set(rows)):
            table.note(f"{idle:,} row(s) have no application, and were left out.")
        return rows

    def asked(self) -> pd.Series:
        return pd.Series(self.sheet.parse(self.columns[min(self.columns)], "id").dropna().unique())

    def choices(self, names: pd.Series, where: str) -> pd.DataFrame:
        """``child``, ``rank``, ``nursery`` and the sheet's ``row``, in order, without repeats."""
        parts, sheet = [], self.sheet
        for number, header in self.columns.items():
            nursery = sheet.refer(header, names, where)
            name, meaning = f"choice_{number}", f"choice {number}"
            if self.is_long:
                name, meaning = "choice", "the nursery chosen"
            spelt = pd.Series(np.append(names.to_numpy(object), [None])[nursery], dtype=object)
            sheet.keep(header, name, meaning, spelt.set_axis(sheet.cells.frame.index))
            rank = number if self.rank is None else self.rank.to_numpy()
            part = pd.DataFrame({"child": self.child_of_row, "rank": rank, "nursery": nursery})
            parts.append(part[nursery >= 0].reset_index(names="row"))
        choices = pd.concat(parts).astype(int).sort_values(["child", "rank"])
        again = choices.duplicated(["child", "nursery"])
        if again.any():
            sheet.note(f"{again.sum():,} choice(s) repeat an earlier one. The first counts.")
        return choices[~again].reset_index(drop=True)

    def _sheets(self) -> Iterator[Sheet]:
        yield self.sheet
        yield from self.further

    def find(self, name: str) -> Found | None:
        return next(((s, header) for s in self._sheets() if (header := s.find(name))), None)

    def named(self, name: str) -> Found | None:
        """A column that the rules name, by its own header or by ours. It may be read twice."""
        for sheet in self._sheets():
            if header := sheet.called(sheet.renamed.get(name, name)):
                return sheet, header
        aliases = HEADERS.get(name, [])
        return next(((s, h) for a in aliases for s in self._sheets() if (h := s.called(a))), None)

    def require(self, name: str, purpose: str) -> Found:
        if found := self.named(name):
            return found
        hint = nearest(name, [header for sheet in self._sheets() for header in sheet.headers])
        raise InputError(f"{self.sheet.cells.file} needs a column {name!r} for {purpose}. {hint}")

    def varies(self, sheet: Sheet, values: pd.Series) -> pd.Series:
        """The rows that differ from an earlier row of the same child."""
        if sheet is not self.sheet or not self.is_long:
            return pd.Series(False, values.index)
        return values.notna() & (values != values.groupby(self.child_of_row).transform("first"))

    def by_child(self, found: Found, values: pd.Series) -> pd.Series:
        sheet, header = found
        if sheet is not self.sheet:
            return values.iloc[self._rows[self.further.index(sheet)]].reset_index(drop=True)
        sheet.check(header, self.varies(sheet, values), "differs from this family's other rows.")
        return values.groupby(self.child_of_row).first()

    def look_up(self, ids: pd.Series) -> Ints:
        """The child that each id names, or -1. A family's id stands for its first child."""
        found = np.full(len(ids), -1)
        for name, column in self.children.items():
            again = pd.Series(encode(column)[0]).duplicated("first" if name == "family" else False)
            known = column[~again].dropna()
            rows = positions(ids, known)
            found = np.where(found < 0, np.append(known.index, -1)[rows], found)
        return found

    def needs(self) -> Bools:
        """By child and half day."""
        weeks = self._weeks()
        if blank := int(weeks.isna().sum()) * bool(weeks.notna().any()):
            self.sheet.note(f"{blank:,} child(ren) name no days, and got Monday to Friday.")
        codes, texts = pd.factorize(weeks.fillna(spell(WORKING_WEEK)))
        kinds = [read_week(text, "English") or () for text in texts]
        return np.array([[session in week for session in SESSIONS] for week in kinds])[codes]

    def _weeks(self) -> pd.Series:
        for sheet in self._sheets():
            ticked = day_columns([h for h in sheet.headers if h not in sheet.meaning])
            if len(ticked) > 1:
                return self.by_child((sheet, next(iter(ticked))), _ticked_days(sheet, ticked))
        if found := self.find("days"):
            return self.by_child(found, _written_days(*found))
        return pd.Series(None, self.children.index, object)


def read_ids(sheet: Sheet, with_child: bool = True) -> pd.DataFrame:
    header = sheet.find("family_id") or sheet.find("child")
    if not header:
        raise sheet.lacks("family_id", "the family's name or number")
    ids = {"family": sheet.read(header, "family_id", "id", "the family's id", blanks=False)}
    if with_child and (header := sheet.find("child")):
        ids["child"] = sheet.read(header, "child", "id", "the child, within its family")
    return pd.DataFrame(ids)


def _choice_columns(sheet: Sheet) -> dict[int, str]:
    named = {sheet.called(header): str(name) for name, header in sheet.renamed.items()}
    columns: dict[int, str] = {}
    for header in sheet.headers:
        number = choice_number(named.get(header, header))
        if number in columns:
            raise InputError(
                f"{sheet.cells.file}: {listed([columns[number], header])} could each be choice "
                f"{number}. Rename one."
            )
        if number is not None:
            columns[number] = header
    if 2 in columns and 1 not in columns and (header := sheet.find("choice")):
        columns[1] = header
    if columns and (gaps := set(range(1, max(columns))) - set(columns)):
        raise sheet.lacks(f"choice_{min(gaps)}", "later choices are there")
    return {number + (0 in columns): columns[number] for number in sorted(columns)}


def _written_days(sheet: Sheet, header: str) -> pd.Series:
    text = present(sheet.cells.frame[header]).astype(object)
    meanings = read_weeks(text.unique(), sheet.rules.language)
    count = text.map(lambda one: len(meanings[one])).reindex(sheet.cells.frame.index)
    sheet.check(header, count == 0, "is not a list of days. Write 'Mon-Fri' or 'Mon, Tue, Wed am'.")
    problem = "means other days in other languages. Write in the rules file: language: Dutch"
    sheet.check(header, count > 1, problem)
    weeks = text.map({one: spell(*weeks) for one, weeks in meanings.items()})
    meaning = "the days needed"
    if any(re.search("am|pm", week) for week in weeks.unique()):
        meaning += "; am or pm applies to the day, or run of days, just before it"
    return sheet.keep(header, "days", meaning, weeks.reindex(count.index).astype(object))


def _ticked_days(sheet: Sheet, columns: dict[str, Week]) -> pd.Series:
    text = pd.Series("", sheet.cells.frame.index, object)
    for header, week in columns.items():
        half = sheet.each(header, _half).astype(object)
        sheet.cells.frame[header] = sheet.cells.frame[header].mask(half.notna())
        text += np.where(sheet.flags(header) == 1, f"{spell(week)}, ", "")
        text += half.map({one: f"{spell(week)[:3]} {one}, " for one in HALVES}).fillna("")
        sheet.meaning[header] = f"a tick, am or pm if {spell(week)} is needed"
    sheet.typed["days"] = text.mask(text == "")
    return sheet.typed["days"]


def _half(text: str) -> str | None:
    halves = {half for _, half in read_week(text, "English") or ()}
    return halves.pop() if len(halves) == 1 and key(text) else None
