"""From a licensing list to care for children under five: who counts, and their seats."""

import numpy as np
import pandas as pd

from edumarkets.tables.files import Cells
from edumarkets.tables.layout import as_text
from edumarkets.tables.words import FLAGS

# Yes-or-no columns that some lists have.
SERVES = {
    "infant": ("Infants",),
    "toddler": ("Toddlers",),
    "preschool": ("Pre-school", "Preschoolers"),
    "school_age": ("School", "School Age Provider"),
    "head_start": ("Federal Head Start",),
    "early_head_start": ("Federal Early Head Start",),
    "pre_k": ("PA Pre-K Counts",),
}
OTHER_COLUMNS = (*SERVES, "status", "year")

CLOSED = r"\b(closed|inactive|revoked|expired|surrendered)\b"
PUBLIC = r"head ?start|pre-?k counts"
YOUNG = r"pre-?school|pre-?k\b|head ?start|early (?:learning|child|care)|infant|toddler|nursery"
SCHOOL_AGE = r"school[- ]?age|after[- ]?school|out[- ]of[- ]school"
SCHOOL_AGE_NAME = (
    rf"{SCHOOL_AGE}|\b(?:sacc|ost|elem|elementary|middle school|intermediate school|latch ?key"
    r"|extended days?|before (?:and|&) after|boys (?:and|&) girls clubs?"
    r"|(?:day|summer|snow) camp)\b"
)
NOT_CARE = r"resource|residential|placing|foster|adoption|\bcamp\b"
HOME, LARGEST_HOME, LARGEST_CENTRE = r"home|family|residence", 12, 1500

# Children under five as a share of all enrolled, in North Carolina's licensed care in October 2018:
# at providers with no school-age children, at those with some, and at all.
UNDER_FIVE = {"without": 0.84, "with": 0.65, "unknown": 0.74}
OLDER_ONLY = 0.25  # Assumed where there are school-age children, and no infants or toddlers.
MOST_SEATS = 250  # One in 1,000 of those centres enrolled more children under five.
USUAL_CAPACITY = {"centre": 75.0, "home": 8.0}  # Only for a list with no capacities of a kind.


def describe(cells: Cells, table: pd.DataFrame) -> pd.DataFrame:
    """Adds ``kind``, ``public``, ``share`` (of seats, for under-fives) and ``left_out`` (why)."""
    serves = pd.DataFrame({name: _flag(cells, name) for name in SERVES}, table.index)
    blank = pd.Series("", table.index)
    kind, name = (as_text(table.get(c, blank)).astype(object).str.lower() for c in ("type", "name"))
    status = as_text(cells.frame[h]) if (h := cells.find("status", "OPERATION_STATUS")) else blank
    capacity = table.get("capacity", pd.Series(np.nan, table.index))
    capacity = capacity.where(capacity.between(1, LARGEST_CENTRE))

    public = serves[["head_start", "early_head_start", "pre_k"]].eq(1).any(axis=1)
    public |= kind.str.contains(PUBLIC) | name.str.contains(PUBLIC)
    young = public | serves[["infant", "toddler"]].eq(1).any(axis=1) | name.str.contains(YOUNG)
    is_home = (kind.str.contains(HOME) & ~kind.str.contains("cent")) | (
        (kind == "") & (capacity <= LARGEST_HOME)
    )
    year = as_text(cells.frame[h]) if (h := cells.find("year")) else blank
    rules = {
        "A row for an earlier year": ((year != "") & (year != year.max())).astype(bool),
        "Closed, by its status": status.str.lower().str.count(CLOSED).gt(0).astype(bool),
        "Not child care, by its type": kind.str.contains(NOT_CARE) & ~public,
        "School-age care, by its type or ages": (
            (kind.str.contains(SCHOOL_AGE) & ~kind.str.contains(YOUNG) & ~public)
            | serves[["infant", "toddler", "preschool"]].eq(0).all(axis=1)
        ),
        "School-age care: it has school-age children and lists no capacity": (
            serves["school_age"].eq(1)
            & capacity.isna()
            & capacity.notna().any()
            & ~young
            & ~is_home
        ),
        "School-age care, by its name": name.str.contains(SCHOOL_AGE_NAME) & ~young,
    }
    share = serves["school_age"].map({0: UNDER_FIVE["without"], 1: UNDER_FIVE["with"]})
    older_only = serves["school_age"].eq(1) & serves[["infant", "toddler"]].eq(0).all(axis=1)
    return table.assign(
        kind=np.where(is_home, "home", "centre"),
        public=public,
        usable_capacity=capacity,
        share=share.fillna(UNDER_FIVE["unknown"]).mask(older_only, OLDER_ONLY),
        left_out=np.select(list(rules.values()), list(rules), ""),
    )


def with_seats(providers: pd.DataFrame) -> pd.DataFrame:
    """Adds ``seats`` for children under five, and whether they were ``guessed``."""
    kept = providers["usable_capacity"].where(providers["left_out"] == "")
    by_kind = kept.groupby(providers["kind"])
    typical = by_kind.transform("median").mask(
        providers["public"], by_kind.transform("quantile", 0.25)
    )
    typical = typical.fillna(providers["kind"].map(USUAL_CAPACITY))
    capacity = providers["usable_capacity"]
    seats = (capacity.fillna(typical) * providers["share"]).round().clip(1, MOST_SEATS)
    return providers.assign(seats=seats, guessed=capacity.isna())


def seats_note(providers: pd.DataFrame) -> str:
    guessed = providers[providers["guessed"]]
    note = (
        "Licensed capacity covers all ages. Seats under five are taken to be "
        f"{UNDER_FIVE['with']:.0%} of it where a provider also has school-age children, "
        f"{UNDER_FIVE['without']:.0%} where it has none, and {UNDER_FIVE['unknown']:.0%} where the "
        "list does not say: the shares of enrolment in North Carolina's licensed care in 2018. "
        f"They are {OLDER_ONLY:.0%} where it has school-age children and no infants or toddlers. "
        f"No provider counts for more than {MOST_SEATS}, since huge licences are seldom filled."
    )
    if guessed.empty:
        return note
    return (
        f"{note} {len(guessed):,} provider(s) have no usable capacity, {guessed['public'].sum():,} "
        "of them Head Start or public pre-K. Those, being often a classroom or two, get the list's "
        "lower quartile for a centre or a home, and the rest get its median, "
        f"together {guessed['seats'].sum() / providers['seats'].sum():.0%} of all seats."
    )


def _flag(cells: Cells, name: str) -> pd.Series | float:
    """A column of this name that holds something else is passed over."""
    if not (header := cells.find(name, *SERVES[name])):
        return np.nan
    text = as_text(cells.frame[header]).astype(object).str.lower().str.removesuffix(".0")
    flags = text.map(FLAGS)
    return flags if flags[text != ""].notna().all() else np.nan
