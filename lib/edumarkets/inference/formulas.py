"""What a formula says: its two sides, its terms, and the columns that each term reads."""

import ast
import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.transforms import C

from edumarkets.errors import InputError

# Beside formulaic's own: spellings that people bring from R and Stata.
FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "ln": np.log, "log1p": np.log1p, "factor": C}
NOT_COLUMNS = {"np", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"}
QUOTED = re.compile(r"(`[^`]*`|'[^']*'|\"[^\"]*\")")
NAME = r"(`[^`]*`|[A-Za-z_][\w.]*)"


@dataclass(frozen=True)
class Factor:
    """A column's name if ``plain``, and otherwise a Python expression that ``reads`` columns."""

    code: str
    plain: bool
    reads: frozenset[str]


@dataclass(frozen=True)
class Term:
    """A product of factors. The constant has none."""

    factors: tuple[Factor, ...]

    @property
    def name(self) -> str:
        return ":".join(factor.code for factor in self.factors) or "Intercept"

    @property
    def text(self) -> str:
        """As a formula would spell it."""
        return ":".join(quote(f.code) if f.plain else f.code for f in self.factors) or "1"

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*(factor.reads for factor in self.factors))

    @classmethod
    def of(cls, parsed: Any) -> "Term":
        factors = []
        for factor in parsed.factors:
            if factor.eval_method.value == "lookup":
                factors.append(Factor(factor.expr, True, frozenset([factor.expr])))
            elif factor.expr != "1":
                factors.append(Factor(factor.expr, False, read_by(factor.expr)))
        return cls(tuple(factors))


def quote(column: str) -> str:
    """A column's name as a formula term that is looked up and never evaluated."""
    if "`" in column:
        raise InputError(f"Rename the column {column!r}: a formula cannot quote a backtick.")
    return f"`{column}`"


def split(formula: str, option: str = "formula") -> tuple[str, str]:
    """What stands on the left of ``~``, and the terms on the right."""
    quoted = False
    for position, character in enumerate(formula if isinstance(formula, str) else ""):
        quoted ^= character == "`"
        if character == "~" and not quoted and formula[:position].strip():
            left = formula[:position].strip()
            return re.sub(r"^`([^`]*)`$", r"\1", left), formula[position + 1 :]
    raise InputError(f"{option} must look like 'y ~ x1 + x2', not {formula!r}.")


def as_terms(given: Any, option: str) -> str:
    """The right side of a formula, from text, a list of terms, or nothing."""
    if given is None or isinstance(given, str):
        return (given or "").strip().removeprefix("~").strip() or "1"
    if isinstance(given, list | tuple) and all(isinstance(term, str) for term in given):
        return " + ".join(given) or "1"
    raise InputError(f"{option} takes terms such as 'x1 + x2', not a {type(given).__name__}.")


@functools.lru_cache(maxsize=512)
def parse(terms: str) -> Any:
    """As formulaic reads it, except that ``^`` is a power, as in R and Stata."""
    pieces = QUOTED.split(terms)
    pieces[::2] = [piece.replace("^", "**") for piece in pieces[::2]]
    text = "".join(pieces)
    _refuse_other_dialects(terms.strip(), text)
    try:
        return Formula(text)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"Cannot read the formula {terms.strip()!r}: {reason} Put a column name that has "
            "spaces or brackets between backticks."
        ) from None


def _refuse_other_dialects(shown: str, text: str) -> None:
    """Each of these would fail obscurely, or be read as something that nobody means."""
    outer = _outside_calls(text)
    bare = QUOTED.sub("x", outer)
    if "|" in bare or "~" in bare:
        raise InputError(
            f"The formula {shown!r} has several parts. Write one sum of terms: fixed effects are "
            "C(column) in it, or go in the option common=, fixed_effects= or absorb=; instruments "
            "go in selection= or instruments=; a chooser's trait is trait:C(alternative)."
        )
    if "#" in bare:
        raise InputError(f"In {shown!r}, write Stata's a#b as a:b, a##b as a*b, and i.a as C(a).")
    if power := re.search(rf"{NAME}(\(\))?\s*\*\*\s*(\d+)", outer):
        name = power[1] + ("(...)" if power[2] else "")
        raise InputError(f"In {shown!r}, write a power as I({name}**{power[3]}).")
    if twice := re.search(rf"(?<![\w.]){NAME}\s*[:*]\s*\1(?![\w.(])", outer):
        raise InputError(f"In {shown!r}, write a square as I({twice[1]}**2).")


def _outside_calls(text: str) -> str:
    """The text with every function's arguments taken out."""
    kept, depth, quoted = [], 0, False
    for before, character in zip(" " + text, text, strict=False):
        quoted ^= character == "`"
        opens = character == "{" or (character == "(" and bool(re.match(r"\w", before)))
        if not quoted and (opens or (depth and character == "(")):
            depth += 1
        elif not quoted and depth and character in ")}":
            depth -= 1
            kept.append("" if depth else "()")
        elif not depth:
            kept.append(character)
    return "".join(kept)


def terms_of(terms: str) -> list[Term]:
    """Every term but the constant."""
    return [term for term in map(Term.of, parse(terms)) if term.factors]


def variables(terms: str) -> list[str]:
    """The columns that some formula terms read."""
    return sorted(frozenset().union(*(term.reads for term in terms_of(terms))))


@functools.lru_cache(maxsize=1024)
def read_by(expression: str) -> frozenset[str]:
    """The columns that a Python expression reads."""
    quoted = re.findall(r"`([^`]*)`", expression) + re.findall(r"\bQ\(.(.*?).\)", expression)
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", "None", expression).strip(), mode="eval")
    except SyntaxError:
        raise InputError(f"Cannot read the expression {expression!r}.") from None
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    names = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in called}
    return frozenset({*quoted, *names} - NOT_COLUMNS)
