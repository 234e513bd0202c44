"""What the analyst may choose."""

from dataclasses import dataclass
from typing import Any

from edumarkets.errors import in_range


@dataclass(frozen=True)
class Settings:
    """
    Attributes
    ----------
    sites
        The length of each list.
    seats
        A new centre's seats under five. By default 60, or fewer in a county with few children.
    apart
        The least miles between two new centres.
    tau
        A low τ favours vulnerable areas. At 0.45 the most vulnerable count nine times the least.
    demand
        The share of children who would enrol if every provider had room.
    radius
        The miles within which a family considers providers.
    high_rating
        The lowest rating that is high quality. By default 4, or 3 if the list has none higher.
    distance, quality
        The utility of a mile and of a high rating, in place of the borrowed ones.
    preferences
        A fit from `logit`, its coefficients by term, or a file of ``term, estimate``.
    top_share
        The share of enrolled children now in high-quality care, if it is known.
    seed, draws
        Of the random plans that the plan is compared with. The plan itself draws nothing.
    """

    sites: int = 10
    seats: int | None = None
    apart: float = 1.5
    tau: float = 0.45
    demand: float = 0.6
    radius: float = 10.0
    high_rating: int | None = None
    distance: float | None = None
    quality: float | None = None
    preferences: Any = None
    top_share: float | None = None
    seed: int = 0
    draws: int = 5

    def __post_init__(self) -> None:
        whole = {"sites": (1, 200), "seats": (1, 1000), "high_rating": (1, 5)}
        whole |= {"seed": (0, 2**63), "draws": (1, 10**6)}
        real = {"apart": (0, 500), "tau": (0.001, 1e9), "demand": (0.01, 0.99), "radius": (1, 50)}
        real |= {"distance": (-10, -0.001), "quality": (-10, 10), "top_share": (0, 1)}
        for name, (low, high) in {**whole, **real}.items():
            if getattr(self, name) is not None:
                in_range(name, getattr(self, name), low, high, whole=name in whole)
