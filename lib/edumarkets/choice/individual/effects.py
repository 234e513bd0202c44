"""Which of a logit's fixed effects are finite, and against what base."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from edumarkets.choice.individual.decisions import Decisions
from edumarkets.errors import DataWarning, InputError, listed
from edumarkets.numerics.arrays import Bools, Floats, Ints, offsets

FAR = 40.0  # A gap in utility that no logit shock bridges.


class Effects:
    """``decisions`` and ``code`` keep what compares finite effects. The outside option is last."""

    def __init__(self, by_row: Ints, labels: pd.Index, decisions: Decisions, outside: bool) -> None:
        count = len(labels)
        code = decisions.gather(by_row, count).astype(np.uint32)
        self.labels = labels
        self.group, keep = linked_groups(decisions, code, count + outside)
        counts = np.bincount(code[decisions.taken], decisions.people, count + outside)
        self.used = counts > 0
        if outside and not self.used[-1]:
            raise InputError(
                "Nobody took the outside option, so the effects have no base. Omit it."
            )
        main = np.bincount(self.group, counts).argmax()
        self.base = count if outside else int(np.argmax(self.group == main))
        self.linked = self.group == self.group[self.base]
        self.decisions, self.code, self.offset = decisions, code, np.zeros(len(counts))
        if keep is not None:
            self.decisions = decisions.where(keep)
            self.code = (np.cumsum(self.used) - 1).astype(np.uint32)[code[keep]]
            # A group outside the base's either always wins where they meet, or always loses.
            losing = np.bincount(self.group[code[~keep]], minlength=self.group.max() + 1) > 0
            below = losing[self.group] & ~losing[self.group[self.base]]
            self.offset = np.where(self.linked, 0.0, np.where(below, -FAR, FAR))
        self.notes = {"Fixed effects": f"{self.linked[:count].sum():,}"}
        self._name(~self.used, "Never chosen", "were never chosen, so their effects are -inf")
        self._name(
            self.used & ~self.linked,
            "Not linked to the base",
            "always win or always lose against the rest, so their effects are missing",
        )

    def _name(self, marked: Bools, note: str, consequence: str) -> None:
        labels = self.labels[marked[: len(self.labels)]]
        if len(labels):
            self.notes[note] = f"{len(labels):,}"
            message = f"{len(labels):,} of {labels.name!r} {consequence}: {listed(labels)}."
            warnings.warn(message, DataWarning, stacklevel=6)

    def report(self, estimates: Floats) -> tuple[pd.Series, pd.Series]:
        """The effects by id, to show and to predict with."""
        values, count = np.full(len(self.used), -np.inf), len(self.labels)
        values[self.used] = estimates
        values -= values[self.base]
        shown = np.where(self.linked | ~self.used, values, np.nan)
        both = (shown, values + self.offset)
        shown, working = (pd.Series(part[:count], self.labels, name="effect") for part in both)
        return shown, working


def linked_groups(decisions: Decisions, effect: Ints, effects: int) -> tuple[Ints, Bools | None]:
    """A group for each effect, and which options compare effects within a group; None for all.

    Two effects differ by a finite amount only if each is sometimes chosen over the other, perhaps
    through a chain. An alternative that nobody chose is a group of its own.
    """
    starts, takers, won = decisions.starts, decisions.takers, effect[decisions.taken]
    # Often one decision won by each effect already links them all.
    few = np.unique(won, return_index=True)[1]
    sizes = np.diff(starts)[takers[few]]
    ends = offsets(sizes)
    options = np.arange(ends[-1]) + np.repeat(starts[takers[few]] - ends[:-1], sizes)
    quick = _components(ends, effect[options], np.arange(len(few)), won[few], effects)
    if np.ptp(quick[len(few) :]) == 0:
        return np.zeros(effects, dtype=int), None
    count = len(starts) - 1
    labels = _components(starts, effect, takers, won, effects)
    if np.ptp(labels) == 0:
        return labels[count:], None
    return labels[count:], labels[count:][effect] == np.repeat(labels[:count], np.diff(starts))


def _components(starts: Ints, effect: Ints, takers: Ints, won: Ints, effects: int) -> Ints:
    """Strong components, where a decision points to its options and a winner to its decision."""
    count = len(starts) - 1
    winners = sparse.csr_array((np.ones(len(won), bool), (won, takers)), shape=(effects, count))
    targets = np.concatenate([effect.astype(np.int32) + count, winners.indices], dtype=np.int32)
    edges = np.concatenate([starts, starts[-1] + winners.indptr[1:]]).astype(np.int32)
    graph = sparse.csr_array((np.ones(len(targets)), targets, edges), shape=(count + effects,) * 2)
    graph.sum_duplicates()  # SciPy's search for strong components never ends on repeated edges.
    return connected_components(graph, connection="strong")[1]
