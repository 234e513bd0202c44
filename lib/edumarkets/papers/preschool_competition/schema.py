"""The tables that the chapter reads."""

from edumarkets.tables.schema import PLACE, Column, Table

SURVEY = ("Price (no college)", "Price (college)", "Minutes (no college)", "Minutes (college)")

MARKET = Column("market", "id", "the market", refers="markets")
YEAR = Column("year", "integer", "the school year", low=1900, high=2200)


def _share(name: str, meaning: str, optional: bool = False) -> Column:
    return Column(name, "number", meaning, optional=optional, low=0, high=1)


SCHEMA = (
    Table(
        "markets",
        "Areas within which families choose",
        [
            Column("market", "id", "the market's name"),
            Column("allowance", "number", "the most that the state pays, dollars a day", low=0),
        ],
        key=["market"],
    ),
    Table(
        "rules",
        "The subsidy's rules, in one row",
        [
            Column("poverty_line", "number", "dollars a year", low=1),
            Column("eligibility", "number", "highest eligible income, in poverty lines", low=0.1),
            _share("copay_share", "co-payment as a share of income, spread over 260 days"),
        ],
    ),
    Table(
        "add_ons",
        "What a centre gets on top of its price for a subsidised child",
        [YEAR, *(Column(f"star{r}", "number", "dollars a day", low=0) for r in range(1, 5))],
        key=["year"],
    ),
    Table(
        "regions",
        "Log household income by mother's education, in regions such as PUMAs",
        [
            Column("region_id", "id", "the region"),
            Column("mean_no_college", "number", "mean of log income", low=5, high=15),
            Column("mean_college", "number", "mean of log income", low=5, high=15),
            Column("sd_no_college", "number", "deviation of log income", low=0.05, high=3),
            Column("sd_college", "number", "deviation of log income", low=0.05, high=3),
        ],
        key=["region_id"],
    ),
    Table(
        "areas",
        "Where families live, such as block groups",
        [
            Column("area_id", "id", "the area"),
            MARKET,
            Column("region_id", "id", "the region around it", refers="regions"),
            *PLACE,
            Column("preschoolers", "number", "children aged 3 and 4", low=0),
            _share("college_share", "share of women with a degree"),
            Column("log_income", "number", "mean of log household income", low=5, high=15),
            Column("sampled", "number", "households behind that mean", low=1),
            _share("attendance", "share of preschoolers in a centre, last five years", True),
        ],
        key=["area_id"],
    ),
    Table(
        "centres",
        "One row for each centre",
        [
            Column("centre_id", "id", "the centre"),
            MARKET,
            *PLACE,
            Column("opened", "integer", "its first year", low=1800, high=2200),
            Column("capacity", "number", "licensed places, all ages", low=1),
            Column("accredited", "flag", "accredited by a national body", optional=True),
        ],
        key=["centre_id"],
    ),
    Table(
        "panel",
        "One row for each year in which a centre is open",
        [
            Column("centre_id", "id", "the centre", refers="centres"),
            YEAR,
            Column("rating", "rating", "its STAR level", low=1, high=4),
            Column("price", "number", "dollars a day", low=0.01),
            Column("enrolment", "number", "full-time preschoolers", blanks=True, low=1e-6),
            Column("private_enrolment", "number", "those with no subsidy", blanks=True, low=0),
            _share("infant_share", "share of its children under 3", optional=True),
            Column("log_density", "number", "log population density nearby", optional=True),
            Column("wage", "number", "local teachers' hourly wage", optional=True, low=0),
        ],
        key=["centre_id", "year"],
    ),
    Table(
        "survey",
        "Means among families who use a centre",
        [
            Column("moment", "text", "what is averaged, and for whom", levels=SURVEY),
            Column("value", "number", "dollars paid a day, or minutes of travel", low=0),
            Column("std_error", "number", "its standard error", low=1e-9),
        ],
        key=["moment"],
        optional=True,
    ),
    Table(
        "entrants",
        "Potential entrants who stayed out; simulated if absent",
        [Column("entrant_id", "id", "the potential entrant"), MARKET, YEAR, *PLACE],
        key=["entrant_id"],
        optional=True,
    ),
)
