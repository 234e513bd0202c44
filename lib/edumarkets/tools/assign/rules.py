"""The rules file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import pandas as pd

from edumarkets.errors import InputError, in_range, one_of
from edumarkets.matching.mechanisms import MECHANISMS
from edumarkets.matching.weeks import LANGUAGES
from edumarkets.tables.options import read_yaml

TEMPLATE = Path(__file__).with_name("rules.yml")
POINTS = {"sibling": 4, "works": 1, "neighbourhood": 1}
DIRECTIONS = {"lowest": 1, "earliest": 1, "nearest": 1, "highest": -1, "latest": -1}
SHAPES = {
    "points": (Mapping, "lines such as 'works: 1'"),
    "tie_breaks": (list | tuple, "a list, such as [distance, applied]"),
    "rooms": (Mapping, "lines such as 'baby: [0, 18]'"),
    "reserves": (Mapping, "lines such as 'disadvantaged: 30%'"),
    "tables": (Mapping, "lines such as 'siblings: siblings.csv'"),
    "columns": (Mapping, "lines such as 'seats: Places to offer'"),
    "ignore": (list | tuple, "a list of columns, such as [Priority]"),
    "fill_empty_seats": (bool, "true or false"),
    "siblings_together": (bool, "true or false"),
}


@dataclass(frozen=True)
class Rules:
    """One field for each entry of the template, which explains them. ``folder`` holds tables."""

    points: Mapping[Any, Any] = field(default_factory=POINTS.copy)
    tie_breaks: Sequence[Any] = ()
    seed: int = 0
    lottery: str = "by_id"
    mechanism: str = "kda"
    fill_empty_seats: bool = False
    siblings_together: bool = True
    start_date: Any = None
    rooms: Mapping[Any, Any] = field(default_factory=dict)
    reserves: Mapping[Any, Any] = field(default_factory=dict)
    quota: float | str = 0.0
    tables: Mapping[str, Any] = field(default_factory=dict)
    late_applications: str = "equal"
    columns: Mapping[str, Any] = field(default_factory=dict)
    ignore: Sequence[Any] = ()
    language: str = ""
    folder: Path = Path()

    def __post_init__(self) -> None:
        for name, (kind, shape) in SHAPES.items():
            if not isinstance(value := getattr(self, name), kind):  # type: ignore[arg-type]
                raise InputError(f"The rule {name} takes {shape}, not {value!r}.")
        one_of("mechanism", self.mechanism, MECHANISMS)
        one_of("lottery", self.lottery, ["by_id", "shuffle"])
        one_of("late_applications", self.late_applications, ["equal", "last"])
        one_of("language", self.language or "English", LANGUAGES)
        in_range("seed", self.seed, 0, whole=True)
        in_range("quota", self.soft_quota, 0, 1)
        for name, worth in self.points.items():
            for number in worth.values() if isinstance(worth, Mapping) else [worth]:
                in_range(f"The points for {name!r}", number, -1e9, 1e9)
        for room, ages in self.rooms.items():
            if not (isinstance(ages, list | tuple) and len(ages) == 2):
                raise InputError(f"Give the ages of room {room!r} in months, as [0, 18].")
            in_range(f"The first age of room {room!r}", ages[0], 0)
            in_range(f"The second age of room {room!r}", ages[1], ages[0])
        _ = self.ties, self.start

    @property
    def soft_quota(self) -> float:
        return share(self.quota)

    @property
    def ties(self) -> list[tuple[str, int]]:
        """Each tie-break's column, with 1 where the lowest wins and -1 where the highest does."""
        pairs: list[tuple[Any, Any]] = []
        for entry in self.tie_breaks:
            pairs += entry.items() if isinstance(entry, Mapping) else [(entry, "lowest")]
        return [(str(name), DIRECTIONS[one_of("order", way, DIRECTIONS)]) for name, way in pairs]

    @property
    def start(self) -> pd.Timestamp | None:
        if self.start_date is None:
            return None
        day = pd.to_datetime(str(self.start_date), format="ISO8601", errors="coerce")
        if pd.isna(day):
            raise InputError(f"Write start_date as 2026-09-01, not {self.start_date!r}.")
        return day


def share(value: Any) -> Any:
    """The fraction for a text such as "15%". Anything else comes back as it is."""
    try:
        return float(value.strip()[:-1].replace(",", ".")) / 100 if "%" in value else value
    except (TypeError, ValueError, AttributeError):
        return value


def read_rules(path: Path | None, **overrides: Any) -> Rules:
    if path and not path.is_file():
        raise InputError(
            f"There is no file {path}. `edumarkets assign --template {path}` writes one."
        )
    given = read_yaml(path) if path else {}
    for name in given:
        one_of("rule", name, [rule.name for rule in fields(Rules) if rule.name != "folder"])
    if "points" in given:  # With every line under it switched off, there are no points.
        given["points"] = given["points"] or {}
    chosen = {name: v for name, v in [*given.items(), *overrides.items()] if v is not None}
    return Rules(**chosen, folder=path.parent if path else Path())


def write_template(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists already. Choose another name for the template.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(TEMPLATE.read_bytes())
