"""Priority points, tie-breaks and soft quotas."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from edumarkets.errors import one_of
from edumarkets.numerics.arrays import Bools, Floats, Ints
from edumarkets.numerics.seeds import generator
from edumarkets.tables.ids import encode, id_key

TIE_BREAKS = ("random", "time_left", "travel_time")
TICKET_DIGITS = 12


def lottery(families: Iterable[Any], seed: int) -> Ints:
    """Each family's ticket, 1 being best. Tickets go out in order of id, so row order is moot."""
    codes, labels = encode(families)
    return generator(seed, "lottery").permutation(len(labels))[codes] + 1


def tickets_by_id(families: Iterable[Any], seed: int) -> Ints:
    """The first twelve digits in the SHA-256 of "seed:id", skipping its letters. Lowest is best.

    Anyone can check one, and no other application changes it.
    """
    no_letters = str.maketrans("", "", "abcdef")
    hashes = (hashlib.sha256(f"{seed}:{id_key(one)}".encode()).hexdigest() for one in families)
    return np.array([int(text.translate(no_letters)[:TICKET_DIGITS]) for text in hashes], np.int64)


def points(sibling: Any, works: Any, local: Any, weights: Iterable[float] = (4, 1, 1)) -> Floats:
    """De Groote and Rho's rule: a sibling at the nursery, work or study, and being local."""
    for_sibling, for_work, for_local = map(float, weights)
    return for_sibling * sibling + for_work * works + for_local * local


def under_quota(disadvantaged: Floats, enrolled: Floats, quota: float) -> Bools:
    """The nurseries whose share of disadvantaged children was below the quota last period.

    They put every disadvantaged family first. The quota is soft: no seat is held empty for it.
    """
    return disadvantaged < quota * np.maximum(enrolled, 1e-9)


def tie_key(rule: str, weeks_left: Any, travel: Any) -> Any:
    """A key from 0 to 1 that favours early applicants, or near ones. The lottery comes after it."""
    if one_of("tie_break", rule, TIE_BREAKS) == "time_left":
        return weeks_left / (1.0 + weeks_left)
    return 1.0 / (2.0 + travel) if rule == "travel_time" else 0.0
