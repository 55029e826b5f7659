import runpy
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import random_scene, reference_channels
from support import complex_normal, random_site

from jaxbeam import (
    Air,
    Codebook,
    InputError,
    Shifters,
    Site,
    evaluate,
    load_codebook,
    load_site,
    save_codebook,
)
from jaxbeam.evaluation.averages import combinations
from jaxbeam.evaluation.metrics import Scorer, score_each
from jaxbeam.radio import fixed_codebook
from jaxbeam.radio.phases import host_weights


def random_codebook(site, beams, seeds=1):
    shape = (seeds, site.bs, beams, site.antennas)
    return Codebook(np.random.default_rng(1).integers(8, size=shape), 3)


def brute_force(site, beams):
    rates, sirs = [[] for _ in beams], []
    sent = beams.conj() if site.transmit_conjugate else beams
    for channels in site.user_channels.swapaxes(0, 1):
        k = np.argmax([np.linalg.norm(h) for h in channels])
        w = max(beams[k], key=lambda w, h=channels[k]: abs(np.vdot(w, h)))
        signal = abs(np.vdot(w, channels[k])) ** 2
        each = [
            [abs(np.vdot(w, site.bs_channels[k, q] @ f)) ** 2 for f in sent[q]]
            for q in range(site.bs)
            if q != k
        ]
        leaks = np.array([sum(choice) for choice in product(*each)])
        rates[k].append(np.log2(1 + signal / (leaks + site.noise_power)).mean())
        sirs.append([np.mean(signal / leaks), np.min(signal / leaks)])
    return np.mean([np.mean(r) for r in rates if r]), *np.median(10 * np.log10(sirs), axis=0)


@given(st.integers(0, 1000), st.integers(2, 3), st.booleans())
def test_figures_match_brute_force(seed, bs, conjugate):
    site = random_site(seed, bs, users=12, transmit_conjugate=conjugate)
    codebook = random_codebook(site, 3)
    figures = evaluate(site, codebook).mean
    computed = [figures[name] for name in ("rate", "sir_avg_median_db", "sir_min_median_db")]
    np.testing.assert_allclose(computed, brute_force(site, codebook.weights[0]), atol=1e-9)


def test_the_grid_that_serves_many_users_keeps_the_rate():
    site = random_site(users=4000)
    codebook = random_codebook(site, 2)
    expected = brute_force(site, codebook.weights[0])[0]
    assert evaluate(site, codebook).mean["rate"] == pytest.approx(expected, abs=1e-5)


def brute_force_in_air(scene, phases, tables, tones):
    """Every user's rate and BS, over tones and over the beams that the neighbours' users take."""
    users, links = reference_channels(scene, tones)
    stations = np.arange(len(users))
    receiving, sending = (t[stations[:, None, None], np.arange(6), phases] for t in tables)
    serving = (abs(users) ** 2).sum(axis=(2, 3)).argmax(axis=0)
    gains = [abs(users[k, u] @ receiving[k].conj().T) ** 2 for u, k in enumerate(serving)]
    taken = np.array([gain.mean(axis=0).argmax() for gain in gains])
    busy = [taken[serving == k] if k in serving else range(phases.shape[1]) for k in stations]
    rates = []
    for gain, k, n in zip(gains, serving, taken, strict=True):
        each = [
            [abs(receiving[k, n].conj() @ links[k, q] @ sending[q, t]) ** 2 for t in busy[q]]
            for q in stations[stations != k]
        ]
        floors = scene.noise_power + np.array([sum(choice) for choice in product(*each)])
        rates.append(np.log2(1 + gain[:, n] / floors).mean())
    return np.array(rates), serving


@given(st.integers(0, 1000))
def test_figures_follow_the_air(seed):
    scene, rng = random_scene(seed, delay=1e-8), np.random.default_rng(seed)
    air, site = Air.real(tones=3), Site.from_scene(scene)
    tables = host_weights(np.arange(8), 3) * (1 + 0.1 * complex_normal(rng, 2, 3, 6, 8))
    codebook = random_codebook(site, 3)
    rates, serving = brute_force_in_air(
        scene, codebook.phase_index[0], tables, np.array([-1, 0, 1]) * 400e6 / 3
    )
    means = [rates[serving == k].mean() for k in set(serving)]
    scores = evaluate(site, codebook, air, Shifters(*tables))
    assert scores.mean["rate"] == pytest.approx(np.mean(means), abs=1e-4)
    expected = {"worst_bs_rate": min(means), "rate_p10": np.percentile(rates, 10)}
    assert scores.fairness.mean == pytest.approx(expected, abs=1e-4)


def test_each_seed_is_scored_on_its_own_site():
    sites = [random_site(seed) for seed in range(3)]
    codebook = random_codebook(sites[0], 3, seeds=3)
    expected = [brute_force(s, w)[0] for s, w in zip(sites, codebook.weights, strict=True)]
    assert evaluate(sites, codebook).across("rate") == pytest.approx(expected)
    with pytest.raises(InputError, match="3 for the codebook, 2 for the sites"):
        evaluate(sites[:2], codebook)


def test_rough_shifters_are_not_scored_as_ideal_ones():
    with pytest.raises(InputError, match="result.shifters"):
        evaluate(random_site(), random_codebook(random_site(), 3), Air(shifters=True))


def test_closed_form_with_a_blocked_user_and_an_idle_bs():
    users = np.zeros((2, 2, 4))
    users[0, 0] = 1
    scores = evaluate(Site(users, np.zeros((2, 2, 4, 4)), 4 / 7), fixed_codebook("dft", 4, 4))
    assert scores.mean["rate"] == pytest.approx(3) == scores.mean["rate_upper_bound"]
    assert scores.mean["sir_min_median_db"] == pytest.approx(200)
    assert scores.per_bs[0][1] is None


@pytest.mark.parametrize("name", ["o1", "canyon4", "munich", "sampled combinations"])
def test_figures_match_the_independent_scorer(shared, name):
    score = runpy.run_path(shared / "score.py")["score"]
    site = random_site(bs=6) if " " in name else load_site(shared / f"sites/{name}.npz")
    site = replace(site, transmit_conjugate=name == "munich")
    codebook = random_codebook(site, 16)
    expected = score(vars(site), codebook.weights[0])
    assert evaluate(site, codebook).mean == pytest.approx(expected, abs=1e-5)


def test_a_codebook_for_another_array_is_refused():
    with pytest.raises(InputError, match="antennas=8.*antennas=4"):
        evaluate(random_site(), fixed_codebook("dft", 8, 8))


def test_codebook_files(tmp_path):
    codebook, file = random_codebook(random_site(), 3, seeds=2), tmp_path / "codebook.npz"
    save_codebook(codebook, file)
    np.testing.assert_array_equal(load_codebook(file).weights, codebook.weights)
    for contents, message in (
        ({"bits": 2}, "0..3"),
        ({"format_version": 99}, "upgrade"),
        ({"phase_index": np.array([{}])}, "never loaded"),
    ):
        np.savez(file, **vars(codebook) | contents)
        with pytest.raises(InputError, match=message):
            load_codebook(file)


def test_a_large_network_whose_bss_mostly_send_on_one_beam():
    usage = np.tile([0.0, 1.0, 0.0], (70, 1))
    usage[40] = 0.25, 0, 0.75
    picks, chances = combinations(usage)
    assert picks[:, 40].tolist() == [0, 2] and chances.tolist() == [0.25, 0.75]
    assert (np.delete(picks, 40, axis=1) == 1).all()


def test_codebooks_scored_side_by_side_keep_their_seeds_and_sites():
    sites = [random_site(seed) for seed in range(3)]
    own = random_codebook(sites[0], beams=2, seeds=3).weights
    shared = random_codebook(sites[0], beams=3).weights
    scores = score_each([Scorer(site) for site in sites], [own, shared])
    for scored, weights in zip(scores, (own, shared.repeat(3, axis=0)), strict=True):
        alone = [
            evaluate(site, beams).per_seed[0] for site, beams in zip(sites, weights, strict=True)
        ]
        assert scored.per_seed == alone


def test_weights_that_are_not_of_unit_norm_are_reported(caplog):
    evaluate(random_site(), fixed_codebook("dft", 4, 4))
    assert not caplog.text
    evaluate(random_site(), np.ones((2, 4), complex))
    assert "norms are up to 1 from 1" in caplog.text


def test_a_codebook_for_mixed_arrays_fits_no_others():
    with pytest.raises(InputError, match=r"antennas=\[2, 4\], but the site has antennas=4"):
        evaluate(random_site(), Codebook(np.zeros((1, 2, 3, 4), int), 3, np.array([2, 4])))
