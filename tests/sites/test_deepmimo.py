"""DeepMIMO folders that the tests write, against closed forms."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from site_files import (
    WRITERS,
    free_space_scene,
    multipath_scene,
    null_depths,
    relative_error,
    save_v73,
    ula,
    write_v2,
    write_v3,
    write_v4,
)
from support import call_command

import jaxbeam
from jaxbeam.errors import InputError
from jaxbeam.evaluation.baselines import score_baselines
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.sites.deepmimo.source import DeepMimoSite
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import LinkBudget
from jaxbeam.sites.storage import load_site

SCENE = multipath_scene()
ROTATIONS = [25.0, -110.0, 70.0]


@pytest.fixture(params=WRITERS)
def write(request):
    return WRITERS[request.param]


@pytest.fixture
def folder(write, tmp_path):
    return write(tmp_path / "Mes Données" / "Scène [1]", SCENE)


def build(folder, **settings):
    return DeepMimoSite(path=str(folder), **settings).build(antennas=8)


def gains(table):
    return 10 ** (table[0] / 20) * np.exp(1j * np.radians(table[1])) / np.sqrt(512)


def expected_users(rotations=(0, 0, 0), paths=None):
    return np.array(
        [
            [gains(t[:, :paths]) @ ula(*t[3:5, :paths], 8, rotation) for t in tables]
            for tables, rotation in zip(SCENE.to_users, rotations, strict=True)
        ]
    )


def test_channels_and_links_follow_the_multipath_model(folder):
    site = build(folder, rotations_deg=ROTATIONS)
    assert relative_error(site.user_channels, expected_users(ROTATIONS)) < 1e-5
    table = SCENE.to_stations[2][0]
    arriving = 10 * gains(table)[:, None] * ula(*table[5:], 8, ROTATIONS[0])  # 20 dB more power
    np.testing.assert_allclose(site.link_paths[0, 2], arriving, rtol=1e-5)
    link = arriving.T @ ula(*table[3:5], 8, ROTATIONS[2])
    np.testing.assert_allclose(site.bs_channels[0, 2], link, rtol=1e-4)
    assert not site.bs_channels[0, 1].any() and not site.bs_channels[2, 2].any()
    assert np.flatnonzero(site.serving_bs() < 0).tolist() == [0, 5, 10]
    np.testing.assert_allclose(site.bs_positions, SCENE.stations)
    np.testing.assert_allclose(site.user_positions, SCENE.users)
    assert site.bs_azimuths.tolist() == ROTATIONS


def test_bs_rows_and_paths_are_chosen(folder):
    site = build(folder, bs_ids=[3, 1], user_rows=[2, 4], paths=1)
    assert relative_error(site.user_channels, expected_users(paths=1)[[2, 0], 3:]) < 1e-5
    assert np.linalg.matrix_rank(site.bs_channels[0, 1]) == 1
    assert DeepMimoSite(path=str(folder)).build(bs=1).bs_channels.shape == (1, 1, 16, 16)


def test_a_subsample_keeps_users_with_their_positions(folder):
    site = build(folder, subsample=0.5)
    kept = [SCENE.users.tolist().index(position) for position in site.user_positions.tolist()]
    assert len(set(kept)) == 6
    assert relative_error(site.user_channels, expected_users()[:, kept]) < 1e-5


@pytest.mark.parametrize("traced", [True, False])
@pytest.mark.parametrize(
    "hardware", [Hardware(), Hardware(phase_error_deg=30, gain_error_db=2, position_error=0.1)]
)
def test_nulling_a_user_at_the_neighbour_nulls_the_link(write, tmp_path, traced, hardware):
    folder = write(tmp_path / "free", free_space_scene(), links=traced)
    source = DeepMimoSite([-5, 170], path=str(folder), missing_links="line_of_sight")
    site = source.build(hardware=hardware)
    assert max(*null_depths(site, 0, 1, user=1), *null_depths(site, 1, 0, user=0)) < 1e-5
    assert min(null_depths(site, 0, 1, user=11)) > 1e-2


def test_missing_links_are_refused_or_made_from_the_positions(write, tmp_path):
    traced = build(write(tmp_path / "with", free_space_scene()))
    bare = write(tmp_path / "bare", free_space_scene(), links=False)
    with pytest.raises(InputError, match="bare has no BS-to-BS rays.*missing_links=line_of_sight"):
        build(bare)
    made = build(bare, missing_links="line_of_sight")
    np.testing.assert_allclose(made.bs_channels, traced.bs_channels, rtol=1e-4)
    assert not build(bare, missing_links="zero").bs_channels.any()
    assert build(bare, bs_ids=[2]).bs == 1


def test_a_link_traced_one_way_is_reciprocal(tmp_path):
    folder = write_v3(tmp_path / "city", SCENE)
    whole = build(folder, rotations_deg=ROTATIONS)
    (folder / "BS3_BS.mat").unlink()
    np.testing.assert_allclose(
        build(folder, rotations_deg=ROTATIONS).bs_channels, whole.bs_channels
    )


def test_zero_padding_and_matlab_v73_read_the_same(tmp_path):
    for folder in (
        write_v4(tmp_path / "a", SCENE, padding=0),
        write_v3(tmp_path / "b", SCENE, save=save_v73),
    ):
        assert relative_error(build(folder).user_channels, expected_users()) < 1e-5


def test_the_budget_gives_the_textbook_snr(tmp_path):
    source = DeepMimoSite(path=str(write_v3(tmp_path / "free", free_space_scene())))
    budget = LinkBudget(bs_power_dbm=40, user_power_dbm=20, bandwidth_mhz=100, noise_figure_db=5)
    site = source.build(link=budget)
    loss = 32.45 + 20 * np.log10(28 * np.hypot(30, 25))
    for channel, power in (site.user_channels[0, 1, 0], 20), (site.bs_channels[0, 1, 0, 0], 40):
        snr = 10 * np.log10(abs(channel) ** 2 / site.noise_power)
        assert snr == pytest.approx(power - loss - (-174 + 80 + 5), abs=0.05)
    normalized = replace(source, normalize=True)
    assert abs(normalized.build().user_channels).max() == pytest.approx(1)
    assert normalized.build().noise_power == 0.0138
    assert normalized.build(link=budget).noise_power == site.noise_power


@pytest.mark.parametrize("damage", ["truncated", "LFS pointer"])
def test_every_damaged_file_is_named(folder, damage):
    unread = ("LoS", "PL", "RX_Loc", "t001_tx000_r001", "t002", "t003", "BS2", "BS3", ".2.", ".3.")
    files = [file for file in folder.iterdir() if not any(part in file.name for part in unread)]
    assert len(files) >= 5
    for file in files:
        whole = file.read_bytes()
        pointer = b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n"
        file.write_bytes(whole[: len(whole) * 2 // 3] if damage == "truncated" else pointer)
        with pytest.raises(InputError, match=damage) as error:
            build(folder)
        assert str(file) in str(error.value)
        file.write_bytes(whole)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bs_ids": [0, 1]}, r"\[1, 2, 3\], not \[0, 1\]"),
        ({"bs_ids": [1, 1]}, "distinct"),
        ({"user_rows": [3, 5]}, "1 to 4"),
        ({"user_rows": [3]}, r"\[first, last\]"),
        ({"rotations_deg": [1, 2]}, "2 entries, but the site has 3"),
        ({"rows": 3}, "antennas=8 cannot be laid out"),
        ({"subsample": 0}, "site.subsample"),
        ({"subcarrier": 512}, "site.subcarrier"),
    ],
)
def test_bad_settings_are_refused(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        build(write_v3(tmp_path / "city", SCENE), **settings)


def test_a_selection_with_no_reachable_user_is_refused(write, tmp_path):
    blocked = [[table[:, :0] for table in tables[:3]] + tables[3:] for tables in SCENE.to_users]
    with pytest.raises(InputError, match="dark: no user is reachable"):
        build(write(tmp_path / "dark", replace(SCENE, to_users=blocked)), user_rows=[1, 1])


def test_a_missing_part_matters_only_if_its_users_are_chosen(tmp_path):
    folder = write_v3(tmp_path / "city", SCENE)
    (folder / "BS2_UE_11-12.mat").unlink()
    assert build(folder, user_rows=[1, 3]).users == 9
    with pytest.raises(InputError, match="no BS2_UE_.* file for users 11 to 11"):
        build(folder)


def test_the_scenario_is_found_a_level_down_and_after_renaming(tmp_path):
    with pytest.raises(InputError, match="holds no DeepMIMO rays"):
        build(tmp_path)
    write_v2(tmp_path / "O1_60", SCENE).rename(tmp_path / "copy")
    assert build(tmp_path).bs == 3
    shutil.copytree(tmp_path / "copy", tmp_path / "other")
    with pytest.raises(InputError, match=r"several scenarios or scenes \(copy, other\)"):
        build(tmp_path)


def test_a_pickled_v4_matrix_is_not_loaded(tmp_path):
    folder = write_v4(tmp_path / "city", SCENE)
    np.savez(folder / "phase_t001_tx000_r000.npz", phase=np.zeros((12, 4), object))
    with pytest.raises(InputError, match="phase_t001_tx000_r000.npz holds pickled"):
        build(folder)


def test_v4_transmitters_are_chosen_by_set(tmp_path):
    site = build(write_v4(tmp_path / "city", SCENE), tx_sets=[3, 1])
    np.testing.assert_allclose(site.bs_positions, SCENE.stations[[2, 0]])


def test_the_o1_preset_holds_the_papers_table(tmp_path):
    rng = np.random.default_rng(0)
    users, stations = rng.uniform(size=(1300, 3)), rng.uniform(size=(4, 3))
    path = SCENE.to_stations[0][2]
    scene = type(SCENE)(stations, users, [[path] * 1300] * 4, [[path] * 4] * 4)
    folder = write_v2(tmp_path / "O1_60", scene)
    scipy.io.savemat(folder / "O1_60.params.mat", {"user_grids": [[1, 1300, 1]]})
    call_command("site", "site=o1_60", f"site.path={folder}", f"out={tmp_path}/o1.npz")
    site = load_site(tmp_path / "o1.npz")
    np.testing.assert_allclose(site.bs_positions, stations[2:])
    np.testing.assert_allclose(site.user_positions, users[799:1200])
    np.testing.assert_allclose(site.element_positions[1], np.outer(range(16), [0, 0.5, 0]))


@pytest.mark.slow
def test_learning_on_new_york_beats_the_fixed_codebooks(shared):
    site = DeepMimoSite(path=str(shared / "formats" / "deepmimo_v3_new_york")).build()
    codebook = jaxbeam.train(site, jaxbeam.LocalSearch(), probes=2000).codebook
    learned = jaxbeam.evaluate(site, codebook).mean["rate"]
    assert all(
        learned > fixed.mean["rate"] for fixed in score_baselines([Scorer(site)], 16, 3).values()
    )
