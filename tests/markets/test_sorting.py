from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special

from edumarkets.errors import InputError, NotFiniteError
from edumarkets.markets.sorting.equilibrium import (
    Households,
    Schools,
    sort,
    spectral_radius,
)
from edumarkets.markets.sorting.forecast import entrant_enrolment
from edumarkets.numerics.quadrature import sample_nodes


def town(seed, taste=3.0, schools=12, people=90):
    rng = np.random.default_rng(seed)
    kind, market = np.sort(rng.integers(3, size=people)), rng.integers(2, size=people)
    traits = np.array([[0.0, 0], [1, 0], [0, 1]])
    households = Households(rng.uniform(1, 5, people), kind, market, traits, taste * traits - 0.5)
    utility = rng.normal(size=(schools, people))
    utility[rng.random(utility.shape) < 0.3] = -np.inf
    start = rng.dirichlet(np.ones(3), schools)[:, 1:]
    return households, Schools.of(households, utility, start), utility


def by_hand(households, utility, start, band):
    beliefs = start
    for _ in range(600):
        pull = np.exp(utility + beliefs @ households.peers[households.kind].T)
        chances = pull / (1 + pull.sum(axis=0))
        pupils = chances * households.count
        mix = pupils @ households.traits[households.kind] / pupils.sum(axis=1, keepdims=True)
        beliefs = mix.clip(start - band, start + band)
    return beliefs, chances, np.log1p(pull.sum(axis=0))


@pytest.mark.parametrize("band", [0.0, 0.06, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_reaches_the_equilibrium_of_plain_iteration(seed, band):
    households, schools, utility = town(seed)
    beliefs, chances, log_sum = by_hand(households, utility, schools.start, band)
    for lazy in (True, False):
        found = sort(households, schools, band, tolerance=1e-10, lazy=lazy)
        np.testing.assert_allclose(found.beliefs, beliefs, atol=1e-6)
        np.testing.assert_allclose(found.probabilities(), chances, atol=1e-6)
        np.testing.assert_allclose(found.log_sum, log_sum, atol=1e-6)
    np.testing.assert_allclose(found.expected(np.eye(12)), chances, atol=1e-6)


def twins(taste, share):
    traits = np.array([[0.0], [1.0]])
    peers = taste * (2 * traits - 1)
    households = Households(np.ones(2), np.arange(2), np.zeros(2, int), traits, peers)
    return households, Schools.of(households, np.full((2, 2), 40.0), [[share], [1 - share]])


def test_two_like_schools_have_the_closed_form():
    root = optimize.brentq(lambda s: special.expit(3 * (2 * s - 1)) - s, 0.6, 1)
    for start, end in ((0.51, root), (0.49, 1 - root), (0.5, 0.5)):
        assert sort(*twins(3.0, start), tolerance=1e-12).beliefs[0, 0] == pytest.approx(end)
    assert sort(*twins(1.5, 0.9), tolerance=1e-12).beliefs[0, 0] == pytest.approx(0.5)
    assert sort(*twins(3.0, 0.51), 0.06).beliefs[0, 0] == pytest.approx(0.57)
    assert sort(*twins(3.0, 0.51), beliefs=[[0.1], [0.9]]).beliefs[0, 0] < 0.1


def test_a_cycle_settles_with_half_steps():
    found = sort(*twins(-3.0, 0.6))
    assert found.beliefs[0, 0] == pytest.approx(0.5, abs=1e-4) and not found.circled


def test_a_school_that_circles_for_ever_is_held_at_its_mean():
    """Each of three groups likes itself and the next, and flees the one before."""
    peers = 5 * np.eye(3) + 6 * np.roll(np.eye(3), 1, axis=1) - 6 * np.roll(np.eye(3), -1, axis=1)
    households = Households(np.ones(3), np.arange(3), np.zeros(3, int), np.eye(3), peers)
    schools = Schools.of(households, np.full((1, 3), -6.0), [[0.5, 0.3, 0.2]])
    found = sort(households, schools)
    assert found.circled == 1
    np.testing.assert_allclose(found.beliefs, 1 / 3, atol=0.03)


def test_spectral_radius_matches_the_dense_jacobian():
    households, schools, _ = town(0, taste=6.0)

    def image(beliefs):
        moved = replace(schools, start=beliefs.reshape(12, 2))
        return sort(households, moved, 0.0).composition.ravel()

    dense = optimize.approx_fprime(schools.start.ravel(), image, 1e-7)
    wanted = np.abs(np.linalg.eigvals(dense)).max()
    assert spectral_radius(households, schools) == pytest.approx(wanted, rel=1e-4)


def test_closing_a_school_or_all_of_them():
    households, schools, _ = town(1)
    closed = replace(schools, level=np.where(np.arange(12) < 3, -np.inf, schools.level))
    found, without = sort(households, closed), sort(households, schools.take(np.arange(3, 12)))
    np.testing.assert_allclose(found.log_sum, without.log_sum)
    assert not found.enrolment[:3].any() and np.isfinite(found.composition).all()
    assert not sort(households, replace(schools, level=np.full(12, -np.inf))).log_sum.any()


def test_huge_utilities_stay_finite_and_bad_input_is_named():
    households, schools, utility = town(2)
    found = sort(households, Schools.of(households, utility + 500, schools.start))
    assert found.enrolment.sum() == pytest.approx(households.count.sum())
    with pytest.raises(NotFiniteError):
        sort(households, replace(schools, level=schools.level + 1e4))
    with pytest.raises(InputError, match="band"):
        sort(households, schools, 6)
    with pytest.raises(InputError, match="sorted"):
        replace(households, kind=households.kind[::-1])


def test_entrants_enrolment_is_the_mean_over_a_sample_of_qualities():
    households, schools, utility = town(3, schools=40)
    old, new = schools.take(np.arange(38)), schools.take(np.arange(38, 40))
    sample = np.random.default_rng(0).gumbel(0, 0.4, 15)
    wanted = np.zeros((2, 2))
    for point in range(2):
        rows = [*range(38), 38 + point]
        for quality in sample:
            shifted = utility[rows] + quality * (np.arange(39) == 38)[:, None]
            chances = by_hand(households, shifted, schools.start[rows], 0.06)[1][-1]
            wanted[point] += np.bincount(households.market, households.count * chances) / 15
    nodes = sample_nodes(3, sample)
    np.testing.assert_allclose(entrant_enrolment(households, old, new, nodes, 0.06), wanted, 1e-3)
    fast = entrant_enrolment(households, old, new, nodes, 0.06, resort=False)
    np.testing.assert_allclose(fast, wanted, rtol=0.02)
    for power in range(6):
        assert nodes[1] @ nodes[0] ** power == pytest.approx((sample**power).mean())
