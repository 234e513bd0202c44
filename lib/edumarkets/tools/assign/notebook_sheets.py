"""The two sheets of a day-care office: applications and nurseries."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from edumarkets.errors import InputError
from edumarkets.tables.folders import check_frames
from edumarkets.tables.schema import PLACE, Column, Table
from edumarkets.tables.words import WEEKDAYS

MOST_CHOICES = 50
CHOICES = [f"choice_{n}" for n in range(1, MOST_CHOICES + 1)]
SEATS = {day: f"seats_{day.lower()}" for day in WEEKDAYS}
WHERE = [
    Column("neighbourhood", "id", "the neighbourhood", optional=True, blanks=True),
    *(replace(column, optional=True) for column in PLACE),
]
NURSERIES = Table(
    "nurseries",
    "One row for each nursery",
    [
        Column("nursery_id", "id", "the nursery's name or number", aliases=["nursery", "id"]),
        Column(
            "seats",
            "integer",
            "free seats on each of Monday to Friday",
            True,
            low=0,
            aliases=["capacity"],
        ),
        *(
            Column(name, "integer", f"free seats on {day}", True, low=0, aliases=[day, full])
            for (day, name), full in zip(
                SEATS.items(),
                ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"],
                strict=True,
            )
        ),
        *WHERE,
        Column(
            "share_disadvantaged", "number", "last period's share, for a quota", True, low=0, high=1
        ),
        Column("income_based", "flag", "whether a quota applies to it", optional=True),
    ],
    key=["nursery_id"],
)
APPLICATIONS = Table(
    "applications",
    "One row for each family",
    [
        Column("family_id", "id", "the family's name or number", aliases=["family", "id"]),
        *(
            Column(name, "id", "a nursery, best first", n > 0, blanks=True, refers="nurseries")
            for n, name in enumerate(CHOICES)
        ),
        Column("days", "weekdays", "the days needed; Monday to Friday if absent", optional=True),
        Column("sibling_at", "id", "a sibling's nursery", True, blanks=True, refers="nurseries"),
        Column("works", "flag", "the parents work or study", optional=True),
        Column("extra_points", "number", "further points, valid everywhere", True, blanks=True),
        Column("disadvantaged", "flag", "counts toward a quota", optional=True),
        Column("applied", "date", "the day of the application", optional=True),
        *WHERE,
    ],
    key=["family_id"],
)


def read_sheets(
    applications: str | Path, nurseries: str | Path
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read and check both files. One workbook with sheets of these two names will also do."""
    if not (applications and nurseries):
        raise InputError("Give both files: applications and nurseries.")
    paths = Path(applications).expanduser(), Path(nurseries).expanduser()
    shared = paths[0] == paths[1]
    places = NURSERIES.read(paths[1], sheet="nurseries" if shared else None)
    known = {"nurseries": places["nursery_id"]}
    return APPLICATIONS.read(paths[0], known, sheet="applications" if shared else None), places


def check_sheets(
    applications: pd.DataFrame, nurseries: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Put two data frames through the checks that files get."""
    frames = check_frames(
        {"nurseries": nurseries, "applications": applications}, [NURSERIES, APPLICATIONS]
    )
    return frames["applications"], frames["nurseries"]


def columns() -> pd.DataFrame:
    """What each sheet may hold."""
    rows = [
        (table.name, column.name, "" if column.optional else "yes", column.meaning)
        for table in (APPLICATIONS, NURSERIES)
        for column in table.columns
        if column.name not in [*CHOICES[1:], *list(SEATS.values())[1:]]
    ]
    more = {"choice_1": "choice_1, choice_2, …", "seats_mon": "seats_mon, seats_tue, …"}
    table = pd.DataFrame(rows, columns=["sheet", "column", "needed", "meaning"]).replace(more)
    return table.set_index(["sheet", "column"])
