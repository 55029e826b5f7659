"""Floors under the learners' results, a little below the documented means."""

import pytest

from jaxbeam import Street, Surrogate, evaluate, load_site, train

pytestmark = pytest.mark.results


def test_most_users_of_the_built_in_street_are_above_80_db():
    site = Street().build()
    figures = evaluate(site, train(site).codebook).mean
    assert figures["share_above_80db"] > 0.8 and figures["rate"] > 5.2


@pytest.mark.parametrize(("name", "floor"), [("o1", 5.15), ("canyon", 4.85)])
def test_ray_traced_sites(shared, name, floor):
    site = load_site(shared / f"sites/{name}.npz")
    assert evaluate(site, train(site).codebook).mean["rate"] > floor


def test_four_surrogates_in_one_street_keep_their_rate_on_exact_readings(shared):
    site = load_site(shared / "sites/canyon4.npz")
    assert evaluate(site, train(site, Surrogate(), seeds=3).codebook).mean["rate"] > 4.55
