"""Passes over a logit's rows: compiled for large data, and in NumPy for small."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from edumarkets.choice.individual.kernels import softmax, spread, sum_within
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.compiled import bare_kernel, repays_compiling
from edumarkets.numerics.exponential import exp
from edumarkets.numerics.lanes import (
    LANES,
    aligned,
    at_least,
    largest,
    load,
    load_part,
    store,
    store_part,
    total,
    where,
    whole,
    zeros,
)

LOWEST = -699.0  # A chance stays above 1e-304, so that its logarithm is finite.


class Sets(NamedTuple):
    """Where each chooser's rows start, how many people it stands for, and each row's effect."""

    starts: Ints
    totals: Floats
    effect: Ints


class Sums(NamedTuple):
    """What Newton's method needs.

    ``means`` has each chooser's expected regressors. ``by_effect`` has each effect's predicted
    count, and then its cross-information with each slope; it is empty without effects.
    """

    p: Floats
    means: Floats
    information: Floats
    by_effect: Floats


@dataclass(frozen=True)
class Choices:
    """Rows sorted by chooser. ``chosen`` people took the rows in ``taken``."""

    columns: list[Floats]
    starts: Ints
    taken: Ints
    chosen: Floats
    effect: Ints | None = None

    @cached_property
    def takers(self) -> Ints:
        """The chooser of each taken row."""
        return np.searchsorted(self.starts, self.taken, "right") - 1

    @cached_property
    def counts(self) -> Floats:
        """How many took each effect."""
        if self.effect is None:
            return np.zeros(0)
        return np.bincount(self.effect[self.taken], self.chosen).astype(float)

    @cached_property
    def sets(self) -> Sets:
        totals = np.bincount(self.takers, self.chosen, len(self.starts) - 1).astype(float)
        effect = np.zeros(0) if self.effect is None else self.effect
        return Sets(self.starts.astype(np.int64), totals, effect.astype(np.uint32, copy=False))

    @cached_property
    def longest(self) -> int:
        return int(np.diff(self.starts).max())

    @cached_property
    def x_taken(self) -> Floats:
        return np.array([c[self.taken] for c in self.columns]).reshape(-1, len(self.taken)).T

    @cached_property
    def rectangular(self) -> bool:
        """Whether every chooser faces each effect once, in order."""
        count, (starts, _, effect) = len(self.counts), self.sets
        if not (np.diff(starts) == count).all():
            return False
        return bool((effect.reshape(-1, count) == np.arange(count, dtype=effect.dtype)).all())

    def sweep(self, slopes: Floats, effects: Floats, p: Floats) -> Sums:
        """The sums at these parameters. Probabilities are written into ``p``."""
        width = len(slopes)
        means, information = np.zeros((len(self.starts) - 1, width)), np.zeros((width, width))
        sums = Sums(p, means, information, np.zeros((len(effects), 1 + width)))
        if repays_compiling(len(p)):
            work = Work.of(width, self.longest)
            _sweep(self._padded, self.sets, self._runs, slopes, effects, sums, work)
        else:
            _sweep_plainly(self.columns, self.sets, slopes, effects, sums)
        return sums

    def overlap(self, p: Floats, vectors: Floats) -> Floats:
        """Σ over choosers of p p', by effect, times each of some rows of ``vectors``."""
        if not repays_compiling(len(p)):
            chances = sparse.csr_array((p, self.effect, self.starts))
            return (chances.T @ (self.sets.totals[:, None] * (chances @ vectors.T))).T
        # Each effect's sum lies beside its value, so that reading one fetches the other.
        pairs = np.zeros((*vectors.shape, 2))
        pairs[..., 0] = vectors
        if 2 * len(self._runs) < len(self.sets.totals):
            _overlap_by_run(self.sets, self._runs, p, pairs, aligned((2, whole(self.longest))))
        else:
            _overlap_by_chooser(self.sets, p, pairs.reshape(len(pairs), -1))
        return pairs[..., 1]

    @cached_property
    def _runs(self) -> Ints:
        """The first chooser of each run that faces the same effects, and then the end."""
        repeats = np.append(False, np.diff(self.starts, 2) == 0)
        if self.effect is not None:
            _mark_repeats(self.sets, repeats)
        return np.flatnonzero(np.append(~repeats, True))

    @cached_property
    def _padded(self) -> tuple[Floats, ...]:
        """Each length of tuple, and each kind of array, would be compiled anew."""
        views = [np.ascontiguousarray(column).view() for column in self.columns or [np.zeros(1)]]
        for view in views:
            view.flags.writeable = False
        length = next(length for length in (4, 48, 999) if length >= len(views))
        return (*views, *views[:1] * (length - len(views)))


def _sweep_plainly(
    columns: list[Floats], sets: Sets, slopes: Floats, effects: Floats, sums: Sums
) -> None:
    x = np.array(columns).reshape(len(columns), len(sums.p))
    utility = slopes @ x + (effects[sets.effect] if len(effects) else 0.0)
    sums.p[:] = softmax(utility, sets.starts)[0]
    sums.means[:] = sum_within(x * sums.p, sets.starts).T
    centred, people = (
        x - spread(sums.means.T, sets.starts),
        sums.p * spread(sets.totals, sets.starts),
    )
    sums.information[:] = (centred * people) @ centred.T
    for k, values in enumerate([people, *(centred * people)] if len(effects) else []):
        sums.by_effect[:, k] = np.bincount(sets.effect, values, len(effects))


class Work(NamedTuple):
    """One chooser's rows, padded to whole lanes.

    ``offered`` holds its effects, and minus infinity past the end. ``pending`` is the part of
    ``by_effect`` that a run of choosers has added so far.
    """

    offered: Floats
    chance: Floats
    centred: Floats
    pending: Floats

    @classmethod
    def of(cls, width: int, longest: int) -> "Work":
        rows = aligned((3 + 2 * width, whole(longest)))
        return cls(rows[0], rows[1], rows[2 : 2 + width], rows[2 + width :])


@bare_kernel
def _sweep(
    columns: tuple[Floats, ...], sets: Sets, runs: Ints, slopes: Floats, effects: Floats,
    sums: Sums, work: Work,
) -> None:  # fmt: skip
    (starts, totals, effect), (p, means, information, by_effect) = sets, sums
    (offered, chance, centred, pending), width = work, len(slopes)
    for run in range(len(runs) - 1):
        head, size = starts[runs[run]], starts[runs[run] + 1] - starts[runs[run]]
        for k in range(0, size, LANES):
            store(zeros(p) - np.inf, offered, k)
            for c in range(1 + width):
                store(zeros(p), pending, c, k)
        for k in range(size):
            offered[k] = effects[effect[np.uintp(head + k)]] if len(effects) else 0.0
        for i in range(runs[run], runs[run + 1]):
            # Lanes past this chooser's rows read the next one's, and have no chance.
            first, highest, mass = starts[i], zeros(p) - np.inf, zeros(p)
            for k in range(0, size, LANES):
                utility = load(offered, k)
                for c in range(width):
                    utility += slopes[c] * load_part(columns[c], first + k)
                store(utility, chance, k)
                highest = at_least(highest, utility)
            top = largest(highest)
            for k in range(0, size, LANES):
                odds = exp(at_least(load(chance, k) - top, LOWEST))
                odds = where(load(offered, k) > -np.inf, odds, 0)
                store(odds, chance, k)
                mass += odds
            scale, people = 1 / total(mass), totals[i]
            for k in range(0, size, LANES):
                store(scale * load(chance, k), chance, k)
                store_part(load(chance, k), p, first + k)
                store(load(pending, 0, k) + people * load(chance, k), pending, 0, k)
            for c in range(width):
                column, expected = columns[c], zeros(p)
                for k in range(0, size, LANES):
                    expected += load(chance, k) * load_part(column, first + k)
                means[i, c] = mean = total(expected)
                for k in range(0, size, LANES):
                    store(load_part(column, first + k) - mean, centred, c, k)
                    moved = people * load(chance, k) * load(centred, c, k)
                    store(load(pending, 1 + c, k) + moved, pending, 1 + c, k)
                for other in range(c + 1):
                    product = zeros(p)
                    for k in range(0, size, LANES):
                        product += load(chance, k) * load(centred, c, k) * load(centred, other, k)
                    information[c, other] += people * total(product)
                    information[other, c] = information[c, other]
        for k in range(size if len(effects) else 0):
            code = effect[np.uintp(head + k)]
            for c in range(1 + width):
                by_effect[code, c] += pending[c, k]


@bare_kernel
def _overlap_by_chooser(sets: Sets, p: Floats, vectors: Floats) -> None:
    """The loops stay scalar, which is faster than the processor's vector gathers."""
    starts, totals, effect = sets
    one, two = np.uintp(1), np.uintp(2)
    for c in range(len(vectors)):
        pairs = vectors[c]
        for i in range(len(totals)):
            first, last = np.uintp(starts[i]), np.uintp(starts[i + 1])
            row, even, odd = first, 0.0, 0.0
            while row + one < last:  # Two sums, so that neither waits for its last addition.
                even += p[row] * pairs[two * effect[row]]
                odd += p[row + one] * pairs[two * effect[row + one]]
                row += two
            if row < last:
                even += p[row] * pairs[two * effect[row]]
            mean = totals[i] * (even + odd)
            for each in range(first, last):
                pairs[two * effect[each] + one] += mean * p[each]


@bare_kernel
def _overlap_by_run(sets: Sets, runs: Ints, p: Floats, pairs: Floats, work: Floats) -> None:
    """Neighbours who face the same effects share the scattered reads and writes."""
    starts, totals, effect = sets
    for run in range(len(runs) - 1):
        first, size = starts[runs[run]], starts[runs[run] + 1] - starts[runs[run]]
        for c in range(len(pairs)):
            for k in range(0, size, LANES):
                store(zeros(p), work, 0, k)
                store(zeros(p), work, 1, k)
            for k in range(size):
                work[0, k] = pairs[c, effect[np.uintp(first + k)], 0]
            for i in range(runs[run], runs[run + 1]):
                expected = zeros(p)
                for k in range(0, size, LANES):
                    expected += load_part(p, starts[i] + k) * load(work, 0, k)
                mean = totals[i] * total(expected)
                for k in range(0, size, LANES):
                    store(load(work, 1, k) + mean * load_part(p, starts[i] + k), work, 1, k)
            for k in range(size):
                pairs[c, effect[np.uintp(first + k)], 1] += work[1, k]


@bare_kernel
def _mark_repeats(sets: Sets, repeats: Bools) -> None:
    """Of the choosers with as many rows as the one before, keeps those with its effects too."""
    starts, _, effect = sets
    for i in range(len(repeats)):
        row, size = np.uintp(starts[i]), np.uintp(starts[i + 1] - starts[i])
        if repeats[i] and effect[row] == effect[row - size]:
            differing = 0
            for k in range(size):
                differing += effect[row + k] != effect[row + k - size]
            repeats[i] = not differing
        else:
            repeats[i] = False
