"""Days and half days as people write them, in five languages."""

import re
import unicodedata
from collections.abc import Iterable

from edumarkets.tables.words import WEEKDAYS, WHOLE_WEEK

Week = frozenset[tuple[int, str]]  # Each day, from Monday as 0, with "am" or "pm".

HALVES = ("am", "pm")
LANGUAGES = {
    "English": "monday tuesday wednesday thursday friday saturday sunday",
    "Dutch": "maandag dinsdag woensdag donderdag vrijdag zaterdag zondag",
    "German": "montag dienstag mittwoch donnerstag freitag samstag sonntag",
    "French": "lundi mardi mercredi jeudi vendredi samedi dimanche",
    "Spanish": "lunes martes miercoles jueves viernes sabado domingo",
}
IRREGULAR = {"English": {"weds": 2}, "Spanish": {"m": 1, "x": 2}}
HALF_WORDS = {
    "am": r"a\.?m\.?|mornings?|vm|voormiddag|ochtend|vormittags?|matin|manana",
    "pm": r"p\.?m\.?|afternoons?|nm|namiddag|middag|nachmittags?|apres[- ]midi|tarde",
}
THROUGH = r"\s*(?:[-–—]|\b(?:to|through|thru|t/m|tot en met|tot|bis|au|a)\b)\s*"
BETWEEN = r"(?:[\s,;/|+&():]|\b(?:and|en|und|et|y|only)\b)+"
WORKING_WEEK: Week = frozenset((day, half) for day in range(5) for half in HALVES)


def plain(text: str) -> str:
    """In lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def read_week(text: str, language: str) -> Week | None:
    """A half applies to the day or run of days before it: "Mon, Wed am" has all of Monday."""
    text = plain(text).strip()
    if text in WHOLE_WEEK | {"fulltime", "full week"}:
        return WORKING_WEEK
    if re.fullmatch(r"[01]{5}|[01]{7}", text):
        text = " ".join(day for day, bit in zip(WEEKDAYS, text, strict=False) if bit == "1")
        return read_week(text, "English")
    for half, words in HALF_WORDS.items():
        text = re.sub(rf"[-_]?(?<![a-z])(?:{words})(?![a-z])", f" {half} ", text)
    runs: list[tuple[Iterable[int], list[str]]] = []
    for part in filter(None, re.split(BETWEEN, re.sub(THROUGH, "-", text))):
        if part in HALVES:
            runs = runs or [(range(5), [])]
            runs[-1][1].append(part)
            continue
        ends = [_day(word.strip("."), language) for word in part.split("-")]
        days = [day for day in ends if day is not None]
        if len(days) < len(ends) or days != sorted(days):
            return None
        runs.append((range(days[0], days[1] + 1) if len(days) == 2 else days, []))
    week = {(day, half) for days, halves in runs for day in days for half in halves or HALVES}
    return frozenset(week) or None


def _day(word: str, language: str) -> int | None:
    if word in IRREGULAR.get(language, ()):
        return IRREGULAR[language][word]
    names = LANGUAGES[language].split()
    days = [day for day, name in enumerate(names) if name.startswith(word) or word == name + "s"]
    return days[0] if len(days) == 1 else None


def read_weeks(texts: Iterable[str], language: str = "") -> dict[str, set[Week]]:
    """What each text can mean. One language is chosen for all, and English may be mixed in.

    "ma" is Monday beside "vr" and Tuesday beside "je". Alone, it has both meanings.
    """
    readings = {text: {name: read_week(text, name) for name in LANGUAGES} for text in texts}
    foreign = [found for found in readings.values() if not found["English"] and any(found.values())]
    spoken = [name for name in LANGUAGES if all(found[name] for found in foreign)]
    spoken = [language] if language else (spoken or list(LANGUAGES)) if foreign else ["English"]
    meanings = {}
    for text, found in readings.items():
        weeks = {week for name in spoken if (week := found[name] or found["English"])}
        on_weekdays = {week for week in weeks if max(week)[0] < 5}
        meanings[text] = on_weekdays or weeks
    return meanings


def spell(week: Week) -> str:
    """Such as "Mon Tue Wed am", which `read_week` reads back."""
    days = sorted({day for day, _ in week})
    halves = {day: [half for half in HALVES if (day, half) in week] for day in days}
    return " ".join(
        WEEKDAYS[day] + ("" if len(own) == 2 else f" {own[0]}") for day, own in halves.items()
    )
