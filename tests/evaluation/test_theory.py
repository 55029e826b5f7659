from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import complex_normal

from jaxbeam import Site
from jaxbeam.evaluation import theory
from jaxbeam.evaluation.detection import run_trials, true_leak
from jaxbeam.radio.phases import host_weights


def test_covariance_and_expected_interference_match_random_beams():
    rng = np.random.default_rng(0)
    (responses,), xi = theory.draw_responses(rng, 1, paths=3, antennas=4), complex_normal(rng, 3)
    z = host_weights(rng.integers(8, size=(200_000, 4)), 3) @ responses.conj().T
    covariance = theory.path_covariance(theory.path_overlap(responses), 4)
    np.testing.assert_allclose(covariance, z.T @ z.conj() / len(z), atol=3e-3)
    expected = np.mean(np.abs(z @ xi) ** 2)
    assert theory.expected_interference(xi, covariance) == pytest.approx(expected, rel=0.01)


def test_resolution_in_closed_form():
    assert theory.resolution(np.zeros((1, 1))) == 1
    overlap = 0.4 * (1 - np.eye(3))  # its eigenvalues are 0.8, −0.4 and −0.4
    assert theory.resolution(overlap) == pytest.approx(0.6 / 1.8)
    assert theory.resolution_bound(overlap) == pytest.approx(0.2 / 1.8)


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(8, 64))
def test_proposition_1(seed, paths, antennas):
    draws = theory.draw_comparisons(np.random.default_rng(seed), 300, paths, antennas)
    condition = draws["norm_ratio"] < draws["eta"]
    assume(condition.any())  # many paths on few antennas seldom meet it
    assert (draws["power_ratio"][condition] < 1).all()
    assert (draws["eta_bound"] <= draws["eta"] + 1e-12).all()


def test_proposition_2_and_the_corollary():
    few, many = (theory.draw_comparisons(np.random.default_rng(0), 500, 2, m) for m in (4, 1024))
    assert np.mean(few["eta_bound"] < 0.9) > 0.8 > 0.05 > np.mean(many["eta_bound"] < 0.9)
    wrong = [np.mean((d["power_ratio"] < 1) != (d["norm_ratio"] < 1)) for d in (few, many)]
    assert wrong[0] > 0.05 > 0.01 > wrong[1]


def test_roc_of_one_path_matches_its_closed_form():
    """Both gains are exponential, and the ratio of the two P-reading means is F(2P, 2P)."""
    rng = np.random.default_rng(0)
    link = np.outer(*np.exp(2j * np.pi * rng.random((2, 48))))
    site = Site(np.ones((2, 1, 48)), np.tile(link, (2, 2, 1, 1)), 1.0)
    rates = run_trials(site, (1, 10), None, 3, 20_000, 0).rates(np.array([1.0]))[..., 0]
    for (tpr, fpr), p in zip(rates.T, (1, 10), strict=True):
        hit = integrate.quad(
            lambda x, p=p: 2 * stats.f.cdf(1 / x, 2 * p, 2 * p) / (1 + x) ** 2, 0, 1
        )
        assert (tpr, fpr) == pytest.approx((hit[0], 1 - hit[0]), abs=0.012)


def test_the_two_truths_agree_when_departures_are_orthogonal():
    rng = np.random.default_rng(0)
    paths, beams = complex_normal(rng, 2, 2, 3, 4), complex_normal(rng, 5, 4)
    links = paths.swapaxes(2, 3) @ np.fft.fft(np.eye(4))[:3]
    site = Site(np.ones((2, 1, 4)), links, 1.0, link_paths=paths)
    without_rays = replace(site, link_paths=None)
    np.testing.assert_allclose(true_leak(site, 0, beams), true_leak(without_rays, 0, beams))
