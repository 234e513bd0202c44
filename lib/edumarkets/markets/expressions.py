"""Arithmetic on named arrays, as users write it in payoffs and rules: ``"(age > 5) * size"``."""

import ast
import functools
import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from edumarkets.errors import InputError, listed, one_of
from edumarkets.inference.formulas import parse, quote
from edumarkets.numerics.arrays import Floats, Ints
from edumarkets.tables.ids import id_key

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": lambda value: value,
    **{name: getattr(np, name) for name in ("log", "log1p", "exp", "sqrt", "abs", "where")},
    **{name: getattr(np, name) for name in ("minimum", "maximum")},
}
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# As in `pandas.eval`, logic binds more loosely than comparisons. As in R, ^ is a power.
LOGIC = {"&": " and ", "|": " or ", "~": " not ", "^": "**"}
TOKENS = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|[&|~^]|\bnp\.""")
QUOTED = "_quoted_"


@dataclass(frozen=True)
class Ranked:
    """Values with an order, as ``positions`` from one among ``labels``. Zero is below them all."""

    positions: Ints
    labels: Sequence[Any]

    def position_of(self, label: Any) -> int:
        keys = [id_key(known) for known in self.labels]
        return 1 + keys.index(one_of("value", id_key(label), keys))

    def numbers(self) -> Floats:
        if any(isinstance(label, str) for label in self.labels):
            raise InputError(
                f"The values {listed(self.labels)} are not all numbers. Compare them with == or >."
            )
        return np.array([0, *self.labels], dtype=float)[self.positions]


def evaluate(expression: str, variables: Mapping[str, Any], text: bool = False) -> Floats:
    """The expression's value, in which true is one. It is a number, unless it may be ``text``.

    Nothing in it is run as Python.
    """
    with np.errstate(all="ignore"):
        try:
            value = _value(_tree(expression), variables)
            is_text = text and np.asarray(value).dtype.kind in "OU"
            return np.asarray(value) if is_text else _number(value)
        except InputError as error:
            raise InputError(f"In {expression!r}: {error}") from None
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot compute {expression!r}: {error}.") from None


def finite(expression: str, variables: Mapping[str, Any]) -> Floats:
    """Like `evaluate`, for a value that must be a number everywhere."""
    values = evaluate(expression, variables)
    if not np.isfinite(values).all():
        raise InputError(f"{expression!r} is not always finite. Look for a log or ratio of zero.")
    return values


def names_in(expression: str) -> set[str]:
    """The variables that an expression reads."""
    return _names(_tree(expression))


def parts_in(expression: str, names: Collection[str]) -> list[str]:
    """The largest factors and arguments of an expression that read only these ``names``."""

    def search(node: ast.AST) -> list[str]:
        wrapper = isinstance(node, ast.Call) and ast.unparse(node.func) == "I"
        product = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult)
        read = _names(node)
        if read and read <= set(names) and not (wrapper or product):
            return [ast.unparse(node)]
        return [part for child in _operands(node) for part in search(child)]

    return search(_tree(expression))


def named_terms(
    terms: str | Mapping[str, str], levels: Mapping[str, Sequence[Any]], intercept: bool = False
) -> dict[str, str]:
    """An expression for each term of a formula. ``C(x)`` takes its ``levels`` but the first."""
    if isinstance(terms, Mapping):
        return {str(name): str(expression) for name, expression in terms.items()}
    found: dict[str, str] = {}
    for term in parse(terms):
        products = {"": "1"}
        for factor in term.factors:
            products = {
                f"{name}:{part}".removeprefix(":"): f"{expression} * ({value})"
                for name, expression in products.items()
                for part, value in _columns(factor, levels).items()
            }
        found |= products
    constant = found.pop("1", None)
    return {"Intercept": "1", **found} if constant and intercept else found


def _columns(factor: Any, levels: Mapping[str, Sequence[Any]]) -> dict[str, str]:
    if factor.eval_method.value == "lookup":
        return {factor.expr: quote(factor.expr)}
    if category := re.fullmatch(r"C\(`?(.*?)`?\)", factor.expr):
        name = one_of("variable inside C()", category[1], levels)
        return {f"{name}[{level}]": f"{quote(name)} == {level!r}" for level in levels[name][1:]}
    return {factor.expr: factor.expr}


@functools.cache
def _tree(expression: str) -> ast.expr:
    def rewrite(token: re.Match[str]) -> str:
        if token[0].startswith("`"):
            return QUOTED + token[0][1:-1].encode().hex()
        return "" if token[0] == "np." else LOGIC.get(token[0], token[0])

    try:
        return ast.parse(TOKENS.sub(rewrite, expression).strip(), mode="eval").body
    except SyntaxError:
        raise InputError(
            f"Cannot read {expression!r}. Put a name that has spaces between backticks."
        ) from None


def _name(node: ast.Name) -> str:
    quoted = node.id.startswith(QUOTED)
    return bytes.fromhex(node.id.removeprefix(QUOTED)).decode() if quoted else node.id


def _operands(node: ast.AST) -> list[ast.AST]:
    return list(node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node))


def _names(node: ast.AST) -> set[str]:
    if isinstance(node, ast.Name):
        return {_name(node)}
    return {name for child in _operands(node) for name in _names(child)}


def _value(node: ast.expr, variables: Mapping[str, Any]) -> Any:
    def numbers(*nodes: ast.expr) -> list[Floats]:
        return [_number(_value(child, variables)) for child in nodes]

    match node:
        case ast.Constant(value):
            return value
        case ast.Name():
            return variables[one_of("variable", _name(node), variables)]
        case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
            return OPERATORS[type(sign)](*numbers(operand))
        case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
            return OPERATORS[type(sign)](*numbers(left, right))
        case ast.BoolOp(sign, parts):
            return functools.reduce(OPERATORS[type(sign)], numbers(*parts))
        case ast.Compare(left, signs, others) if all(type(sign) in OPERATORS for sign in signs):
            sides = [_value(side, variables) for side in (left, *others)]
            tests = map(_compare, signs, sides, sides[1:])
            return functools.reduce(np.logical_and, tests)
        case ast.Call(ast.Name("where"), [test, *options], []):
            return np.where(*numbers(test), *(_value(option, variables) for option in options))
        case ast.Call(ast.Name(function), arguments, []):
            return FUNCTIONS[one_of("function", function, FUNCTIONS)](*numbers(*arguments))
    raise InputError(f"{ast.unparse(node)!r} is not arithmetic, a comparison or a known function.")


def _compare(sign: ast.cmpop, left: Any, right: Any) -> Any:
    def comparable(side: Any, other: Any) -> Any:
        if isinstance(side, Ranked):
            by_rank = isinstance(other, Ranked | str | int | float)
            return side.positions if by_rank else side.numbers()
        is_label = isinstance(other, Ranked) and isinstance(side, str | int | float)
        return other.position_of(side) if is_label else side

    return OPERATORS[type(sign)](comparable(left, right), comparable(right, left))


def _number(value: Any) -> Floats:
    return value.numbers() if isinstance(value, Ranked) else np.asarray(value, dtype=float)
