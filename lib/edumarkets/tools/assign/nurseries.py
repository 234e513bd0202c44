"""Read the nurseries: their rooms, the ages that each takes, and its free seats."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed, nearest
from edumarkets.matching.weeks import HALVES, WORKING_WEEK, spell
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tables.ids import encode
from edumarkets.tables.words import WEEKDAYS
from edumarkets.tools.assign.sheet import Sheet, folded, match
from edumarkets.tools.assign.vocabulary import day_columns, key

SESSIONS = [(day, half) for day in range(7) for half in HALVES]
FREE = r"(free|vacant|available|open|empty|remaining)"
AGES = r"(\d+(?:\.\d+)?) ?([my])?[a-z]* ?(?:-|–|to) ?(\d+(?:\.\d+)?) ?([my])"


@dataclass(frozen=True)
class Nurseries:
    """``rooms`` has a row for each room, in order of id, and ``room_of_row`` leads to it.

    Its ``nursery`` is a position in ``names``, which are what families list. A ``site`` is where
    siblings count as together. ``seats`` are by row of the sheet and half day; NaN if not given.
    """

    sheet: Sheet
    names: pd.Series
    rooms: pd.DataFrame
    room_of_row: Ints
    seats: Floats
    free_from: pd.Series

    def by_room(self, header: str, values: pd.Series) -> np.ndarray:
        return _by_room(self.sheet, header, values, self.room_of_row)


def read_nurseries(sheet: Sheet, asked: pd.Series) -> Nurseries:
    """``asked`` is a sample of what families list, which shows the column that they mean."""
    ids = _ids(sheet, asked)
    nursery, names = encode(ids)
    rows = pd.DataFrame({"nursery": nursery, "name": ids, "room": None, "site_name": ids})
    header = sheet.find("site")
    if header and len(names) == len(ids) and sheet.parse(header, "id").dropna().duplicated().any():
        meaning = "the nursery or school that this row is a room of"
        rows["site_name"] = sheet.read(header, "site", "id", meaning, blanks=False)
    seats, free_from = _seats(sheet), _free_from(sheet)
    header = sheet.find("room")
    if header and "site" not in sheet.typed:
        rows["room"] = sheet.read(header, "room", "id", "a room of the nursery").astype(object)
    rows = rows.join(_ages(sheet, rows["room"].fillna(ids) if sheet.rules.rooms else rows["room"]))
    label = encode(folded(rows["room"]))[0]
    order = rows[["nursery", "youngest", "oldest"]].assign(label=label)
    room = order.groupby(list(order)).ngroup().to_numpy()
    again = pd.DataFrame({"room": room, "from": free_from}).duplicated()
    problem = "is there twice. Keep one row, or tell them apart by a room or a start month."
    sheet.check(next(iter(sheet.meaning)), again, problem)
    rooms = rows.groupby(room).first()
    rooms["site"], rooms["label"] = encode(rooms["site_name"])[0], folded(rooms["room"])
    return Nurseries(sheet, pd.Series(names), rooms, room, seats, free_from)


def _by_room(sheet: Sheet, header: str, values: pd.Series, room: Ints) -> np.ndarray:
    first = values.groupby(room).transform("first")
    sheet.check(header, values.notna() & (values != first), "differs from this room's other row.")
    return values.groupby(room).first().to_numpy()


def _ids(sheet: Sheet, asked: pd.Series) -> pd.Series:
    def hits(header: str) -> int:
        return int((match(asked, pd.Series(encode(sheet.parse(header, "id"))[1])) >= 0).sum())

    if not (headers := sheet.candidates("nursery_id")):
        raise sheet.lacks("nursery_id", "the nursery's name or number")
    meaning = "the nursery, as families list it"
    return sheet.read(max(headers, key=hits), "nursery_id", "id", meaning, blanks=False)


def _seats(sheet: Sheet) -> Floats:
    def count(header: str, name: str, meaning: str) -> np.ndarray:
        return sheet.read(header, name, "integer", meaning, low=0, blanks=False).to_numpy(float)

    seats = np.full((len(sheet.cells.frame), len(SESSIONS)), np.nan)
    days = day_columns([header for header in sheet.headers if header not in sheet.meaning])
    for column, sessions in sorted(days.items(), key=lambda item: -len(item[1])):
        name = f"seats_{spell(sessions).lower().replace(' ', '_')}"
        if name in sheet.typed:
            raise InputError(
                f"{sheet.cells.file} has two columns for {spell(sessions)}. Keep one, and "
                "name the other under ignore in the rules file."
            )
        columns = [SESSIONS.index(session) for session in sessions]
        seats[:, columns] = count(column, name, f"free seats on {spell(sessions)}")[:, None]
    week = seats[:, : len(WORKING_WEEK)]
    if not np.isnan(week).any():
        return seats
    plainly = [h for h in sheet.headers if h not in sheet.meaning and _says_free_seats(h)]
    named = sheet.candidates("seats")
    header = next(iter(named + plainly if "seats" in sheet.renamed else plainly + named), None)
    capacity, enrolled = sheet.find("capacity"), sheet.find("enrolled")
    if header:
        free = count(header, "seats", "free seats, on each of Monday to Friday")
        if enrolled and not _says_free_seats(header):
            sheet.note(f"took {header!r} to be free seats, and did not subtract {enrolled!r}.")
    elif capacity and enrolled:
        free = count(capacity, "capacity", "all seats")
        free = np.maximum(free - count(enrolled, "enrolled", "seats taken; the rest are free"), 0)
    elif capacity:
        free = count(capacity, "seats", "free seats, on each of Monday to Friday")
        sheet.note(
            f"took {capacity!r} to be free seats. If it counts seats that are taken, too many "
            "children are admitted: add a column 'Free seats'."
        )
    elif days:
        return seats
    else:
        raise sheet.lacks("seats", "the free seats")
    week[:] = np.where(np.isnan(week), free[:, None], week)
    return seats


def _says_free_seats(header: str) -> bool:
    seat = "(seats|places|spots|slots|spaces|capacity)"
    return bool(re.search(f"{FREE}{seat}|{seat}({FREE}|left)|vacanc", key(header)))


def _free_from(sheet: Sheet) -> pd.Series:
    if not (header := sheet.find("free_from")):
        return pd.Series(pd.Timestamp.min, sheet.cells.frame.index)
    meaning = "when this row's seats come free; they add to those of earlier rows"
    dates = sheet.keep(header, "free_from", meaning, sheet.dates(header))
    if dates.nunique() > 1:
        sheet.note("each row's seats were added to those that came free in earlier months.")
    return dates.fillna(pd.Timestamp.min)


def _ages(sheet: Sheet, labels: pd.Series) -> pd.DataFrame:
    """In months, from the youngest up to but not including the oldest."""
    found = labels.astype(str).str.lower().str.extract(AGES).fillna("nan")
    ages = found[[0, 2]].astype(float).set_axis(["youngest", "oldest"], axis=1)
    units = pd.DataFrame(
        {"youngest": found[1].mask(found[1] == "nan", found[3]), "oldest": found[3]}
    ).eq("y")
    headers = {"youngest": sheet.find("min_age"), "oldest": sheet.find("max_age")}
    given = {end: sheet.parse(header, "number", low=0) for end, header in headers.items() if header}
    for end, values in given.items():
        header = str(headers[end])
        small = max(column.max() for column in given.values()) <= 6 and "oldest" in given
        years = "year" in key(header) or (small and "month" not in key(header))
        name = f"{'min' if end == 'youngest' else 'max'} age ({'years' if years else 'months'})"
        ages[end] = sheet.keep(header, name, f"the room's {name}", values)
        units[end] = years
    starts, ends = set(ages["youngest"].dropna()), set(ages["oldest"].dropna())
    if {end + 1 for end in ends} & starts and not ends & starts:
        sheet.note("the rooms' ages run like 0–11 and 12–23, so each includes its upper age.")
        ages["oldest"] += 1
    ages = ages.mask(units, 12 * ages).astype(float)
    for room, bounds in sheet.rules.rooms.items():
        if not (rows := folded(labels) == key(room)).any():
            hint = nearest(room, labels.dropna())
            raise InputError(f"The rules give ages for {room!r}, which is no room. {hint}")
        ages.loc[rows] = [float(bound) for bound in bounds]
    return ages.fillna({"youngest": -np.inf, "oldest": np.inf})


def require_days(nurseries: Nurseries, needed: np.ndarray) -> None:
    """A weekend with no column is closed. A weekday with none is a mistake."""
    absent = np.isnan(nurseries.seats[0]) & needed
    if days := dict.fromkeys(WEEKDAYS[d] for d, _ in np.array(SESSIONS, object)[absent] if d < 5):
        name = f"seats_{next(iter(days)).lower()}"
        raise nurseries.sheet.lacks(name, f"families need {listed(days)}")
