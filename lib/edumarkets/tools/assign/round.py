"""One round, from the office's files to its three outputs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from edumarkets.errors import listed
from edumarkets.report.tables import to_csv
from edumarkets.tools.assign import comparison, report, words
from edumarkets.tools.assign.admissions import Admissions
from edumarkets.tools.assign.audit import Verdict, audit
from edumarkets.tools.assign.files import open_sheets
from edumarkets.tools.assign.office import Office, read_office
from edumarkets.tools.assign.results import Results
from edumarkets.tools.assign.rules import Rules
from edumarkets.tools.delivery import deliver
from edumarkets.tools.workbook import to_xlsx

FILES = ("assignment.csv", "results.xlsx", "report.html")


@dataclass(frozen=True)
class Round:
    """An assignment that has passed its audit."""

    results: Results
    verdict: Verdict

    @classmethod
    def of(cls, office: Office) -> "Round":
        admissions = Admissions(office.with_days_merged())
        results = Results(admissions, admissions.run(office.rules.mechanism))
        verdict = audit(admissions.office, results.offers)
        if broken := [promise for promise, count in verdict.broken.items() if count]:
            raise RuntimeError(f"The audit failed, so nothing was written: {listed(broken)}.")
        return cls(results, verdict)

    def sheets(self) -> dict[str, pd.DataFrame]:
        results, offers = self.results, self.results.offers
        front = [
            name for name in ("family", "child", "nursery", "room", "part of") if name in offers
        ]
        return {
            "Offers": offers.reindex(columns=[*front, "rank", "ticket", "answer", "reason"]),
            "Rolls": results.rolls(),
            "Waiting lists": results.waiting_lists(),
            "Cut-offs": results.cut_offs(),
            "Audit": pd.DataFrame(self.verdict.broken.items(), columns=["promise", "breaches"]),
            "Exceptions": self.verdict.exceptions,
            "How it was read": words.reading(results.office),
        }

    def write(self, folder: Path) -> None:
        results = self.results
        mechanisms = comparison.compare(results.admissions, results.outcome)
        reserves = comparison.cost_of_reserves(results.admissions, results.outcome)
        page = report.render(results, self.verdict, mechanisms, reserves)
        contents = to_csv(results.offers), to_xlsx(self.sheets()), page
        deliver(folder, dict(zip(FILES, contents, strict=True)))


def run_round(
    applications: Path, nurseries: Path | None, rules: Rules, say: Callable[[str], object] = print
) -> Round:
    """Read the files, ``say`` how, assign, and audit."""
    office = read_office(open_sheets(applications, nurseries, rules), rules)
    say(words.as_read(office))
    return Round.of(office)
