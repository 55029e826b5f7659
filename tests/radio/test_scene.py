"""Synthesis against NumPy in float64."""

import runpy

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import bench_scene, random_scene, reference_channels
from site_files import relative_error
from support import random_site

from jaxbeam import InputError
from jaxbeam.radio.scene import synthesize, synthesize_paths, users_in_blocks

TONES = np.array([-2e8, 0, 1.25e7, 1.9e8])


@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_channels_follow_the_equation(seed, conjugate, squint):
    scene = random_scene(seed).replace(transmit_conjugate=conjugate)
    found = synthesize(scene, TONES, squint)
    for ours, expected in zip(found, reference_channels(scene, TONES, squint), strict=True):
        # Single precision leaves 2e-6 in most scenes, and up to 1.2e-5.
        assert ours.dtype == np.complex64 and relative_error(ours, expected) < 2e-5


def test_long_delays_keep_their_phase():
    scene = random_scene(delay=1e-4)  # 20,000 cycles, where one float32 product errs by 0.006
    assert relative_error(synthesize(scene, TONES)[0], reference_channels(scene, TONES)[0]) < 1e-5


def test_scenes_stack_and_vmap():
    scenes = [random_scene(seed) for seed in range(3)]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *scenes)
    users, links = jax.vmap(synthesize, (0, None))(stacked, TONES)
    for i, scene in enumerate(scenes):
        expected = reference_channels(scene, TONES)
        assert relative_error(users[i], expected[0]) < 1e-5
        assert relative_error(links[i], expected[1]) < 1e-5


def test_chosen_users_path_by_path():
    scene, index = random_scene(), np.array([[4, 0], [1, -1], [2, 2]])
    paths = jax.jit(lambda s, i: synthesize_paths(s.keep_users(i), TONES))(scene, index)
    expected = reference_channels(scene, TONES)[0][np.arange(3)[:, None], index]
    expected[1, 1] = 0
    assert paths.shape == (3, 2, 3, 4, 6)
    assert relative_error(paths.sum(axis=2), expected) < 1e-5


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ([[0], [1], [5]], "between -1 and 4, not 5"),
        ([[0], [-2], [4]], "not -2"),
        ([0, 1, 2], r"shape \(3, V\)"),
        ([[0], [1]], r"shape \(3, V\)"),
        (np.ones((3, 5), bool), "not bool"),
    ],
)
def test_users_who_are_not_in_the_scene_cannot_be_kept(index, message):
    with pytest.raises(InputError, match=message):
        random_scene().keep_users(index)


@pytest.mark.parametrize("function", [synthesize, synthesize_paths])
def test_a_site_is_no_scene(function):
    with pytest.raises(InputError, match="a site's `scene`, not a Site"):
        function(random_site(), [0.0])


def test_tones_are_a_list():
    with pytest.raises(InputError, match="list of offsets"):
        synthesize(random_scene(), [[0.0], [1.0]])


def test_blocks_cover_every_user(monkeypatch):
    monkeypatch.setattr("jaxbeam.radio.scene._ENTRIES_PER_BLOCK", 500)  # two users of the five
    scene = random_scene()
    assert relative_error(users_in_blocks(scene, TONES), reference_channels(scene, TONES)[0]) < 1e-5


def test_noise_units_keep_the_snr():
    scene = random_scene().replace(noise_power=np.float32(1e-22))
    scaled = scene.in_noise_units()
    assert scaled.noise_power == pytest.approx(1)
    for ours, raw in zip(synthesize(scaled, [0]), reference_channels(scene, [0]), strict=True):
        assert relative_error(ours, 1e11 * raw) < 1e-5


@pytest.mark.parametrize("name", ["canyon", "canyon4", "munich"])
def test_the_bench_radio_has_the_same_channels(shared, name):
    path = shared / "rays" / f"{name}.npz"
    radio = runpy.run_path(shared / "bench.py")["Radio"](path, ["wideband"], 0)
    scene = bench_scene(path)
    users, links = map(np.asarray, synthesize(scene, (np.arange(16) - 7.5) * 25e6))
    assert abs(links - radio.links).max() < 1e-5 * abs(radio.links).max()
    strength = np.sum(abs(users) ** 2, axis=(2, 3))
    serving = np.where(strength.any(axis=0), strength.argmax(axis=0), -1)
    shuffle = np.random.default_rng(0).permutation  # as the radio shuffles its users
    for k, expected in enumerate(radio.users):
        found = users[k, shuffle(np.flatnonzero(serving == k))]
        assert relative_error(*(h.reshape(len(h), -1) for h in (found, expected))) < 2e-5
