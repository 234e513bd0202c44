"""The report: one HTML file with no family's record in it."""

from pathlib import Path

import numpy as np
import pandas as pd

from edumarkets import __version__
from edumarkets.matching.priorities import tickets_by_id
from edumarkets.tools.assign import words
from edumarkets.tools.assign.audit import Verdict
from edumarkets.tools.assign.results import Results
from edumarkets.tools.pages import render_page

MOST_NURSERIES = 60
EXAMPLE = "example-id"


def render(
    results: Results, verdict: Verdict, mechanisms: pd.DataFrame, reserves: pd.DataFrame
) -> str:
    office, rules = results.office, results.office.rules
    nurseries = _nurseries(results)
    return render_page(
        Path(__file__).parent / "page",
        summary=words.summary(results),
        outcomes=_outcomes(results),
        children=len(office.children),
        promises=verdict.broken,
        exceptions=words.exceptions(results, verdict),
        order=words.order(office),
        names=words.MECHANISMS,
        rules=rules,
        siblings=(results.admissions.terms.household >= 0).any(),
        mechanisms=[row.dropna().to_dict() for _, row in mechanisms.iterrows()],
        applicants_only=mechanisms.attrs["applicants_only"],
        reserves=reserves.to_dict("index"),
        nurseries=nurseries.head(MOST_NURSERIES).to_dict("index"),
        all_nurseries=len(nurseries),
        lottery="own" if "ticket" in office.children else rules.lottery,
        example=(EXAMPLE, tickets_by_id([EXAMPLE], rules.seed)[0]),
        reading=words.reading(office).groupby("table", sort=False),
        notes=office.notes,
        version=__version__,
    )


def _outcomes(results: Results) -> dict[str, int]:
    rank, placed = results.outcome.rank, results.outcome.place >= 0
    counts = {
        "First choice": rank == 1,
        "Second choice": rank == 2,
        "Third choice": rank == 3,
        "A later choice": rank > 3,
        "Keeps a seat": placed & np.isnan(rank),
        "No place": ~placed,
    }
    return {name: int(marked.sum()) for name, marked in counts.items() if marked.any()}


def _nurseries(results: Results) -> pd.DataFrame:
    rooms = results.cut_offs()
    names = results.office.rooms["site_name"].astype(str)
    table = rooms[["free seats", "applications", "placed", "waiting"]].groupby(names).sum()
    return table.sort_values("waiting", ascending=False, kind="stable")
