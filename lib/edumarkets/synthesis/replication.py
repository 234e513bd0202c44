"""What the chapters' stored results say when they are read together."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from edumarkets.report.scorecard import ROLES
from edumarkets.report.style import BLUE, ORANGE, panels
from edumarkets.synthesis import TITLES

COLUMNS = ["chapter", "exhibit", "quantity", "role", "published", "estimate", "verdict", "note"]


@dataclass(frozen=True)
class Results:
    """A results folder. Chapters that have not run there are left out."""

    folder: Path

    def record(self, chapter: str) -> dict[str, Any]:
        file = self.folder / chapter / "run.json"
        return json.loads(file.read_text(encoding="utf-8")) if file.is_file() else {}

    def cards(self) -> pd.DataFrame:
        files = {
            title: self.folder / name / "scorecard-verdicts.csv" for name, title in TITLES.items()
        }
        found = [pd.read_csv(f).assign(chapter=title) for title, f in files.items() if f.is_file()]
        cards = pd.concat(found) if found else pd.DataFrame(columns=[*COLUMNS, "data_source"])
        return cards.assign(note=cards["note"].fillna("")).reset_index(drop=True)

    def source(self) -> str:
        return " and ".join(self.cards()["data_source"].unique()) or "no scorecard has been run"

    def exhibits(self) -> pd.DataFrame:
        """Every numbered exhibit of the papers, with where it is made."""
        rows = []
        for chapter, title in TITLES.items():
            for notebook, entry in self.record(chapter).get("notebooks", {}).items():
                shown = {
                    n: (e["caption"], e["data_source"])
                    for n, e in entry.get("exhibits", {}).items()
                }
                shown |= {n: (why, "omitted") for n, why in entry.get("skipped", {}).items()}
                for name, facts in shown.items():
                    if number := re.fullmatch(r"(table|figure)-([a-z]?)(\d+)", name):
                        order = (
                            list(TITLES).index(chapter),
                            number[1] == "figure",
                            number[2],
                            int(number[3]),
                        )
                        rows.append((order, title, name, notebook, *facts, entry["seconds"]))
        names = ["Chapter", "Exhibit", "Notebook", "Subject", "Data", "Notebook's seconds"]
        return pd.DataFrame([row[1:] for row in sorted(rows)], columns=names)

    def picture(self, chapter: str, name: str) -> tuple[bytes, dict[str, str]] | None:
        """A saved figure, with its caption and source."""
        for entry in self.record(chapter).get("notebooks", {}).values():
            file = self.folder / chapter / f"{name}.png"
            if name in entry.get("exhibits", {}) and file.is_file():
                return file.read_bytes(), entry["exhibits"][name]
        return None


def tallies(cards: pd.DataFrame) -> Figure:
    # Results of format 1 may not say which rows are informative.
    informative = cards.reindex(columns=["informative"])["informative"].ne(False)
    scored = cards[(cards["verdict"] != "not scored") & informative]
    chapters = list(dict.fromkeys(cards["chapter"]))
    figure, axes = panels(1, len(ROLES), height=1.3 + 0.42 * len(chapters), sharey=True)
    for role, panel in zip(ROLES, axes, strict=True):
        own = scored[scored["role"] == role]
        holds = (own["verdict"] == "holds").groupby(own["chapter"]).agg(["sum", "size"])
        holds = holds.reindex(chapters, fill_value=0)
        share = 100 * holds["sum"] / holds["size"].clip(lower=1)
        panel.barh(chapters, share, color=BLUE, label="Holds", height=0.45)
        rest = (100 - share) * (holds["size"] > 0)
        panel.barh(chapters, rest, left=share, color=ORANGE, label="Does not", height=0.45)
        for row, (held, size) in enumerate(holds.to_numpy()):
            panel.text(0, row - 0.27, f"{held} of {size}", fontsize=7.5)
        panel.set(
            title=role.title(),
            xlim=(0, 100),
            xlabel="Percent of rows",
            ylim=(len(chapters) - 0.5, -0.7),
        )
        panel.grid(visible=False)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def predictions(cards: pd.DataFrame) -> pd.DataFrame:
    """For each exhibit, how many predicted rows hold, and the commonest reason for a miss."""
    rows = cards[(cards["role"] == "predicted") & (cards["verdict"] != "not scored")]
    missed = rows["verdict"] != "holds"
    by = rows.assign(holds=~missed, why=rows["note"].where(missed)).groupby(
        ["chapter", "exhibit"], sort=False
    )
    why = by["why"].agg(lambda notes: next(iter(notes.mode()), ""))
    table = pd.DataFrame({"Rows": by.size(), "Hold": by["holds"].sum(), "Why others miss": why})
    return table.rename_axis(["Chapter", "Exhibit"])


def errata(cards: pd.DataFrame) -> pd.DataFrame:
    names = {"published": "Paper", "estimate": "Recomputed", "note": "Note"}
    rows = cards[cards["verdict"] == "erratum"].set_index(["chapter", "quantity"])
    return rows[list(names)].rename(columns=names).rename_axis(["Chapter", "Quantity"])
