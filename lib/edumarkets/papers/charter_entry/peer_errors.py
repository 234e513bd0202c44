"""The weights on peers, from the share moments alone: other estimators, and wider errors.

With campus effects absorbed, the instruments vary mainly at the few campuses that move. Clustered
errors then lean on a few residuals, which the fit has made too small. The jackknife does not.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from edumarkets.choice.aggregate.results import DemandResults
from edumarkets.inference.effects import FixedEffects
from edumarkets.inference.sandwich import score_covariance
from edumarkets.numerics.arrays import Floats, Ints, group_sum
from edumarkets.papers.charter_entry import instruments, moments
from edumarkets.papers.charter_entry.city import PEERS, City


@dataclass(frozen=True)
class Within:
    """Mean utility, peers and orthonormal instruments, net of campus, grade and year effects."""

    delta: Floats
    peers: Floats
    z: Floats
    campus: Ints

    @classmethod
    def of(cls, city: City, gmm: DemandResults) -> "Within":
        codes = moments.effect_codes(city)
        z = instruments.useful(instruments.for_peers(city), codes).to_numpy()
        peers = city.panel[list(PEERS)].to_numpy()[city.rows["unit"]]
        delta, peers, z = map(FixedEffects(codes).residual, (gmm.delta.to_numpy(), peers, z))
        return cls(delta, peers, np.linalg.qr(z)[0], codes[0])

    @property
    def fitted(self) -> Floats:
        """The first stage."""
        return self.z @ (self.z.T @ self.peers)

    @property
    def two_stage(self) -> Floats:
        return np.linalg.lstsq(self.fitted, self.delta)[0]

    def clustered(self) -> Floats:
        residuals = self.delta - self.peers @ self.two_stage
        scores = np.linalg.pinv(self.fitted).T * residuals[:, None]
        return score_covariance(scores, self.campus)

    def jackknife(self) -> Floats:
        """The covariance of `two_stage`, from leaving out each campus in turn."""
        columns = np.column_stack([self.z, self.peers, self.delta])
        products = (self.z[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
        own = group_sum(products, self.campus).reshape(-1, self.z.shape[1], columns.shape[1])
        zz, zx, zy = np.split(own.sum(axis=0) - own, [self.z.shape[1], -1], axis=2)
        first_stage = np.linalg.pinv(zz, 1e-8, hermitian=True) @ zx
        without = np.linalg.solve(first_stage.mT @ zx, first_stage.mT @ zy)[..., 0]
        return (without - self.two_stage).T @ (without - self.two_stage)


def jackknife_cov(city: City, gmm: DemandResults) -> pd.DataFrame:
    """The GMM covariance, plus what the jackknife adds to its share moments' clustered part."""
    within, cov = Within.of(city, gmm), gmm.cov.copy()
    values, vectors = np.linalg.eigh(within.jackknife() - within.clustered())
    cov.loc[list(PEERS), list(PEERS)] += (vectors * values.clip(0)) @ vectors.T
    return cov
