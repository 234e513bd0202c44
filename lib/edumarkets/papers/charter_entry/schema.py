"""The tables that the authors had, and the categories that they used."""

from edumarkets.tables.schema import PLACE, Column, Table, extra

CHAPTER = "charter_entry"
TYPES = {
    "public": "Public",
    "charter": "Charter",
    "catholic": "Catholic",
    "religious": "Other religious",
    "nonsectarian": "Non-sectarian",
}
SECTORS = ("public", "charter", "private")
FOCUSES = ("core", "arts", "language", "vocational", "other")
# Each level's first and last grade. Kindergarten is grade 0.
LEVELS = {
    "elementary": (0, 6),
    "elementary/middle": (0, 8),
    "middle": (7, 8),
    "middle/high": (7, 12),
    "high": (9, 12),
    "elementary/middle/high": (0, 12),
}
ENTRY_LEVELS = tuple(LEVELS)[:5]
UPPER = ("middle", "middle/high", "high", "elementary/middle/high")
STAGES = ("elementary", "middle", "high")
ENTRY_GROUPS = (*STAGES, "mixed")
REGIONS = ("northeast", "southeast", "west")
RACES = ("black", "hispanic", "white")
TRAITS = ("white", "hispanic", "nonpoor")
SUPPRESSED = -1
ELIGIBLE_AFTER = 5  # Years until a charter's academic review.


def _share(name: str, meaning: str, optional: bool = False) -> Column:
    return Column(name, "number", meaning, optional=optional, blanks=optional, low=0, high=1)


YEAR = Column("year", "integer", "the autumn in which the school year starts")
GRADE = Column("grade", "integer", "0 for kindergarten, to 12", low=0, high=12)
AREA = Column("area", "id", "the block group", refers="areas")
CAMPUS = Column("campus", "id", "the campus", refers="campuses")
CLUSTER = Column("cluster", "id", "the neighbourhood", refers="clusters")
LEVEL = Column("level", "text", "the span of grades", levels=tuple(LEVELS))
REGION = Column("region", "text", "the part of the city", levels=REGIONS)

SCHEMA = (
    Table(
        "clusters",
        "One row for each neighbourhood, where a charter school might open",
        [
            Column("cluster", "id", "its id"),
            Column("ward", "integer", "3 is the richest; 7 and 8 are the base", low=1, high=8),
            REGION,
        ],
        key=["cluster"],
    ),
    Table(
        "areas",
        "One row for each block group, as the last Census before the sample found it",
        [
            Column("area", "id", "its id"),
            Column("tract", "id", "its tract"),
            *(CLUSTER, *PLACE),
            Column("children", "number", "children of school age", low=0),
            _share("white", "the share of them who are neither Black nor Hispanic"),
            _share("hispanic", "the share who are Hispanic"),
            _share("nonpoor", "the share who get no free or cheaper lunch"),
            Column("income", "number", "mean family income in dollars", low=1),
            _share("private", "the share in private schools", optional=True),
        ],
        key=["area"],
    ),
    Table(
        "households",
        "Draws from the population: the paper takes 100 for each grade and year",
        [
            *(YEAR, GRADE),
            Column("draw", "id", "tells apart the draws of one grade and year"),
            AREA,
            Column("race", "text", "white includes all other races", levels=RACES),
            Column("poor", "flag", "gets free or cheaper lunch"),
            Column("income", "number", "family income in dollars", low=0),
            Column("children", "number", "how many it stands for, in school or not", low=1e-9),
        ],
        key=["year", "grade", "draw"],
    ),
    Table(
        "campuses",
        "One row for each campus",
        [
            Column("campus", "id", "its id"),
            Column("type", "text", "the last three are private", levels=tuple(TYPES)),
            Column("focus", "text", "its curriculum", levels=FOCUSES),
            LEVEL,
            Column("tuition", "number", "dollars a year; 0 unless private", low=0),
            Column("multicampus", "flag", "a charter whose school has other campuses"),
            Column("opened", "integer", "its first year, which may precede the sample"),
        ],
        key=["campus"],
    ),
    Table(
        "campus_years",
        "One row for each year in which a campus is open",
        [
            *(CAMPUS, YEAR, AREA, *PLACE),
            _share("white", "the share of its pupils who are neither Black nor Hispanic"),
            _share("hispanic", "the share who are Hispanic"),
            _share("nonpoor", "the share who get no free or cheaper lunch"),
            extra("maths", "number", "the percent who pass in maths", high=100),
            extra("reading", "number", "the percent who pass in reading", high=100),
        ],
        key=["campus", "year"],
    ),
    Table(
        "enrolment",
        "One row for each grade that a campus teaches in a year",
        [CAMPUS, YEAR, GRADE, Column("pupils", "number", "leave out empty grades", low=1e-9)],
        key=["campus", "year", "grade"],
    ),
    Table(
        "neighbourhoods",
        "Where each neighbourhood's children go to school, in the years for which that is known",
        [
            *(CLUSTER, YEAR),
            _share("charter_share", "charter pupils over public and charter pupils"),
            Column("public_miles", "number", "mean road miles to a public school", low=0),
            Column("charter_miles", "number", "mean road miles to a charter school", low=0),
        ],
        key=["cluster", "year"],
    ),
    Table(
        "funding",
        "What a charter school is paid for a pupil. Needed for entry and policy",
        [YEAR, GRADE, Column("reimbursement", "number", "dollars a year", low=0)],
        key=["year", "grade"],
        optional=True,
    ),
    Table(
        "budgets",
        "Charter schools' costs in any one year. Needed for entry and policy",
        [
            Column("budget", "id", "its id"),
            *(LEVEL, REGION),
            Column("pupils", "number", "enrolment", low=0),
            Column("cost", "number", "total cost in thousands of dollars"),
        ],
        key=["budget"],
        optional=True,
    ),
    Table(
        "applications",
        "Applications to open a charter school after the first year. Needed for entry and policy",
        [
            Column("level", "text", "the span of grades", levels=ENTRY_GROUPS),
            Column("applications", "number", "approved or not, over all those years", low=0),
        ],
        key=["level"],
        optional=True,
    ),
    Table(
        "commutes",
        "Pupils by home neighbourhood and campus in the last year; absent pairs have none",
        [CLUSTER, CAMPUS, Column("pupils", "integer", "-1 stands for 1 to 9", low=SUPPRESSED)],
        key=["cluster", "campus"],
        optional=True,
    ),
)
