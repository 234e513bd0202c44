"""Read a notebook's parameters cell, and check values against it before anything runs.

Each line of the cell is ``name = default  # Meaning {rule}``. The default fixes the type. The
optional rule is ``{file}``, ``{folder}``, a range such as ``{0..1}`` or ``{2..}``, or a list of
choices such as ``{paper, small}``.
"""

import ast
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edumarkets.errors import InputError, in_range, one_of

BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    meaning: str = ""
    rule: str = ""

    @property
    def is_path(self) -> bool:
        return self.rule in ("file", "folder")

    def check(self, value: Any) -> Any:
        """The value in the default's type. Text from the command line is converted."""
        if not isinstance(self.default, list):
            return self._check_one(value, self.default)
        if isinstance(value, str):
            parts = value.strip().removeprefix("[").removesuffix("]").split(",")
            value = [part.strip().strip("'\"") for part in parts if part.strip()]
        items = value if isinstance(value, list) else [value]
        return [self._check_one(item, (self.default or [""])[0]) for item in items]

    def _check_one(self, value: Any, like: Any) -> Any:
        if isinstance(like, bool):
            return BOOLEANS[one_of(f"value for {self.name}", str(value).lower(), BOOLEANS)]
        if isinstance(like, int | float):
            return self._check_number(value, type(like))
        if isinstance(value, list | dict):
            raise InputError(f"{self.name} takes one value, not {value!r}.")
        text = "" if value is None else str(value)
        if self.is_path and text:
            path = Path(text).expanduser().resolve()
            if not (path.is_file() if self.rule == "file" else path.is_dir()):
                raise InputError(f"Parameter {self.name}: there is no {self.rule} {text}.")
            return str(path)
        if self.rule and not self.is_path:
            one_of(self.name, text, [choice.strip() for choice in self.rule.split(",")])
        return text

    def _check_number(self, value: Any, kind: type) -> Any:
        try:
            number = kind(value) if isinstance(value, str) else value
        except ValueError:
            number = value
        if isinstance(number, float) and not math.isfinite(number):
            number = str(number)
        low, dots, high = self.rule.partition("..")
        bounds = (float(low or "-inf"), float(high or "inf")) if dots else ()
        in_range(self.name, number, *bounds, whole=kind is int)  # type: ignore[misc]
        if self.rule and not dots:
            one_of(self.name, number, [kind(choice) for choice in self.rule.split(",")])
        return kind(number)


def read_parameters(source: str, notebook: str) -> dict[str, Parameter]:
    """The parameters that a cell declares."""
    found = {}
    try:
        for statement in ast.parse(source).body:
            if isinstance(statement, ast.Assign) and isinstance(statement.targets[0], ast.Name):
                line = source.splitlines()[(statement.end_lineno or 1) - 1]
                comment = line.encode()[statement.end_col_offset :].decode().strip(" #")
                parts = re.fullmatch(r"(.*?)\s*(?:\{([^{}]*)\})?", comment)
                assert parts
                name = statement.targets[0].id
                default = ast.literal_eval(statement.value)
                found[name] = Parameter(name, default, parts[1], parts[2] or "")
    except (SyntaxError, ValueError):
        raise InputError(
            f"The parameters cell of {notebook} must hold only lines like: seed = 0  # Meaning"
        ) from None
    return found
