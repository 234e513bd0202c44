"""Seats that children hold: from before the round, or from an offer in the last one."""

import numpy as np
import pandas as pd

from edumarkets.errors import InputError, listed
from edumarkets.numerics.arrays import Ints
from edumarkets.tables import words
from edumarkets.tables.ids import match_rows
from edumarkets.tools.assign.applications import Applications, read_ids
from edumarkets.tools.assign.nurseries import Nurseries
from edumarkets.tools.assign.sheet import Sheet, folded
from edumarkets.tools.assign.vocabulary import key

ANSWERS = dict.fromkeys([*words.YES, "accepted", "accept", "1", "pending"], False) | dict.fromkeys(
    [*words.NO, "declined", "decline", "refused", "rejected", "withdrawn", "0"], True
)


def present_rooms(applications: Applications, nurseries: Nurseries, children: pd.DataFrame) -> Ints:
    if not (found := applications.find("current_nursery")):
        return np.full(len(children), -1)
    sheet, header = found
    where = f"{nurseries.sheet.cells.file}, where a full nursery needs a row with 0 seats"
    nursery = pd.Series(sheet.refer(header, nurseries.names, where), sheet.cells.frame.index)
    meaning = "a seat held now, on the days asked for, on top of the free seats"
    sheet.read(header, "current_nursery", "id", meaning)
    held = children.assign(nursery=applications.by_child(found, nursery.where(nursery >= 0)))
    if found := applications.find("current_room"):
        rooms = found[0].read(found[1], "current_room", "id", "the room of that seat")
        named = applications.by_child(found, folded(rooms))
        held = held.assign(
            label=named.where(named.notna(), held["label"]), age=held["age"].where(named.isna())
        )
    return _rooms(held, nurseries, "Name the room in a column 'current room'.")


def _rooms(held: pd.DataFrame, nurseries: Nurseries, remedy: str) -> Ints:
    """The one room of its ``nursery`` that suits each child's ``label`` and ``age``."""
    holders = held.dropna(subset="nursery")[["nursery", "label", "age"]].astype({"nursery": int})
    rooms = nurseries.rooms[["nursery", "label", "youngest", "oldest"]].reset_index(names="number")
    pairs = holders.reset_index(names="who").merge(rooms, on="nursery", suffixes=("", "_there"))
    named = pairs["label"].isna() | (pairs["label"] == pairs["label_there"])
    aged = ~((pairs["age"] < pairs["youngest"]) | (pairs["age"] >= pairs["oldest"]))
    pairs = pairs[(named & aged) | ~pairs["who"].duplicated(keep=False)]
    room = pairs.drop_duplicates("who", keep=False).set_index("who")["number"]
    if len(unclear := holders.index.difference(room.index)):
        who = listed(held["family"][unclear])
        raise InputError(f"Family {who} holds a seat at a nursery with several rooms. {remedy}")
    return room.reindex(held.index, fill_value=-1).to_numpy(int)


def last_round(sheet: Sheet | None, nurseries: Nurseries, children: pd.DataFrame) -> pd.DataFrame:
    """The room ``held``, and who ``declined`` or is ``late``. An unanswered offer stands."""
    state = pd.DataFrame({"held": children["present"], "declined": False, "late": False})
    if sheet is None:
        return state
    for header in sheet.headers:  # A CSV of ours guards names that look like formulas.
        if (column := sheet.cells.frame[header]).dtype == "string":
            sheet.cells.frame[header] = column.str.replace(r"^'([=@+-])", r"\1", regex=True)
    offers = _offers(sheet, nurseries, with_child="child" in children)
    ids = [name for name in ("family", "child") if name in offers]
    first = next(iter(sheet.meaning))
    sheet.check(first, offers.duplicated(ids), "is there twice. Keep one row.")
    rows = match_rows(children[ids], offers[ids])
    gone = ~np.isin(np.arange(len(offers)), rows) & (offers["room"] >= 0) & ~offers["declined"]
    sheet.check(first, gone, "has an offer but no application. Put it back, or mark it declined.")
    known = rows >= 0
    state["late"] = ~known
    state["declined"] = known & offers["declined"].to_numpy()[rows]
    offered = np.where(known & ~state["declined"], offers["room"].to_numpy()[rows], -1)
    state["held"] = np.where(offered >= 0, offered, children["present"])
    sheet.note(
        f"{(offered >= 0).sum():,} offer(s) stand, {state['declined'].sum():,} were declined, and "
        f"{(~known).sum():,} application(s) are new. The free seats are taken to be those of the "
        "first round, before any offer."
    )
    return state


def _offers(sheet: Sheet, nurseries: Nurseries, with_child: bool) -> pd.DataFrame:
    offers = read_ids(sheet, with_child)
    if not (header := sheet.called("nursery") or sheet.find("nursery_id")):
        raise sheet.lacks("nursery", "the offer")
    nursery = sheet.refer(header, nurseries.names, nurseries.sheet.cells.file)
    sheet.meaning[header] = "the last round's offer"
    held = offers.assign(nursery=np.where(nursery < 0, np.nan, nursery), label=None, age=np.nan)
    if header := sheet.called("room"):
        held["label"] = folded(sheet.read(header, "room", "id", "the room of that offer"))
    offers["room"] = _rooms(held, nurseries, "Keep the column 'room' of the last round's offers.")
    if header := sheet.find("answer"):
        declined = sheet.each(header, lambda text: ANSWERS.get(key(text), "?"))
        sheet.check(header, declined.eq("?"), "is neither accepted nor declined.")
        sheet.meaning[header] = "accepted or declined; with a blank, the offer stands"
        return offers.assign(declined=declined.eq(True))
    sheet.note("has no column 'answer', so every offer stands.")
    return offers.assign(declined=False)
