"""The tool on Chile's school applications of 2023: mechanisms, siblings, and a reserve."""

from pathlib import Path

import pandas as pd

from edumarkets.report.findings import Study
from edumarkets.tools.assign import comparison
from edumarkets.tools.assign.audit import SIBLINGS
from edumarkets.tools.assign.round import Round, run_round
from edumarkets.tools.assign.rules import Rules

FOLDER = "real/chile"
REGIONS = ("magallanes", "coquimbo")
RESERVE = "magallanes, 15% reserved"


def _round(part: str, files: Path) -> Round:
    region, folder = part.partition(",")[0], files / FOLDER
    tables, reserves = {"siblings": f"{region}_siblings.csv"}, {}
    if part == RESERVE:
        tables["families"], reserves["low_income"] = f"{region}_applicants.csv", "15%"
    rules = Rules(tables=tables, reserves=reserves, folder=folder)
    sheets = folder / f"{region}_applications.csv.gz", folder / f"{region}_courses.csv"
    return run_round(*sheets, rules, say=lambda _: None)


def compute(part: str, files: Path) -> pd.DataFrame:
    """Counts, by mechanism or, under the reserve, by group."""
    done = _round(part, files)
    admissions, outcome = done.results.admissions, done.results.outcome
    if part == RESERVE:
        table = comparison.cost_of_reserves(admissions, outcome)
    else:
        table = comparison.compare(admissions, outcome).drop(columns="without")
        table.index = ["kda, siblings together", *table.pop("mechanism")[1:]]
        passed_over = (done.verdict.exceptions["exception"] == SIBLINGS).sum()
        table.loc[table.index[0], "siblings passed over"] = passed_over
    return table.stack().dropna().rename_axis(["case", "measure"]).reset_index(name="count")


STUDIES = [
    Study(
        "chile_admissions",
        "Ministry of Education of Chile, Sistema de Admisión Escolar 2023, as prepared in "
        "github.com/iriosu/stable_matching_contingent_priorities",
        [*REGIONS, RESERVE],
        compute,
        needs=[FOLDER],
    )
]
