"""The quantized search, against brute force in float64."""

from itertools import product

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import complex_normal, random_site

from jaxbeam import InputError, Site, Street, evaluate, known_channel_search, load_site
from jaxbeam.evaluation.known_channel import _coupling
from jaxbeam.radio.phases import host_weights
from jaxbeam.search.algebra import inverse_root
from jaxbeam.search.codebook import Objective, swap_in
from jaxbeam.search.levels import nominal_table
from jaxbeam.search.moves import move

seeds = st.integers(0, 2**31)
jitted_root, jitted_move, jitted_swap = map(jax.jit, (inverse_root, move, swap_in))


def rough_table(rng, antennas):
    return np.asarray(nominal_table(antennas, 3)) * (1 + 0.2 * complex_normal(rng, antennas, 8))


@given(seeds, st.integers(1, 6))
def test_inverse_root_inverts_a_loaded_gram_of_any_rank(seed, rank):
    vectors = complex_normal(np.random.default_rng(seed), 6, rank)
    gram = vectors @ vectors.conj().T
    root = np.asarray(jitted_root(gram, 0.1))
    np.testing.assert_allclose(
        root.conj().T @ root, np.linalg.inv(gram + 0.1 * np.eye(6)), atol=2e-3
    )


@given(seeds)
def test_a_move_is_the_best_of_its_neighbourhood(seed):
    rng = np.random.default_rng(seed)
    start = rng.integers(8, size=(1, 6), dtype=np.uint8)
    target, leak = complex_normal(rng, 1, 6), 10 * complex_normal(rng, 6, 2)
    table = rough_table(rng, 6)

    def powers(phases):
        beams = table[np.arange(6), phases % 8].conj()
        return np.abs(beams @ target[0]) ** 2, np.sum(np.abs(beams @ leak) ** 2, axis=-1)

    def score(phases):
        (signal, heard), (signal_now, heard_now) = powers(phases), powers(start)
        return signal / signal_now - 1.5 * heard / (1 + heard_now)

    turns = np.array(list(product((-1, 0, 1), repeat=6)))
    first, second = (np.count_nonzero(half, axis=1) for half in np.split(turns, 2, axis=1))
    last = (turns[:, 3:] == [-1, -1, 0]).all(axis=1)  # left out, to make the two lists equally long
    allowed = turns[(first >= 1) & (first <= 2) & (second <= 2) & ~last]
    priorities = np.linspace(0.9, 0, 7)
    moved = jitted_move(priorities, start, table, target, leak, np.array([1.5]))
    assert score(np.asarray(moved))[0] == pytest.approx(
        score(start + allowed).max(), rel=0.01, abs=0.01
    )
    assert ((allowed + start) % 8 == np.asarray(moved)).all(axis=1).any()


@given(seeds, st.sampled_from([0.0, 0.6, 1.0]), st.booleans())
def test_a_swap_is_the_best_single_replacement(seed, traffic, sends_otherwise):
    rng = np.random.default_rng(seed)
    users, leak = 3 * complex_normal(rng, 2, 20, 5), 2 * complex_normal(rng, 5, 2)
    table = rough_table(rng, 5)
    sending = np.asarray(nominal_table(5, 3)) if sends_otherwise else None
    shares, pool = rng.dirichlet(np.ones(20)), rng.integers(8, size=(10, 5), dtype=np.uint8)

    def value(codebook):
        beams = table[np.arange(5), codebook].conj()
        signal = np.sum(np.abs(beams @ users.mT) ** 2, axis=0)
        floor = 1 + np.sum(np.abs(beams @ leak) ** 2, axis=1)
        rates = np.log1p(signal.max(axis=0) / floor[signal.argmax(axis=0)])
        use = traffic * np.bincount(signal.argmax(axis=0), shares, 3) + (1 - traffic) / 3
        sent = sending[np.arange(5), codebook].conj() if sends_otherwise else beams
        caused = np.sum(np.abs(sent @ leak) ** 2, axis=1)
        return shares @ rates - 0.7 * use @ np.log(1 + caused + 0.4)

    options = [
        np.where(np.eye(3)[slot, :, None], beam, pool[:3]) for slot in range(3) for beam in pool
    ]
    swapped = jitted_swap(
        Objective(table, users, shares, leak, 0.7, traffic, 0.4, sending), pool[:3], pool[3:], 1
    )
    assert value(np.asarray(swapped)) == pytest.approx(max(map(value, options)), abs=1e-5)


@pytest.mark.parametrize("conjugate", [False, True])
def test_the_yardstick_weighs_interference_heard_and_caused(conjugate):
    site = random_site(bs=3, transmit_conjugate=conjugate)  # its links are not reciprocal
    beams = host_weights(np.random.default_rng(1).integers(8, size=(3, 2, 4)), 3)
    sent, links = beams.conj() if conjugate else beams, site.bs_channels
    heard = sum(np.mean(np.abs(beams[0, 0].conj() @ links[0, q] @ sent[q].T) ** 2) for q in (1, 2))
    caused = sum(np.mean(np.abs(beams[q].conj() @ links[q, 0] @ sent[0, 0]) ** 2) for q in (1, 2))
    modelled = np.sum(np.abs(beams[0, 0].conj() @ _coupling(site, 0, beams)) ** 2)
    assert modelled == pytest.approx((heard + caused) / 2 / site.noise_power, rel=1e-4)


def test_the_yardstick_is_near_the_optimum_and_no_single_beam_improves_it():
    users = complex_normal(np.random.default_rng(0), 2, 30, 4)
    users[1] *= 1e-3  # BS 1 serves nobody
    site = Site(users, np.zeros((2, 2, 4, 4)), 0.1)
    beams = host_weights(np.array(list(product([0], *[range(4)] * 3))), 2)
    rates = np.log2(1 + np.abs(beams.conj() @ users[0].T) ** 2 / 0.1)
    codebook = known_channel_search(site, beams=2, bits=2)
    kept = np.log2(1 + np.abs(codebook.weights[0, 0].conj() @ users[0].T) ** 2 / 0.1)
    found = evaluate(site, codebook).mean["rate"]
    assert found == pytest.approx(np.maximum(kept[:, None], rates).mean(axis=-1).max(), rel=1e-4)
    assert found > 0.95 * np.maximum(rates[:, None], rates).mean(axis=-1).max()


def test_the_yardstick_refuses_bad_sizes():
    with pytest.raises(InputError, match="bits"):
        known_channel_search(random_site(), bits=0)


@pytest.mark.slow
def test_the_yardstick_knows_a_smaller_arrays_size():
    site = Street(user_spacing=10).build(antennas=[4, 2])
    assert known_channel_search(site, beams=1, bits=1).antenna_counts.tolist() == [4, 2]


@pytest.mark.results
def test_the_yardstick_matches_the_reference_search(shared):
    site = load_site(shared / "sites/canyon4.npz")
    assert evaluate(site, known_channel_search(site)).mean["rate"] >= 4.35
