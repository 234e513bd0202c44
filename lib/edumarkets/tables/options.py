"""Options that settle how a file is read, from a call or from a note beside the file."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from edumarkets.errors import InputError, in_range, one_of

NOTE = "reading.yml"


@dataclass(frozen=True)
class Options:
    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    header: int | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    missing: tuple[float, ...] = (-999,)
    labels: bool = True
    columns: Mapping[str, str] = field(default_factory=dict)


def read_yaml(path: Path) -> dict[Any, Any]:
    """A YAML file of names and values."""
    try:
        content = yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{path.name} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path.name} must hold lines of the form 'name: value'.")
    return content


def options_for(path: Path, **given: Any) -> Options:
    """The call's options, over those for this file or for ``all`` in the folder's note."""
    note = read_yaml(path.parent / NOTE) if (path.parent / NOTE).is_file() else {}
    chosen: dict[str, Any] = {}
    for entry in (note.get("all", {}), note.get(path.name, {})):
        if not isinstance(entry, dict):
            raise InputError(f"In {NOTE}, write options as: {path.name}: {{decimal: ','}}")
        chosen |= entry
    chosen |= {name: value for name, value in given.items() if value is not None}
    for name in chosen:
        one_of("reading option", name, [option.name for option in dataclasses.fields(Options)])
    options = Options(**chosen)
    one_of("decimal mark", options.decimal or ".", [".", ","])
    in_range("header", 1 if options.header is None else options.header, 1, whole=True)
    if options.separator is not None and len(options.separator) != 1:
        raise InputError(f"separator must be one character, not {options.separator!r}.")
    return options


def remedy(file: str, option: str, example: object) -> str:
    """How to set an option, for both kinds of user."""
    return (
        f'Pass {option}={example!r}, or write "{file}: {{{option}: {example!r}}}" in a file '
        f"called {NOTE} beside it."
    )
