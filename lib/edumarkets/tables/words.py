"""Read yes and no, dates, weekdays and ratings as people spell them."""

import re
from collections.abc import Callable
from datetime import datetime
from typing import Any

import pandas as pd
from dateutil import parser

from edumarkets.tables.files import Cells
from edumarkets.tables.labels import as_codes, is_labelled
from edumarkets.tables.layout import as_text
from edumarkets.tables.numbers import present
from edumarkets.tables.options import remedy

YES = {"yes", "y", "true", "t", "ja", "oui", "si", "sí", "wahr", "waar", "vrai"}
NO = {"no", "n", "false", "f", "nee", "nein", "non", "falsch", "onwaar", "faux"}
FLAGS = dict.fromkeys([*YES, "1", "x", "✓"], 1.0) | dict.fromkeys([*NO, "0"], 0.0)

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
DAY_NAMES = (
    "monday maandag montag lundi lunes",
    "tuesday dinsdag dienstag mardi martes",
    "wednesday woensdag mittwoch mercredi miércoles weds",
    "thursday donderdag donnerstag jeudi jueves",
    "friday vrijdag freitag vendredi viernes",
    "saturday zaterdag samstag samedi sábado",
    "sunday zondag sonntag dimanche domingo",
)
WHOLE_WEEK = {"all", "all week", "weekdays", "every day", "daily", "full time", "full-time"}

CLOCK = r"(?:[ T,]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?:Z|[-+]\d\d:?\d\d)?)?"
YEAR_FIRST = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}" + CLOCK
YEAR_LAST = r"(\d{1,2})[-/.](\d{1,2})[-/.](?:\d{4}|\d\d)" + CLOCK
MONTH = r"(?i:(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)\.?"
DAY = r"\d{1,2}(?:st|nd|rd|th)?"
IN_WORDS = (
    rf"(?:[A-Za-z]+,? )?(?:{DAY}[- ]?{MONTH}|{MONTH} {DAY})(?:, |[- ])?(?:\d{{4}}|\d\d){CLOCK}"
)
DATE = f"(?:{YEAR_FIRST}|{YEAR_LAST}|{IN_WORDS})"

# A column with blanks is saved as floats, so 4 becomes 4.0 or 4,0. But 4,000 may be thousands.
WRITTEN_AS_FLOAT = r"^(-?\d+)[.,](?:00?|0{4,})$"
NUMERALS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5}
UNRATED = re.compile(
    r"(no|not|un|non)[ -]?(star|rat|certif|level|particip|yet).*|nr|none|suspended"
    r"|(licen[sc]e[- ])?exempt|licen[sc]ed( only)?|registered|listed"
    r"|entry level|provisional|temporary|pending"
)


def _each(cells: Cells, column: str, read: Callable[[str], Any], problem: str) -> pd.Series:
    """Read each distinct spelling once. ``read`` returns None for one that it does not know."""
    text = present(cells.frame[column])
    known = {word: read(re.sub(WRITTEN_AS_FLOAT, r"\1", word)) for word in text.unique()}
    values = text.astype(object).map(known)
    if values.isna().any():
        raise cells.refuse(column, values.isna(), problem)
    return values.reindex(cells.frame.index)


def parse_flags(cells: Cells, column: str) -> pd.Series:
    """1.0, 0.0 or NaN."""
    raw = cells.frame[column]
    if is_labelled(raw) and not all(label.lower() in FLAGS for label in raw.cat.categories):
        raw = as_codes(raw)
    if pd.api.types.is_numeric_dtype(raw) and raw.dropna().isin([0, 1]).all():
        return raw.astype(float)
    problem = "is neither yes nor no. Write 1 or 0, or yes or no."
    return _each(cells, column, lambda text: FLAGS.get(text.lower()), problem).astype(float)


def weekday(word: str) -> int | None:
    """0 for Monday, from a day's name or its first letters."""
    word = word.lower().strip(". ")
    for languages in (slice(1), slice(None)):
        days = [
            day
            for day, names in enumerate(DAY_NAMES)
            if any(name.startswith(word) or word == name + "s" for name in names.split()[languages])
        ]
        if word == "ma":  # Monday in Dutch; French and Spanish write three letters for Tuesday.
            return 0
        if word == "do":
            return 3
        if days:
            return days[0] if len(days) == 1 else None
    return None


def _weekdays(text: str) -> str | None:
    text = text.lower()
    if text in WHOLE_WEEK:
        return " ".join(WEEKDAYS[:5])
    if re.fullmatch(r"[01]{5}|[01]{7}", text):
        return " ".join(day for day, bit in zip(WEEKDAYS, text, strict=False) if bit == "1") or None
    days: set[int] = set()
    text = re.sub(r"\s*(?:[-–]|\bto\b|\bthrough\b|\bt/m\b)\s*", "-", text)
    for part in filter(None, re.split(r"(?:[\s,;/|+&]|\band\b)+", text)):
        ends = [weekday(word) for word in part.split("-")]
        known = [day for day in ends if day is not None]
        if len(known) < len(ends) or known != sorted(known):
            return None
        days |= set(range(known[0], known[1] + 1) if len(known) == 2 else known)
    return " ".join(WEEKDAYS[day] for day in sorted(days)) or None


def parse_weekdays(cells: Cells, column: str) -> pd.Series:
    """Days in one spelling, such as "Mon Tue Thu"."""
    problem = "is not a list of weekdays. Write them as 'Mon, Tue, Thu' or 'Mon-Fri'."
    return _each(cells, column, _weekdays, problem)


def _rating(text: str) -> float | None:
    text = " ".join(text.lower().split())
    if UNRATED.fullmatch(text):
        return 0.0
    if re.fullmatch(r"[*★⭐]{1,5}☆*", text):
        return float(len(text.rstrip("☆")))
    found = re.findall(
        rf"\d+(?:[.,]\d+)?|\b(?:{'|'.join(NUMERALS)})\b", re.sub(r"(/|of) ?\d$", "", text)
    )
    if len(found) != 1 or text.startswith("-"):
        return None
    stars = float(NUMERALS.get(found[0]) or found[0].replace(",", "."))
    return stars if stars in range(6) else None


def parse_ratings(cells: Cells, column: str) -> pd.Series:
    """Stars from 1 to 5, 0 for a provider listed as unrated, NaN where nothing is said."""
    raw = cells.frame[column]
    if is_labelled(raw):  # A label that is no rating, such as "Gold", leaves the code to say.
        stars = [_rating(label) for label in raw.cat.categories]
        known = dict(zip(raw.cat.categories, stars, strict=True))
        cells.frame[column] = as_codes(raw) if None in stars else raw.map(known).astype(float)
    coded = as_text(cells.frame[column]).isin([f"{c:g}" for c in cells.options.missing])
    cells.frame[column] = cells.frame[column].mask(coded)
    problem = "is not a rating. Write 0 to 5, 'STAR 3' or 'not rated', or leave it blank."
    return _each(cells, column, _rating, problem).astype(float)


def parse_dates(cells: Cells, column: str) -> pd.Series:
    """Timestamps. Whether the day comes first is settled by the whole column, or by an option."""
    if pd.api.types.is_datetime64_any_dtype(cells.frame[column]):
        return cells.frame[column].dt.tz_localize(None).astype("datetime64[ns]")
    dayfirst = _day_comes_first(cells, column)

    def read(text: str) -> datetime | None:
        try:
            if re.fullmatch(r"[2-6]\d{4}(\.\d+)?", text):  # A spreadsheet's count of days.
                return pd.Timestamp("1899-12-30") + pd.Timedelta(days=float(text)).round("s")
            if not re.fullmatch(DATE + r"|(19|20)\d{6}", text):
                return None
            parts = re.fullmatch(YEAR_LAST, text)
            if parts and int(parts[2 if dayfirst else 1]) > 12:
                return None
            date = parser.parse(text, dayfirst=bool(parts) and dayfirst, ignoretz=True)
            return date if 1700 < date.year < 2200 else None
        except (ValueError, OverflowError):
            return None

    dates = _each(cells, column, read, "is not a date. Write it as 2024-03-31.")
    return pd.to_datetime(dates).astype("datetime64[ns]")


def _day_comes_first(cells: Cells, column: str) -> bool:
    if cells.options.dayfirst is not None:
        return bool(cells.options.dayfirst)
    parts = present(cells.frame[column]).astype(object).str.extract(f"^{YEAR_LAST}$").astype(float)
    first, second = (parts[0] > 12).sum(), (parts[1] > 12).sum()
    unclear = parts[0].notna() & (parts[0] != parts[1])
    if not first and not second and unclear.any():
        problem = "could have the day or the month first. Say which. "
        raise cells.refuse(column, unclear, problem + remedy(cells.file, "dayfirst", True))
    return bool(first > second)
