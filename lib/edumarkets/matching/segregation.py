"""How unevenly two groups are spread over nurseries or schools."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from edumarkets.errors import InputError, public
from edumarkets.numerics.arrays import Floats
from edumarkets.tables.ids import locate


def _shares(minority: ArrayLike, majority: ArrayLike) -> tuple[Floats, Floats]:
    if isinstance(minority, pd.Series) and isinstance(majority, pd.Series):
        locate(majority.index, minority.index, "provider", "both groups' counts")
        rows = locate(minority.index, majority.index, "provider", "both groups' counts")
        majority = majority.iloc[rows]
    first, second = np.asarray(minority, float), np.asarray(majority, float)
    if first.ndim != 1 or first.shape != second.shape:
        raise InputError("Give two counts for each provider: one for each group, zero if none.")
    if not (np.isfinite(first + second) & (first >= 0) & (second >= 0)).all():
        raise InputError("Counts of children must be numbers of at least 0, with none missing.")
    if not (first.any() and second.any()):
        raise InputError("Segregation needs children of both groups, and one group has none.")
    return first / first.sum(), second / second.sum()


def _curve(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(np.arctan2(second, first), kind="stable")
    return np.append(0.0, first[order].cumsum()), np.append(0.0, second[order].cumsum())


@public
def dissimilarity(minority: ArrayLike, majority: ArrayLike) -> float:
    """The share of one group that would have to move for every provider to have the same mix.

    Parameters
    ----------
    minority, majority
        Children of each group, by provider. Two Series are matched by id.

    Examples
    --------
    >>> dissimilarity([3, 1], [1, 3])
    0.5
    """
    first, second = _shares(minority, majority)
    return float(np.abs(first - second).sum() / 2)


@public
def segregation_curve(minority: ArrayLike, majority: ArrayLike) -> pd.DataFrame:
    """Cumulative shares of both groups, from the provider where the minority weighs most.

    Parameters
    ----------
    minority, majority
        Children of each group, by provider. Two Series are matched by id.

    Examples
    --------
    >>> segregation_curve([1, 3], [3, 1]).to_numpy().tolist()
    [[0.0, 0.0], [0.75, 0.25], [1.0, 1.0]]
    """
    x, y = _curve(*_shares(minority, majority))
    return pd.DataFrame({"minority": x, "majority": y})


@public
def gini(minority: ArrayLike, majority: ArrayLike) -> float:
    """Twice the area between the segregation curve and the diagonal: 0 is an even mix.

    Parameters
    ----------
    minority, majority
        Children of each group, by provider. Two Series are matched by id.

    Examples
    --------
    >>> gini([3, 1], [1, 3])
    0.5
    """
    x, y = _curve(*_shares(minority, majority))
    return float(1 - 2 * np.trapezoid(y, x))
