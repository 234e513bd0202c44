"""The sample as cells of like people, so that a draw costs as much as there are cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from edumarkets.errors import ConvergenceError, InputError
from edumarkets.inference.design import Design
from edumarkets.inference.instruments import warn_if_weak
from edumarkets.inference.regressors import Regressors
from edumarkets.inference.rows import Rows
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats, Ints, group_sum
from edumarkets.tables.ids import encode
from edumarkets.treatment import binary
from edumarkets.treatment.sample import by_content


@dataclass(frozen=True)
class Tally:
    """By state and cell: the share of people, and that share times their mean outcome.

    ``square`` is the mean squared outcome of all.
    """

    people: Floats
    outcome: Floats
    square: float

    @cached_property
    def everyone(self) -> Floats:
        return self.people.sum(axis=0)


@dataclass(frozen=True)
class Cells:
    """``data`` has a row for each cell.

    A *kind* is the ``count`` people who share a cell, a state, an outcome, a weight and a cluster.
    """

    data: pd.DataFrame
    cell: Ints
    state: Ints
    y: Floats
    weight: Floats
    count: Floats
    cluster: Ints | None

    @classmethod
    def of(cls, rows: Rows, columns: Sequence[str], treated: Floats, y: Floats) -> "Cells":
        cell, first = _groups([rows.ids(name)[0] for name in columns])
        clusters, weights, state = rows.clusters(), rows.weights, treated.astype(np.int64)
        if clusters is not None and clusters.ndim == 2:
            raise InputError("The bootstrap draws one kind of cluster.")
        if clusters is not None:
            clusters = by_content(clusters, state, [y, weights])
        keys = [cell, state, _codes(y), *([] if rows.weight is None else [_codes(weights)])]
        kind, one = _groups(keys if clusters is None else [*keys, clusters])
        data = rows.data[list(columns)].iloc[first].reset_index(drop=True)
        own = None if clusters is None else clusters[one]
        return cls(data, cell[one], state[one], y[one], weights[one], np.bincount(kind) * 1.0, own)

    def tally(self, count: np.ndarray | None = None) -> Tally:
        people = self.weight * (self.count if count is None else count)
        people, place = people / people.sum(), self.state * len(self.data) + self.cell
        sums = (group_sum(x, place, 2 * len(self.data)) for x in (people, people * self.y))
        shares, outcome = (total.reshape(2, -1) for total in sums)
        return Tally(shares, outcome, float(people @ self.y**2))

    def draw(self, rng: np.random.Generator) -> Tally:
        """People, or whole clusters, with replacement."""
        if self.cluster is None:
            return self.tally(rng.multinomial(int(self.count.sum()), self.count / self.count.sum()))
        clusters = int(self.cluster.max()) + 1
        times = np.bincount(rng.integers(clusters, size=clusters), minlength=clusters)
        return self.tally(self.count * times[self.cluster])

    def covariance(self, scores: Floats) -> Floats:
        """Of a mean over people, given each kind's scores."""
        scores = scores * (self.weight / (self.weight @ self.count))[:, None]
        if self.cluster is None:
            return score_covariance(scores * np.sqrt(self.count)[:, None])
        return score_covariance(scores * self.count[:, None], self.cluster)


def _codes(values: Floats) -> Ints:
    whole = values.astype(np.int64)  # These need no hashing.
    return encode(whole if (whole == values).all() else values)[0]


def _groups(codes: Sequence[Ints]) -> tuple[Ints, Ints]:
    """A code for each combination, and a row that has it."""
    joint, most = codes[0].astype(np.int64), int(codes[0].max()) + 1
    for column in codes[1:]:
        count = int(column.max()) + 1
        joint *= count
        joint += column
        if (most := most * count) >= 2**31:
            joint, most = encode(joint)[0].astype(np.int64), len(joint)
    groups, labels = encode(joint)
    rows = np.empty(len(labels), dtype=np.intp)
    rows[groups] = np.arange(len(groups))
    return groups, rows


class Scores:
    """The first stage, on cells."""

    def __init__(self, cells: Cells, design: Design, link: str, treatment: str) -> None:
        self.cells, self.design, self.link = cells, design, link
        self.centre, self.people = design.values.mean(axis=0), cells.count.sum()
        self.both = Regressors.of(np.tile(design.values - self.centre, (2, 1)))
        self.state, weights = np.repeat([0, 1], len(cells.data)), cells.tally().people.ravel()
        self.both.gram(weights).require_independent(design.names, "the selection equation")
        seen = weights > 0
        if link != "linear":
            binary.require_overlap(self.both.dense[seen], self.state[seen], design.names, treatment)
        self.first = binary.fit_binary(self.both, self.state, self.people * weights, link)
        if link != "linear":
            binary.require_finite_maximum(self.first, self.both, design.names, treatment)

    def refit(self, tally: Tally) -> Floats:
        weights, start = self.people * tally.people.ravel(), self.first.coefficients
        fit = binary.fit_binary(self.both, self.state, weights, self.link, start=start)
        if not fit.converged:
            raise ConvergenceError(f"The {self.link} did not converge.")
        return fit.coefficients

    def at(self, coefficients: Floats, values: Floats | None = None) -> Floats:
        """Each cell's score; by default at its own ``values`` of the terms."""
        terms = (self.design.values if values is None else values) - self.centre
        return binary.probability(coefficients[0] + terms @ coefficients[1:], self.link)

    def check_strength(self, instruments: Sequence[str], treatment: str) -> float:
        cells, places = self.cells, 1 + np.flatnonzero(self.design.reads(instruments))
        pull = self.both.times(self.first.information.solve(np.eye(self.both.size)[:, places]))
        rows = cells.state * len(cells.data) + cells.cell
        each = self.first.scores[rows] / cells.tally().people.ravel()[rows]
        cov, slopes = cells.covariance(each[:, None] * pull[rows]), self.first.coefficients[places]
        strength = float(slopes @ np.linalg.solve(cov, slopes) / len(places))
        warn_if_weak(strength, treatment, instruments)
        return strength
