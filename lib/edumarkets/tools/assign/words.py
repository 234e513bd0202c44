"""What the tool says, at the terminal and in the report. None of it names a family."""

import pandas as pd

from edumarkets.tools.assign.audit import CHILD, SIBLINGS, Verdict
from edumarkets.tools.assign.office import Office
from edumarkets.tools.assign.results import Results

UNUSED = "not used"
MECHANISMS = {
    "kda": "Deferred acceptance (KDA)",
    "tkda": "With thresholds (TKDA)",
    "kttc": "Top trading cycles (KTTC)",
    "boston": "First choices first (Boston)",
}


def reading(office: Office) -> pd.DataFrame:
    rows = [
        (sheet.cells.file, header, sheet.meaning.get(header, UNUSED))
        for sheet in office.sheets.values()
        for header in sheet.cells.frame
    ]
    return pd.DataFrame(rows, columns=["table", "column", "read as"])


def as_read(office: Office) -> str:
    lines = []
    for sheet in office.sheets.values():
        lines.append(f"Read {sheet.cells.file}: {len(sheet.cells.frame):,} rows")
        used = [header for header in sheet.cells.frame if header in sheet.meaning]
        width = max(map(len, used), default=0)
        lines += [f"  {header:<{width}}  {sheet.meaning[header]}" for header in used]
        lines += [f"  Columns {UNUSED}: {', '.join(sheet.unused)}"] * bool(sheet.unused)
    return "\n".join([*lines, *(f"Warning: {note}" for note in office.notes), ""])


def summary(results: Results) -> str:
    outcome = results.outcome
    children, placed = len(outcome.place), (outcome.place >= 0).sum()
    return (
        f"{placed:,} of {children:,} children have a place, {(outcome.rank == 1).sum():,} of them "
        f"at their first choice. {children - placed:,} have none."
    )


def exceptions(results: Results, verdict: Verdict) -> list[str]:
    found, said = verdict.exceptions, []
    ids = [name for name in ("family", "child") if name in found]
    count = found.drop_duplicates(["exception", *ids])["exception"].value_counts()
    if singly := results.outcome.singly.sum():
        said.append(f"{singly:,} siblings were placed singly, since their lists share no nursery.")
    if SIBLINGS in count:
        said.append(
            f"{count[SIBLINGS]:,} siblings were passed over at a nursery that they prefer, which "
            "would admit them together. With siblings, that cannot always be avoided."
        )
    if CHILD in count:
        why = "This mechanism allows that."
        if results.outcome.mechanism in ("kda", "tkda"):
            why = "Children ahead of them, who need other days too, are waiting for those seats."
            if not results.office.rules.fill_empty_seats:
                why += " To offer the seats that stay empty, set fill_empty_seats in the rules."
        said.append(
            f"{count[CHILD]:,} children would fit at a nursery that they prefer, in an empty seat "
            f"or ahead of a child with lower priority. {why}"
        )
    if len(found):
        return [*said, "The workbook's sheet Exceptions lists them."]
    return [
        *said,
        "Nobody was passed over for an empty seat, or for a child with less right to it.",
    ]


def order(office: Office) -> list[str]:
    """The steps by which a nursery ranks its applicants."""
    rules, criteria = office.rules, office.criteria
    points = ["a sibling at the nursery"] * bool(criteria.for_sibling)
    points += ["the same neighbourhood"] * bool(criteria.for_neighbourhood)
    points += [f"“{header}”" for header in criteria.points]
    reserved = (f"{seats:,} for “{name}”" for name, seats in office.reserves.sum().items())
    steps = {
        "Children who hold a seat or an offer there.": (office.children["held"] >= 0).any(),
        f"Reserved seats, up to their number: {', '.join(reserved)} in all.": office.reserves.shape[
            1
        ],
        "Those who applied in time.": rules.late_applications == "last",
        f"Disadvantaged children, at nurseries below {rules.soft_quota:.0%}.": rules.soft_quota,
        "The office's own order of priority.": criteria.priority,
        f"Points, for {', '.join(points)}.": points,
        f"Tie-breaks: {', then '.join(criteria.ties)}.": criteria.ties,
        "The lowest ticket.": True,
    }
    return [step for step, used in steps.items() if used]
