import tracemalloc
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from scenes import random_scene, reference_channels
from support import random_site

from jaxbeam import Air, Site
from jaxbeam.air.band import Band
from jaxbeam.evaluation.served import served_by_bs
from jaxbeam.radio.scene import Scene


@pytest.mark.parametrize("entries", [1, 110, 10**6])  # one user at a time, two, and all
def test_users_are_the_same_in_blocks_of_any_size(monkeypatch, entries):
    monkeypatch.setattr("jaxbeam.radio.scene._ENTRIES_PER_BLOCK", entries)
    monkeypatch.setattr("jaxbeam.evaluation.served._ENTRIES_PER_FETCH", entries)
    monkeypatch.setattr("jaxbeam.evaluation.served._ENTRIES_PER_BLOCK", entries)
    scene, air = random_scene(2, delay=1e-8), Air(wideband=True, tones=3)
    truth = reference_channels(scene, air.offsets_hz)[0] / np.sqrt(scene.noise_power)
    serving = (abs(truth) ** 2).sum(axis=(2, 3)).argmax(axis=0)
    served = served_by_bs(Band(Site.from_scene(scene), air))
    assert [len(each.users) for each in served.values()] == [2, 3]  # and one BS is idle
    for k, (users, channels, equal_gain, bound) in served.items():
        np.testing.assert_array_equal(users, np.flatnonzero(serving == k))
        np.testing.assert_allclose(channels, truth[k, users], atol=1e-4 * abs(truth).max())
        on_tones = abs(truth[k, users]).sum(axis=-1) ** 2 / truth.shape[-1]
        np.testing.assert_allclose(equal_gain, on_tones.mean(axis=1), rtol=1e-4)
        np.testing.assert_allclose(bound, np.log2(1 + on_tones).mean(axis=1), rtol=1e-4)


def test_the_whole_scene_is_not_prepared_again_for_each_block(monkeypatch):
    monkeypatch.setattr("jaxbeam.evaluation.served._ENTRIES_PER_FETCH", 1)
    band = Band(Site.from_scene(random_scene(2, delay=1e-8)), Air(wideband=True, tones=3))
    assert np.bincount(band.serving).max() == 3  # blocks, of one user each
    with patch.object(Scene, "scaled", autospec=True, side_effect=Scene.scaled) as scaled:
        served_by_bs(band)
    assert scaled.call_count == 1


def test_one_busy_bs_does_not_multiply_the_memory(monkeypatch):
    monkeypatch.setattr("jaxbeam.evaluation.served._ENTRIES_PER_FETCH", 2**14)
    site = random_site(0, 4, users=50_000)
    strong_first = site.user_channels * np.float32([100, 1, 1, 1])[:, None, None]
    band = Band(replace(site, user_channels=strong_first), Air())
    assert not band.serving.any()
    tracemalloc.start()
    try:
        channels = served_by_bs(band)[0].channels
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert channels.nbytes < peak < 2.5 * channels.nbytes
