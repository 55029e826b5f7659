"""Late paths, numbered sets, sectors and BSs among the users, against free-space closed forms."""

import numpy as np
import pytest
from site_files import (
    STATIONS,
    WAVELENGTH,
    WRITERS,
    line_of_sight_scene,
    user_grid,
    write_generated,
    write_v4,
)

from jaxbeam import DeepMimoSite, InputError, LinkBudget

FAR_APART = [[0, 0, 6], [100, 0, 6]]
WIDE = LinkBudget(bandwidth_mhz=2160)
EVERY_FORM = pytest.mark.parametrize("write", [*WRITERS.values(), write_generated])


def build(path, link=WIDE, **settings):
    return DeepMimoSite(path=str(path), **settings).build(antennas=1, link=link)


def free_space(starts, ends, subcarriers=512):
    """Amplitudes on one subcarrier, and zero between points that coincide."""
    distance = np.linalg.norm(np.array(starts)[:, None] - np.array(ends), axis=-1)
    return WAVELENGTH / (4 * np.pi * np.where(distance, distance, np.inf) * np.sqrt(subcarriers))


def assert_free_space(site, stations, users, subcarriers=512):
    expected = free_space(stations, users, subcarriers)
    np.testing.assert_allclose(abs(site.user_channels[..., 0]), expected, rtol=1e-4)
    expected = 10 * free_space(stations, stations, subcarriers)  # a BS is 20 dB louder
    np.testing.assert_allclose(abs(site.bs_channels[..., 0, 0]), expected, rtol=1e-4)


@EVERY_FORM
def test_no_path_is_lost_for_its_delay(write, tmp_path, caplog):
    path = write(tmp_path / "city", line_of_sight_scene(FAR_APART, user_grid()))
    for subcarriers in 512, 16:
        site = build(path, subcarriers=subcarriers)
        assert_free_space(site, FAR_APART, user_grid(), subcarriers)
    assert not caplog.text


@EVERY_FORM
def test_the_generators_clipping_is_asked_for_and_reported(write, tmp_path, caplog):
    users = user_grid()
    users[:3, 1] += 200  # the symbol lasts 71 m
    site = build(write(tmp_path / "c", line_of_sight_scene(FAR_APART, users)), drop_late_paths=True)
    assert site.serving_bs().tolist() == [-1] * 3 + [0] * 9 and not site.bs_channels.any()
    assert "17 paths later than the OFDM symbol of 237 ns" in caplog.text
    assert "3 of 12 users and 2 of 2 BS-to-BS links lose every path" in caplog.text


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (["TX_5", "TX_3", "TX_10"], [5, 3, 10]),
        (["BS 2 (60 GHz)", "RIS", "bs1"], [2, 3, 1]),
        (["28GHz mast 7", "28GHz mast 2", "28GHz mast 4"], [7, 2, 4]),
        (["TX_2", "TX_0", "TX_1"], [2, 0, 1]),
        (["A2", "A1", "B"], [1, 2, 3]),
        (["TX_1", "TX_1", "TX_2"], [1, 2, 3]),
    ],
)
def test_numbers_in_the_sets_names_decide(tmp_path, names, numbers, caplog):
    folder = write_v4(tmp_path / "city", line_of_sight_scene(STATIONS, user_grid()), names=names)
    assert_free_space(build(folder, bs_ids=numbers[:0:-1]), STATIONS[:0:-1], user_grid())
    np.testing.assert_allclose(build(folder).bs_positions, STATIONS[np.argsort(numbers)])
    np.testing.assert_allclose(build(folder, tx_sets=[3]).bs_positions, STATIONS[2:])
    assert ("by the numbers in their names" in caplog.text) == (numbers != sorted(numbers))


@pytest.mark.parametrize("choice", [{"bs_ids": [1, 2]}, {}])
def test_the_sets_that_version_1_chose_are_named(tmp_path, choice, caplog):
    scene = line_of_sight_scene(STATIONS, user_grid())
    folder = write_v4(tmp_path / "city", scene, names=["TX_3", "TX_1", "TX_2"])
    DeepMimoSite(path=str(folder), **choice).build(bs=2, antennas=1)
    assert "the BSs are TX_1, TX_2" in caplog.text and "site.tx_sets=[1, 2]" in caplog.text
    caplog.clear()
    np.testing.assert_allclose(build(folder, tx_sets=[1, 2]).bs_positions, STATIONS[:2])
    assert not caplog.text


@pytest.mark.parametrize("names", [["tx_0", "tx_1", "tx_2"], ["BS3", "BS4", "BS7"]])
def test_numbers_that_no_name_has_count_the_sets(tmp_path, names, caplog):
    folder = write_v4(tmp_path / "city", line_of_sight_scene(STATIONS, user_grid()), names=names)
    np.testing.assert_allclose(build(folder, bs_ids=[1, 3]).bs_positions, STATIONS[::2])
    assert f"from 1: {names[0]}, {names[2]}" in caplog.text
    with pytest.raises(InputError, match="distinct BSs"):
        build(folder, bs_ids=[1, 9])


@EVERY_FORM
@pytest.mark.parametrize("traced", [True, False])
def test_sectors_of_one_mast_each_have_their_links(write, tmp_path, traced):
    stations = np.array(FAR_APART)[[0, 0, 1]]
    path = write(tmp_path / "city", line_of_sight_scene(stations, user_grid()), links=traced)
    missing_links = "refuse" if traced else "line_of_sight"
    for chosen in [2, 3], [3, 1], [1, 2, 3]:
        site = build(path, bs_ids=chosen, missing_links=missing_links)
        assert_free_space(site, stations[np.array(chosen) - 1], user_grid())


def test_sectors_that_were_traced_apart_keep_their_own_rays(tmp_path):
    scene = line_of_sight_scene(np.array(FAR_APART)[[0, 0, 1]], user_grid())
    for table in scene.to_stations[1][2], scene.to_stations[2][1]:
        table[0] -= 20
    links = abs(build(write_v4(tmp_path / "city", scene)).bs_channels[..., 0, 0])
    np.testing.assert_allclose([links[0, 2] / links[1, 2], links[2, 0] / links[2, 1]], 10, 1e-4)


@EVERY_FORM
@pytest.mark.parametrize("place", [0, 4, 10])
def test_bs_among_the_users_give_the_links_and_are_no_users(write, tmp_path, place, caplog):
    users = user_grid()[:10]
    points = np.insert(users, place, FAR_APART, axis=0)
    path = write(tmp_path / "city", line_of_sight_scene(FAR_APART, points), links=False)
    assert_free_space(build(path), FAR_APART, users)
    assert "2 of the receivers stand where a BS does" in caplog.text
    assert_free_space(build(path, bs_ids=[2]), FAR_APART[1:], users)


def test_users_at_a_bs_stay_users_where_the_bs_have_their_own_rays(tmp_path):
    points = np.concatenate([FAR_APART, user_grid()])
    site = build(write_v4(tmp_path / "city", line_of_sight_scene(FAR_APART, points)))
    assert_free_space(site, FAR_APART, points)


def test_bs_that_are_listed_without_rays_are_no_proof_that_they_do_not_interfere(tmp_path):
    scene = line_of_sight_scene(FAR_APART, np.concatenate([FAR_APART, user_grid()]))
    scene.to_users[0][1] = scene.to_users[1][0] = np.empty((7, 0))
    with pytest.raises(InputError, match="no BS-to-BS rays"):
        build(write_v4(tmp_path / "city", scene, links=False))


def test_rows_pass_over_the_bs_among_the_users(tmp_path):
    scene = line_of_sight_scene(FAR_APART, np.insert(user_grid(), 4, FAR_APART, axis=0))
    site = build(write_v4(tmp_path / "city", scene, links=False), user_rows=[2, 3])
    assert_free_space(site, FAR_APART, user_grid()[3:9])


def test_receiver_sets_are_chosen_and_the_refusal_names_the_setting(tmp_path):
    scene = line_of_sight_scene(FAR_APART, user_grid())
    folder = write_v4(tmp_path / "city", scene, splits=[9])
    assert_free_space(build(folder, rx_sets=[1]), FAR_APART, user_grid()[9:])
    for file in folder.glob("*_t003_tx000_r001.npz"):
        file.unlink()
    with pytest.raises(InputError, match=r"from BS2 to the receiver set 1.*site.rx_sets=\[0\]"):
        build(folder)
    assert_free_space(build(folder, rx_sets=[0]), FAR_APART, user_grid()[:9])
    with pytest.raises(InputError, match=r"0, 1, not \[2\]"):
        build(folder, rx_sets=[2])
    with pytest.raises(InputError, match="site.rx_sets is for v4"):
        build(WRITERS["v3"](tmp_path / "old", scene), rx_sets=[0])
