"""All that the office's tables say, checked and numbered. The round and its audit start here."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed
from edumarkets.matching.siblings import join
from edumarkets.matching.weeks import HALVES
from edumarkets.numerics.arrays import Ints
from edumarkets.tables.ids import encode
from edumarkets.tables.words import WEEKDAYS
from edumarkets.tools.assign import criteria, holders
from edumarkets.tools.assign.applications import Applications
from edumarkets.tools.assign.nurseries import Nurseries, read_nurseries, require_days
from edumarkets.tools.assign.rules import Rules
from edumarkets.tools.assign.sheet import Sheet, folded
from edumarkets.tools.assign.vocabulary import TELLING, key

ROLES = ("applications", "nurseries", "siblings", "previous")
EVERY_DAY = "every day"


@dataclass(frozen=True)
class Office:
    """Children and rooms are numbered in order of id, and -1 stands for none.

    Attributes
    ----------
    children
        Beside ids and criteria: ``household``, ``age`` in months, the ``label`` of the room asked
        for, the ``period`` of its start, its ``group``, the ``present`` room before any round, the
        room ``held`` now, and whether it ``declined`` an offer or is ``late``.
    needs
        By child and day.
    seats
        The free ones, by room, period and day. They add up over the periods.
    """

    rules: Rules
    sheets: dict[str, Sheet]
    children: pd.DataFrame
    rooms: pd.DataFrame
    choices: pd.DataFrame
    criteria: criteria.Criteria
    needs: Ints
    seats: Ints
    days: list[str]
    reserves: pd.DataFrame

    @property
    def notes(self) -> list[str]:
        return self.sheets["applications"].notes

    def with_days_merged(self) -> "Office":
        """If no day differs from another, one will do."""
        if (self.needs != self.needs[:, :1]).any() or (self.seats != self.seats[..., :1]).any():
            return self
        return replace(self, needs=self.needs[:, :1], seats=self.seats[..., :1], days=[EVERY_DAY])


def read_office(sheets: dict[str, Sheet], rules: Rules) -> Office:
    further = [sheet for role, sheet in sheets.items() if role not in ROLES]
    applications = Applications(sheets["applications"], further)
    nurseries = read_nurseries(sheets["nurseries"], applications.asked())
    choices = applications.choices(nurseries.names, nurseries.sheet.cells.file)
    children = applications.children.copy()
    marks = criteria.Criteria(applications, nurseries, choices, children)
    if (tickets := criteria.read_tickets(applications)) is not None:
        children["ticket"] = tickets
    children["household"] = _households(applications, sheets.get("siblings"))
    children["age"], children["label"] = _ages(applications, nurseries)
    children["period"], seats = _periods(applications, nurseries)
    needs, seats, days = _needed_days(applications, nurseries, seats)
    children["present"] = holders.present_rooms(applications, nurseries, children)
    children = children.join(holders.last_round(sheets.get("previous"), nurseries, children))
    children["group"], reserves = criteria.read_reserves(
        applications, nurseries, seats[:, -1].max(axis=1)
    )
    for sheet in sheets.values():
        sheet.cells.report()
        telling = [header for header in sheet.unused if re.search(TELLING, key(header))]
        if (telling := [h for h in telling if h in sheet.headers]) and sheet is not sheets.get(
            "previous"
        ):
            sheet.note(
                f"{listed(telling)} may matter, but changed nothing. To use a column, name it in "
                "the rules file under points, tie_breaks or columns."
            )
    rooms = nurseries.rooms
    return Office(rules, sheets, children, rooms, choices, marks, needs, seats, days, reserves)


def _households(applications: Applications, table: Sheet | None) -> Ints:
    """Siblings share a family or a household, or one names the other, or a table pairs them."""
    everyone = np.arange(len(applications.children))
    if not applications.sheet.rules.siblings_together:
        return np.full(len(everyone), -1)
    meaning = "siblings, who go together"
    pairs = [_with_first(everyone, applications.children["family"])]
    if found := applications.find("household"):
        sheet, header = found
        if not sheet.is_flag(header) or sheet.parse(header, "text").dropna().str.isdigit().all():
            labels = sheet.read(header, "household", "id", meaning)
            pairs.append(
                _with_first(everyone, applications.by_child(found, labels.mask(labels == 0)))
            )
    if found := applications.find("sibling_at"):
        named = applications.by_child(found, found[0].parse(found[1], "id")).dropna()
        if (
            len(named)
            and not found[0].is_flag(found[1])
            and ((other := applications.look_up(named)) >= 0).all()
        ):
            found[0].read(found[1], "sibling_at", "id", meaning)
            pairs.append((named.index.to_numpy(), other))
    if table:
        pairs.append(_listed_siblings(applications, table, meaning))
    first, second = map(np.concatenate, zip(*pairs, strict=True))
    return join(len(everyone), first[first != second], second[first != second])


def _with_first(children: Ints, labels: pd.Series) -> tuple[Ints, Ints]:
    """Pairs each child with the first that has its label."""
    codes = encode(labels)[0]
    children, codes = children[codes >= 0], codes[codes >= 0]
    return children, pd.Series(children).groupby(codes).transform("first").to_numpy(int)


def _listed_siblings(applications: Applications, table: Sheet, meaning: str) -> tuple[Ints, Ints]:
    labels = pd.Series(table.cells.frame.index, table.cells.frame.index)
    shared = table.find("household") or (table.find("child") and table.called("family id"))
    shared = shared or table.called("group") or table.called("family")
    if shared and len(table.headers) > 1:
        labels = table.read(shared, "household", "id", "the household", blanks=False)
    columns = {h: table.parse(h, "id").dropna() for h in table.headers if h not in table.meaning}
    found = {h: pd.Series(applications.look_up(ids), ids.index) for h, ids in columns.items()}
    found = {header: children for header, children in found.items() if (children >= 0).any()}
    if len(found) + len(table.meaning) < 2 and len(labels):
        raise InputError(f"{table.cells.file} must have the ids of siblings side by side in a row.")
    table.meaning |= dict.fromkeys(found, meaning)
    children = pd.concat([pd.Series(dtype=int), *found.values()])
    if unknown := (children < 0).sum():
        table.note(f"{unknown:,} sibling(s) have no application, and were left out.")
    children = children[children >= 0]
    return _with_first(children.to_numpy(), labels[children.index])


def _starts(applications: Applications, purpose: str) -> pd.Series:
    default = applications.sheet.rules.start
    starts = pd.Series(default or pd.NaT, applications.children.index, "datetime64[ns]")
    if found := applications.named("start_date"):
        sheet, header = found
        dates = sheet.keep(header, "start_date", f"the start, for {purpose}", sheet.dates(header))
        starts = applications.by_child(found, dates).fillna(starts)
    if starts.isna().any():
        raise InputError(
            f"Family {listed(applications.children['family'][starts.isna()])} has no start date, "
            f"which is needed for {purpose}. Fill a column 'start date', or write in the rules "
            "file: start_date: 2026-09-01"
        )
    return starts


def _ages(applications: Applications, nurseries: Nurseries) -> tuple[pd.Series, pd.Series]:
    """Each child's whole months at its start, or else the label of the room that it asks for."""
    rooms, index = nurseries.rooms, applications.children.index
    age, label = pd.Series(np.nan, index), pd.Series(None, index, object)
    bounded = np.isfinite(rooms[["youngest", "oldest"]]).any(axis=None)
    if not bounded and rooms["label"].isna().all():
        return age, label
    born, aged, asked = map(applications.find, ("birth_date", "age", "age_group"))
    if bounded and born:
        sheet, header = born
        dates = sheet.keep(header, "birth_date", "for the age at the start", sheet.dates(header))
        birth, start = applications.by_child(born, dates).dt, _starts(applications, "the rooms").dt
        early = (start.day < birth.day) & ~start.is_month_end
        age = 12 * (start.year - birth.year) + start.month - birth.month - early
    elif bounded and aged:
        sheet, header = aged
        values = sheet.parse(header, "number", low=0)
        years = "year" in key(header) or ("month" not in key(header) and values.max() <= 6)
        unit = "years" if years else "months"
        sheet.keep(header, f"age in {unit}", f"the age at the start, in {unit}", values)
        age = applications.by_child(aged, values * (12 if years else 1))
    elif asked and rooms["label"].notna().any():
        sheet, header = asked
        sheet.refer(header, rooms.drop_duplicates("label")["room"].dropna(), "the nurseries' rooms")
        label = applications.by_child(asked, folded(sheet.read(header, "room", "id", "the room")))
    elif (born or aged) and rooms["nursery"].duplicated().any():
        raise InputError(
            f"{nurseries.sheet.cells.file} does not say which ages its rooms "
            "take. Add columns 'min age' and 'max age' in months, or write in the rules file: "
            "rooms: {baby: [0, 18], toddler: [18, 36]}"
        )
    else:
        applications.sheet.note(
            "gives no date of birth or age group, so a child may get any room of a nursery. Add "
            "one to place children by age."
        )
        return age, label
    if (unknown := age.isna() & label.isna()).any():
        who = listed(applications.children["family"][unknown])
        raise InputError(
            f"Family {who} has no date of birth, age or room, and the rooms go by age."
        )
    return age.astype(float), label


def _periods(applications: Applications, nurseries: Nurseries) -> tuple[Ints, Ints]:
    """Children who start with the same seats free are in one period."""
    dates = np.unique(nurseries.free_from)
    reached = np.full(len(applications.children), len(dates))
    stated = applications.named("start_date") or applications.sheet.rules.start
    if "free_from" in nurseries.sheet.typed and (stated or len(dates) > 1):
        reached = np.searchsorted(dates, _starts(applications, "the seats' months"), side="right")
    periods, period = np.unique(reached, return_inverse=True)
    seats = np.zeros((len(nurseries.rooms), len(dates) + 1, nurseries.seats.shape[1]), int)
    when = np.searchsorted(dates, nurseries.free_from) + 1
    np.add.at(seats, (nurseries.room_of_row, when), np.nan_to_num(nurseries.seats).astype(int))
    return period, seats.cumsum(axis=1)[:, periods]


def _needed_days(
    applications: Applications, nurseries: Nurseries, seats: Ints
) -> tuple[Ints, Ints, list[str]]:
    """Only days that someone needs, and halves only where they differ."""
    needs = applications.needs()
    require_days(nurseries, needs.sum(axis=0) > 0)
    columns: dict[str, int] = {}
    for day, name in enumerate(WEEKDAYS):
        am, pm = 2 * day, 2 * day + 1
        whole = (needs[:, am] == needs[:, pm]).all() and (seats[..., am] == seats[..., pm]).all()
        halves = {f"{name} {half}": am + k for k, half in enumerate(HALVES)}
        columns |= {name: am} if whole else halves
    columns = {name: column for name, column in columns.items() if needs[:, column].any()}
    kept = list(columns.values())
    return needs[:, kept].astype(int), seats[..., kept], list(columns)
