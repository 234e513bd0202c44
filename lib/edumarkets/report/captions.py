"""The words around a chapter's exhibits, kept in data/captions so that notebooks hold economics."""

import tomllib
from dataclasses import dataclass, field, replace
from typing import Any

from edumarkets.errors import InputError
from edumarkets.paths import data_file, shipped_book
from edumarkets.report.tables import Digits


@dataclass(frozen=True)
class Caption:
    """One exhibit's entry. Its texts may hold ``{fields}``, which the notebook fills.

    Attributes
    ----------
    title
        Drawn on a figure, to say what to look at.
    source
        Overrides the page's label.
    finding
        The stored finding that the exhibit is made from, which its note then credits.
    explorer
        The keywords of `Page.explorer`, if the exhibit is one.
    """

    caption: str
    title: str = ""
    alt: str = ""
    note: str = ""
    digits: Digits = None
    source: str | None = None
    finding: str = ""
    explorer: dict[str, Any] = field(default_factory=dict)

    def filled(self, fields: dict[str, Any]) -> "Caption":
        texts = {name: getattr(self, name) for name in ("caption", "title", "alt", "note")}
        return replace(self, **{name: text.format(**fields) for name, text in texts.items()})


def words(chapter: str) -> dict[str, Any]:
    """The chapter's file. A student's copy borrows the entries that it lacks."""
    name = f"{chapter}.toml"
    files = [shipped_book() / "data" / "captions" / name, data_file("captions", name)]
    found: dict[str, Any] = {}
    for file in filter(lambda file: file.is_file(), files):
        try:
            found |= tomllib.loads(file.read_text(encoding="utf-8"))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"data/captions/{name} cannot be read: {error}.") from error
    return found


def caption(chapter: str, name: str) -> Caption:
    """An exhibit with no entry is captioned by its name, so a student can show anything."""
    return Caption(**words(chapter).get(name, {"caption": name.replace("-", " ").capitalize()}))
