"""The dense urban network, against Sionna's own channels and the standard's figures."""

import csv
import json
from dataclasses import replace
from importlib import metadata

import numpy as np
import pytest
from support import call_command

from jaxbeam import Hardware, InputError, LinkBudget, Street, Urban
from jaxbeam.radio.panels import element_numbers
from jaxbeam.radio.scene import synthesize
from jaxbeam.sites.fixed_codebooks import site_codebook
from jaxbeam.sites.sionna import drop, process

SMALL = Urban(users=2, rows=2)
TONES = np.array([-5e7, 0, 2e7])


@pytest.fixture(scope="module")
def site():
    pytest.importorskip("sionna.phy")
    return SMALL.build(antennas=8)


def sionnas_own(source, seed, azimuth, receivers_face, *places):
    """[receivers, tones, their antennas, the mast's] from `UMa` or `UMi`, with real panels."""
    import torch
    from sionna.phy import config
    from sionna.phy.channel import tr38901

    config.precision, config.device, config.seed = "double", "cpu", seed
    panel = tr38901.PanelArray(2, 4, "single", "V", "38.901", 30e9)
    handset = tr38901.PanelArray(1, 1, "single", "V", "omni", 30e9)
    receiver = handset if receivers_face is None else panel
    kind = {"uma": tr38901.UMa, "umi": tr38901.UMi}[source.scenario]
    model, topology = kind(30e9, "low", receiver, panel, "downlink"), drop.topology(*places)
    for name, degrees in (("bs", azimuth), ("ut", receivers_face or 0)):
        topology[f"{name}_orientations"] = topology[f"{name}_orientations"].to(torch.float64)
        topology[f"{name}_orientations"][..., 0] = np.radians(degrees)
    model.set_topology(**topology)
    gains, delays = (tensor.numpy() for tensor in model(1, 1.0))
    turns = np.exp(-2j * np.pi * delays[0, :, 0, :, None] * TONES)
    channels = np.einsum("uamp,ups->usam", gains[0, :, :, 0, ..., 0], turns)
    ours = np.argsort(element_numbers("down_columns", 8, 2))
    return channels[..., ours] if receivers_face is None else channels[..., ours, :][..., ours]


def error(found, truth):
    flat = (np.reshape(x, (len(x), -1)) for x in (found - truth, truth))
    return np.divide(*(np.linalg.norm(x, axis=1) for x in flat)).max()


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["uma", "umi"])
def test_channels_are_sionnas_own_for_the_same_draw(site, scenario):
    source = replace(SMALL, scenario=scenario)
    site, request = source.build(antennas=8), source.request
    users, links = map(np.asarray, synthesize(site.scene, TONES, False))
    masts, errors = site.bs_positions[::3], []
    for k in (0, 4, 11):
        mast, azimuth = k // 3, site.bs_azimuths[k]
        seed, held = drop.seed_of(request, drop.USERS, mast, 0), site.scene.user_rows[k] >= 0
        truth = sionnas_own(source, seed, azimuth, None, masts[mast], site.user_positions)
        errors.append(error(users[k, held], truth[held, :, 0]))
        seed, sight = drop.seed_of(request, drop.LINKS, mast), drop.in_sight(request, mast, masts)
        truth = sionnas_own(source, seed, azimuth, 180, masts[mast], masts[mast + 1 :], sight)
        errors.append(error(links[3 * mast + 4 :: 3, k], truth * 10 ** ((40 - 23) / 20)))
    print(f"{scenario}: largest relative error {max(errors):.1e}")
    assert max(errors) < 1e-2


@pytest.mark.slow
def test_the_layout_and_levels_are_the_standards(site):
    masts = site.bs_positions[::3]
    assert site.bs == 21 and site.users == 42 and (site.serving_bs() >= 0).all()
    np.testing.assert_allclose(np.linalg.norm(masts[1:] - masts[0], axis=1), 200, rtol=1e-5)
    np.testing.assert_allclose([masts[:, 2].min(), *site.user_positions[:, 2]], [25] + [1.5] * 42)
    assert np.linalg.norm(site.user_positions[:, None] - masts, axis=-1).min() >= 35
    assert 10 * np.log10(site.noise_power) == pytest.approx(-174 + 80 + 7 - 23, abs=0.03)
    np.testing.assert_allclose(
        site.bs_azimuths, process.drawn_rays(SMALL.request, None, 0)["azimuths"]
    )
    np.testing.assert_allclose(site.bs_channels[0, 7], site.bs_channels[7, 0].T, atol=1e-9)
    assert not site.bs_channels[3:6, 3:6].any()


@pytest.mark.slow
def test_arrays_levels_and_isolation_need_no_new_draw(site, monkeypatch):
    monkeypatch.setattr(process, "_run", lambda *_: pytest.fail("drawn again"))
    other = replace(SMALL, isolation_db=90.0).build(antennas=16, link=LinkBudget(bs_power_dbm=30))
    assert other.antennas == 16 and other.noise_power == site.noise_power
    own_mast = [other.bs_channels[k, k + 1] for k in range(0, 21, 3)]
    assert 10 * np.log10(np.mean(np.abs(own_mast) ** 2)) == pytest.approx(30 - 23 - 90, abs=1)


@pytest.mark.slow
def test_three_azimuths_are_every_masts(site):
    turned = replace(SMALL, rotations_deg=[30, 150, 270], tilts_deg=[0, 10, 30]).build(antennas=8)
    assert not replace(SMALL, rotations_deg=0).build(antennas=8).bs_azimuths.any()
    rise = turned.scene.arrays.axes[:, 0, 2]
    np.testing.assert_allclose(rise, -np.sin(np.radians([0, 10, 30] * 7)), atol=1e-6)
    np.testing.assert_allclose((site.bs_azimuths - turned.bs_azimuths) % 360, 30, atol=1e-3)


@pytest.mark.slow
def test_the_isolation_holds_with_a_measured_array(site, tmp_path):
    azimuths = np.arange(-40.0, 41, 2)[:, None]  # narrower than the leak's rays
    responses = np.exp(1j * np.pi * np.sin(np.radians(azimuths)) * range(16) - (azimuths / 30) ** 2)
    np.savetxt(tmp_path / "array.csv", np.hstack([azimuths, responses.view(float)]), delimiter=",")
    source = replace(SMALL, isolation_db=90.0, pattern="isotropic", rows=1)
    other = source.build(hardware=Hardware(response=str(tmp_path / "array.csv")))
    own_mast = [other.bs_channels[k, k + 1] for k in range(0, 21, 3)]
    assert 10 * np.log10(np.mean(np.abs(own_mast) ** 2)) == pytest.approx(40 - 23 - 90, abs=1)


def test_a_seed_that_changes_nothing_is_pointed_out(capsys, caplog):
    call_command("site", "site.user_spacing=5", "seed=3")
    assert "same for every `seed`" in caplog.text + capsys.readouterr().err


@pytest.mark.slow
def test_a_network_is_reported_as_one(site, tmp_path, capsys):
    sizes = ["site=urban", "site.users=2", "site.rows=2", "antennas=8", "beams=3", "air=real"]
    call_command(
        "train", *sizes, "agent=steer", "probes=20", "wandb.mode=disabled", f"out={tmp_path}"
    )
    assert "tr38858" in capsys.readouterr().out
    plots = {file.stem for file in tmp_path.glob("plots/*")}
    assert plots == {"sir_map", "network_map", "network_cdfs", "learning_curves"}
    with (tmp_path / "per_bs.csv").open() as stream:
        rates = [float(row["rate"]) for row in csv.DictReader(stream)]
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (
        np.mean(rates) == pytest.approx(metrics["rate"]) and min(rates) == metrics["worst_bs_rate"]
    )


def test_the_reference_codebook_points_where_the_standard_says():
    site = Street(user_spacing=8.0, rows=4).build(antennas=32)
    beams, facing = site_codebook(site, "tr38858", 16)[0], np.radians(site.bs_azimuths[0])
    wanted = [(a, z) for z in (5 / 8, 7 / 8) for a in np.array([-5, -3, -1, 1, 3, 5]) / 16]
    assert len(beams) == 12
    for beam, (azimuth, zenith) in zip(beams, np.pi * np.array(wanted), strict=True):
        level, azimuth = np.sin(zenith), facing + azimuth
        towards = [level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)]
        response = np.exp(2j * np.pi * site.element_positions[0] @ towards)
        assert abs(beam.conj() @ response) ** 2 == pytest.approx(32, rel=1e-3)


def test_one_fan_has_a_null_on_the_horizon():
    site = Street(user_spacing=8.0, rows=4).build(antennas=32)
    beams, azimuths = site_codebook(site, "dft_one_fan", 16, 4)[0], np.linspace(0, 6, 40)
    horizon = np.stack([np.cos(azimuths), np.sin(azimuths), 0 * azimuths])
    responses = np.exp(2j * np.pi * site.element_positions[0] @ horizon)
    assert (
        len(np.unique(beams.round(6), axis=0)) == 16 and abs(beams.conj() @ responses).max() < 1e-4
    )


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", absent)
    with pytest.raises(InputError, match=r"pip install '\.\[urban\]'"):
        Urban().build()


@pytest.mark.parametrize(
    ("settings", "bs", "cause"),
    [
        ({"scenario": "rma"}, None, "site.scenario"),
        ({"rings": 0}, None, "site.rings"),
        ({"distance": 50.0}, None, "site.distance"),
        ({"users": 10**9}, None, "memory"),
        ({}, 2, "bs=2 contradicts site.rings=1"),
    ],
)
def test_bad_settings_are_named_before_any_draw(settings, bs, cause):
    with pytest.raises(InputError, match=cause):
        Urban(**settings).build(bs)
