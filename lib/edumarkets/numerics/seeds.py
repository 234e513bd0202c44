"""Random streams that depend on a seed and a purpose, and on nothing else."""

import hashlib

import numpy as np

from edumarkets.errors import in_range


def generator(seed: int, *purpose: str | int) -> np.random.Generator:
    """An independent stream, such as ``generator(seed, "bootstrap", draw)``.

    Adding a draw elsewhere, or running tasks in another order, leaves this stream unchanged.
    """
    in_range("seed", seed, 0, whole=True)
    label = hashlib.sha256("/".join(map(str, purpose)).encode()).digest()
    return np.random.default_rng([int(seed), int.from_bytes(label[:16], "little")])
