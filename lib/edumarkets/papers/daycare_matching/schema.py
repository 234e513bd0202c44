"""The tables of a day-care platform."""

from edumarkets.tables.schema import Column, Table

# A column's name, and its label in the exhibits.
TRAITS = {
    "disadvantaged": "disadvantaged",
    "vulnerable": "vulnerable",
    "low_income": "low income",
    "no_dutch": "no Dutch",
    "single_parent": "single parent",
    "low_education": "low education",
    "works": "work or study",
}
PLACES = {f"km_{p}": f"km to {p}" for p in ("centre", "east", "north", "south", "west")}
MIX = ["children", *(f"share_{trait}" for trait in TRAITS)]

FAMILY = Column("family_id", "id", "the family", refers="families")
NURSERY = Column("nursery_id", "id", "the nursery", refers="nurseries")
INCOME_BASED = Column("income_based", "flag", "whether its price depends on income")

SCHEMA = (
    Table(
        "nurseries",
        "One row for each nursery",
        [
            Column("nursery_id", "id", "the nursery"),
            INCOME_BASED,
            Column("kul", "flag", "whether the university runs it for its staff"),
            Column("reports_prices", "flag", "whether it records the prices that families pay"),
            Column("opening_hours", "number", "hours open on an average day", low=0, high=24),
            Column("neighbourhood", "id", "its neighbourhood"),
            *(
                Column(name, "number", f"{label} of the city", low=0)
                for name, label in PLACES.items()
            ),
            Column("children", "number", "its usual number of children", low=0),
            *(
                Column(
                    f"share_{name}", "number", f"usual share of children: {label}", low=0, high=1
                )
                for name, label in TRAITS.items()
            ),
        ],
        key=["nursery_id"],
    ),
    Table(
        "rolls",
        "One row for each nursery and month, from the first application to the last start",
        [
            NURSERY,
            Column("month", "date", "any day of the month"),
            Column("capacity", "integer", "seats a day; 0 if closed", low=0),
            Column("enrolled", "integer", "children on the roll", low=0),
            Column("disadvantaged", "integer", "of them, in the 20% priority group", low=0),
            Column("vulnerable", "integer", "of them, in the 30% group", low=0, optional=True),
        ],
        key=["nursery_id", "month"],
    ),
    Table(
        "families",
        "One row for each child who sought a place, with or without a list of nurseries",
        [
            Column("family_id", "id", "the family"),
            Column("disadvantaged", "flag", "in the government's 20% priority group"),
            Column("vulnerable", "flag", "in its 30% priority group"),
            Column("low_income", "flag", "has a low income"),
            Column("no_dutch", "flag", "does not speak the local language at home"),
            Column("single_parent", "flag", "has one parent"),
            Column("low_education", "flag", "no parent finished secondary school"),
            Column("works", "flag", "the parents work or study"),
            Column("kul_employee", "flag", "a parent works for the university"),
            Column("neighbourhood", "id", "where it lives"),
            Column("sibling_at", "id", "a sibling's nursery", blanks=True, refers="nurseries"),
            Column("applied", "date", "the day of the application"),
            Column("start", "date", "the day that care should start"),
            Column("age_weeks", "number", "the child's age at the start", low=0),
            Column("weeks_demanded", "number", "weeks of care asked for", low=1),
            Column("days", "weekdays", "the days needed"),
            Column("price", "number", "income-based daily price, before tax", blanks=True, low=0),
            Column("stopped", "flag", "ended its list because it preferred its outside option"),
            Column("nursery_id", "id", "the nursery attended", blanks=True, refers="nurseries"),
            Column("childminder", "flag", "went to a childminder"),
        ],
        key=["family_id"],
    ),
    Table(
        "options",
        "One row for each family with a list, and each nursery that it could have listed",
        [
            FAMILY,
            NURSERY,
            Column("car_minutes", "number", "from home to the nursery by car", low=0.1),
            Column("bus_minutes", "number", "the same by bus", low=0.1),
            Column("free_share", "number", "share of seats free on the family's fullest day"),
            Column("points", "number", "standardised points", optional=True, blanks=True),
        ],
        key=["family_id", "nursery_id"],
    ),
    Table(
        "applications",
        "One row for each nursery on a family's list",
        [
            FAMILY,
            Column("rank", "integer", "its place on the list, from 1", low=1),
            NURSERY,
            Column("offered", "flag", "whether the nursery made an offer"),
            Column("weeks_waited", "number", "until the offer, or the end of the wait", low=1e-6),
        ],
        key=["family_id", "rank"],
    ),
    Table(
        "childminders",
        "One row for each childminder",
        [
            Column("childminder_id", "id", "the childminder"),
            INCOME_BASED,
            Column("capacity_start", "integer", "seats in the first month; 0 if closed", low=0),
            Column("capacity_end", "integer", "seats in the last month; 0 if closed", low=0),
        ],
        key=["childminder_id"],
        optional=True,
    ),
)
