from itertools import combinations, permutations

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from jaxbeam.clustering import Membership, assign_to_beams, cluster_users, power_features

KEY = jax.random.PRNGKey(0)


@given(st.integers(0, 1000))
def test_features_have_the_distances_of_pairwise_differences(seed):
    powers = np.random.default_rng(seed).exponential(size=(5, 6))
    pairs = np.array([[p[i] - p[j] for i, j in combinations(range(6), 2)] for p in powers])
    expected = pdist(pairs / powers.mean(axis=1, keepdims=True)) / np.sqrt(6)
    np.testing.assert_allclose(pdist(np.asarray(power_features(powers))), expected, rtol=1e-4)


def test_groups_are_found_whatever_their_strength():
    rng = np.random.default_rng(0)
    truth = rng.integers(4, size=6000)
    powers = rng.exponential(size=(4, 32))[truth] * rng.uniform(0.95, 1.05, (6000, 32))
    powers *= 10 ** rng.uniform(-6, 6, (6000, 1))
    labels = np.asarray(cluster_users(KEY, powers, np.arange(len(powers)) < 5500, 4))
    assert len(set(zip(truth[:5500], labels[:5500], strict=True))) == len(set(labels[:5500])) == 4
    assert (labels[5500:] == -1).all()


@pytest.mark.parametrize("count", [0, 1, 3])
def test_with_fewer_users_than_beams_each_has_its_own(count):
    powers = np.random.default_rng(0).exponential(size=(5, 8))
    labels = np.asarray(cluster_users(KEY, powers, np.arange(len(powers)) < count, 6))
    assert len(set(labels[:count])) == count == (labels >= 0).sum()


@given(st.integers(0, 1000))
def test_assignment_matches_brute_force(seed):
    gains = np.random.default_rng(seed).exponential(size=(9, 4))
    labels = np.array([0, 0, 1, 1, 2, 2, 3, 3, -1])
    mean = gains[:8].reshape(4, 2, 4).mean(axis=1)
    best = max(permutations(range(4)), key=lambda order: mean[range(4), order].sum())
    assert assign_to_beams(labels, gains).tolist() == [*np.repeat(best, 2), -1]


@pytest.mark.parametrize(("users", "clusters"), [(50, 3), (2**19 - 200, 4096), (2**19, 4096)])
def test_members_are_in_order_on_both_sides_of_the_integer_limit(users, clusters):
    labels = np.random.default_rng(0).integers(-1, clusters, users)
    expected = np.argsort(np.where(labels < 0, clusters, labels), kind="stable")
    np.testing.assert_array_equal(Membership.of(labels, clusters).users, expected)
