from itertools import product

import numpy as np
import pytest

from jaxbeam.evaluation.averages import mean_rates


@pytest.mark.parametrize("neighbours", [1, 3])
@pytest.mark.parametrize("users", [5, 300, 20_000])  # three routes, the last in two blocks
def test_mean_rates_equal_the_sum_over_every_combination(neighbours, users):
    rng, tones = np.random.default_rng(0), 2
    signals, beams = 10 ** rng.uniform(-2, 4, (users, tones)), rng.integers(2, size=users)
    leaks = 10 ** rng.uniform(-8, 5, (neighbours, 2, tones, 3))
    usage, each = rng.dirichlet(np.ones(3), neighbours), np.arange(neighbours)
    expected = sum(
        usage[each, picks].prod()
        * np.log2(1 + signals / (1 + leaks[each, :, :, picks].sum(0)[beams]))
        for picks in product(range(3), repeat=neighbours)
    )
    np.testing.assert_allclose(
        mean_rates(signals, beams, leaks, usage), expected.mean(1), atol=2e-5
    )
