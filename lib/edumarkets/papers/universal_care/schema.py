"""The tables that the authors had, and the variables that they built from them."""

import numpy as np
import pandas as pd

from edumarkets.errors import InputError
from edumarkets.tables.schema import Column, Table, extra

GROUPS = ("majority", "turkish", "soviet", "other")
OUTCOMES = {
    "ready": "School readiness",
    "motor": "Motor skills",
    "sport": "No compensatory sport",
    "overweight": "Overweight",
    "log_bmi": "Log BMI",
}
BACKGROUND = {
    "checkups": "Had the early check-ups",
    "record": "Brought the check-up record",
    "mother_degree": "Mother has a degree",
    "father_degree": "Father has a degree",
    "only_child": "Only child",
}
TOWN = {
    "wage": "Median daily wage",
    "high_educated": "Highly educated workers (%)",
    "medium_educated": "Medium-educated workers (%)",
    "inhabitants": "Inhabitants (thousands)",
    "immigrants": "Immigrant workers (%)",
    "women": "Women workers (%)",
}
QUALITY = ("child_staff_ratio", "staff_degree", "male_staff")


SCHEMA = (
    Table(
        "municipalities",
        "One row for each municipality",
        [
            Column("municipality", "id", "its id"),
            extra("initial_coverage", "number", "places per child before the expansion"),
        ],
        key=["municipality"],
    ),
    Table(
        "supply",
        "One row for each municipality and examination cohort",
        [
            Column("municipality", "id", "the municipality", refers="municipalities"),
            Column("cohort", "integer", "the year of the examination"),
            Column(
                "coverage",
                "number",
                "places per child aged 3 to 6, three years earlier",
                blanks=True,
                low=0,
                high=3,
            ),
            extra("coverage_at_4", "number", "the same, two years earlier"),
            *(
                extra(name, "number", f"{label}, four years earlier")
                for name, label in TOWN.items()
            ),
            extra("child_staff_ratio", "number", "children per member of staff"),
            extra("staff_degree", "number", "share of staff with a degree, 0 to 1"),
            extra("male_staff", "number", "male staff, in percent"),
        ],
        key=["municipality", "cohort"],
    ),
    Table(
        "children",
        "One row for each child examined",
        [
            Column("child", "id", "the child's id"),
            Column("municipality", "id", "where the child lives", refers="municipalities"),
            Column("cohort", "integer", "the year of the examination"),
            Column("years", "integer", "years in child care", blanks=True, low=0, high=7),
            Column("female", "flag", "1 for a girl", blanks=True),
            Column("group", "text", "the family's origin", blanks=True, levels=GROUPS),
            Column("age", "number", "age at the examination, in months", blanks=True, low=0),
            Column("birth_month", "integer", "1 to 12", blanks=True, low=1, high=12),
            Column("ready", "flag", "found ready for school", blanks=True),
            *(extra(name, "flag", OUTCOMES[name]) for name in ("motor", "sport", "overweight")),
            extra("bmi", "number", "body mass index", low=5),
            *(extra(name, "flag", label) for name, label in BACKGROUND.items()),
            extra("mother_no_further", "flag", "Mother has no post-secondary education"),
        ],
        key=["child"],
    ),
)


def variables(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One row for each child, with every variable of the paper.

    ``z`` is coverage less its mean, and ``z4`` the same at age four. ``age`` and the traits of
    towns and centres are centred too, so that a coefficient speaks of the average town.
    """
    keys = ["municipality", "cohort"]
    data = tables["children"].merge(tables["supply"], on=keys, how="left", indicator=True)
    if (lost := data.pop("_merge") == "left_only").any():
        town, cohort = data.loc[lost.idxmax(), keys]
        raise InputError(
            f"supply.csv has no row for municipality {town}, cohort {cohort}, which children.csv "
            "uses. Add one, with coverage left blank if it is unknown."
        )
    data = data.merge(tables["municipalities"], on="municipality")
    main = data[data["coverage"].notna()]
    known = data["group"].notna()
    age, z = data["age"] - main["age"].mean(), data["coverage"] - main["coverage"].mean()
    data = data.assign(
        early=(data["years"] >= 3).where(data["years"].notna()).astype(float),
        level=data["years"].clip(1, 3),
        minority=(data["group"] != "majority").where(known).astype(float),
        **{name: (data["group"] == name).where(known).astype(float) for name in GROUPS[1:]},
        months=data["age"], age=age, age2=age**2, z=z, z2=z**2,
    )  # fmt: skip
    if "bmi" in data:
        data["log_bmi"] = np.log(data["bmi"])
    if "coverage_at_4" in data:
        data["z4"] = data["coverage_at_4"] - main["coverage_at_4"].mean()
        data["z4_2"] = data["z4"] ** 2
    if "child_staff_ratio" in data:
        ratio = data["child_staff_ratio"]
        data["crowded"] = (ratio > ratio[main.index].median()).where(ratio.notna()).astype(float)
    centred = data.columns.intersection([*TOWN, "crowded", "staff_degree", "male_staff"])
    data[centred] -= data.loc[main.index, centred].mean()
    if "male_staff" in data:
        data["male_staff_boy"] = data["male_staff"] * (1 - data["female"])
        data["male_staff_girl"] = data["male_staff"] * data["female"]
    return data
