"""`site=file` on arrays over subcarriers or paths, and on BSs of different sizes."""

from functools import partial

import numpy as np
import pytest
import scipy.io
from site_files import (
    STATIONS,
    line_of_sight_scene,
    multipath_scene,
    ula,
    user_grid,
    write_generated,
)
from support import call_command, complex_normal

from jaxbeam import Codebook, FileSite, InputError, LinkBudget, evaluate, load_site, save_site
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.evaluation.patterns import beam_patterns
from jaxbeam.memory import require_memory
from jaxbeam.radio import fixed_codebook
from jaxbeam.sites.fixed_codebooks import site_codebook

RNG = np.random.default_rng(0)
# Sionna's layouts: 9 users, and 2 BSs of 4 antennas, with 3 paths and one time step.
GAINS, DELAYS = 1e-5 * complex_normal(RNG, 9, 1, 2, 4, 3, 1), RNG.uniform(0, 2e-7, (9, 2, 3))
LINK_GAINS = 1e-5 * complex_normal(RNG, 2, 4, 2, 4, 5, 1)
LINK_DELAYS = RNG.uniform(0, 2e-7, (2, 2, 5))
SIZES = (2, 8, 4)
USERS = [complex_normal(RNG, 30, size) for size in SIZES]
LINKS = {(k, q): complex_normal(RNG, SIZES[k], SIZES[q]) for k, q in [(0, 1), (0, 2), (1, 2)]}


def response(gains, delays, offsets):
    """What Sionna's `cfr` gives: [receiver, antenna, transmitter, antenna, time, frequency]."""
    return np.einsum(
        "rakbpt,rkpf->rakbtf", gains, np.exp(-2j * np.pi * delays[..., None] * offsets)
    )


def assert_band(site, users, links=None):
    """Against Sionna's layout, with the links 20 dB up."""
    band = site.checked_wideband()
    np.testing.assert_allclose(band.user_channels, np.einsum("uakmtf->kufm", users), rtol=1e-5)
    if links is not None:
        expected = 10 * np.einsum("rmtf->frm", links[0, :, 1])
        np.testing.assert_allclose(band.bs_channels[0, 1], expected, rtol=1e-5)


@pytest.mark.parametrize("form", ["synthetic", "for each antenna", "batch", "uplink", "matlab"])
def test_sionnas_paths_are_added_up_at_every_tone(tmp_path, form, caplog):
    a, tau = {
        "for each antenna": (GAINS, np.broadcast_to(DELAYS[:, None, :, None], GAINS.shape[:-1])),
        "batch": (GAINS[None], DELAYS[None]),
        "uplink": (GAINS.transpose(2, 3, 0, 1, 4, 5), DELAYS.swapaxes(0, 1)),
        "matlab": (GAINS[..., 0], DELAYS),
    }.get(form, (GAINS, DELAYS))
    path = tmp_path / ("cir.mat" if form == "matlab" else "cir.npz")
    scipy.io.savemat(path, {"a": a, "tau": tau}) if form == "matlab" else np.savez(
        path, a=a, tau=tau
    )
    site = FileSite(str(path), tones=4).build(link=LinkBudget(bandwidth_mhz=400))
    np.testing.assert_allclose(site.user_channels, np.einsum("uakmpt->kum", GAINS))
    assert site.wideband.offsets.tolist() == [-2e8, -1e8, 0, 1e8] and site.transmit_conjugate
    assert_band(site, response(GAINS, DELAYS, site.wideband.offsets))
    assert "2 BSs do not interfere" in caplog.text and "site.subcarriers" not in caplog.text


def test_sionnas_two_forms_give_one_site_with_links_which_is_saved_whole(tmp_path):
    offsets = 1e7 * np.arange(-2, 3)
    users, links = response(GAINS, DELAYS, offsets), response(LINK_GAINS, LINK_DELAYS, offsets)
    np.savez(tmp_path / "cir.npz", a=GAINS, tau=DELAYS, a_bs=LINK_GAINS, tau_bs=LINK_DELAYS)
    np.savez(tmp_path / "cfr.npz", h=users, g=links)
    for name, setting in ("cir", "site.tones=5"), ("cfr", "site.subcarrier=2"):
        out = tmp_path / f"{name}_site.npz"
        call_command("site", "site=file", f"site.path={tmp_path / name}.npz", setting, f"out={out}")
        np.testing.assert_allclose(load_site(out).wideband.offsets, offsets)
        assert_band(load_site(out), users, links)
    assert_band(FileSite(str(out), noise_power=1.0, link_gain_db=20).build(), users, 10 * links)


def test_paths_without_delays_are_added_up_when_the_axis_is_named(tmp_path):
    padded = np.pad(GAINS, [(0, 0)] * 4 + [(0, 1), (0, 0)], constant_values=np.nan)
    np.save(path := tmp_path / "a.npy", padded)
    with pytest.raises(InputError, match=r"site.axes=uxkmpx .*paths added up"):
        FileSite(str(path)).build()
    site = FileSite(str(path), axes="ukmp", missing_links="zero").build()
    np.testing.assert_allclose(site.user_channels, np.einsum("uakmpt->kum", GAINS))
    assert site.wideband is None


@pytest.mark.parametrize("spare", [(0, 1, 2), (3, 4, 5), (1, 4, 5)])
def test_spare_axes_do_not_make_an_array_sionnas(tmp_path, spare):
    users, links = complex_normal(RNG, 2, 30, 8), complex_normal(RNG, 2, 2, 8, 8)
    np.savez(tmp_path / "x.npz", h=np.expand_dims(users, spare), g=links[..., None, None])
    site = FileSite(str(tmp_path / "x.npz"), noise_power=1).build()
    np.testing.assert_array_equal(site.user_channels, users)
    np.testing.assert_array_equal(site.bs_channels[0, 1], links[0, 1])
    assert not site.transmit_conjugate


def test_sionnas_own_files_agree(shared):
    paths = FileSite(str(shared / "faults" / "sionna_cir.npz"), tones=5, tone_spacing_mhz=1).build()
    tones = FileSite(str(shared / "faults" / "sionna_cfr.npy")).build()
    np.testing.assert_allclose(paths.user_channels, tones.user_channels, atol=1e-10)
    found, expected = paths.wideband.user_channels[:, :, 2:], tones.wideband.user_channels
    np.testing.assert_allclose(found, expected, atol=2e-10)


@pytest.mark.parametrize("axes", ["uxms", "um"])
def test_deepmimos_share_of_the_power_is_undone_or_named(tmp_path, caplog, axes):
    np.save(path := tmp_path / "channel.npy", np.full((9, 1, 4, 1), 1e-5j / np.sqrt(64)))

    def snr_db(**settings):
        site = FileSite(str(path), axes=axes, **settings).build()
        return 10 * np.log10(abs(site.user_channels[0, 0, 0]) ** 2 / site.noise_power)

    expected = 10 - 100 - (-174 + 77 + 7)
    assert snr_db(subcarriers=64) == pytest.approx(expected, abs=0.05) and not caplog.text
    assert snr_db() == pytest.approx(expected - 18.06, abs=0.05)
    assert (
        "assumed to hold the whole path gain" in caplog.text and "site.subcarriers=" in caplog.text
    )


def test_many_subcarriers_are_thinned_around_the_chosen_one(tmp_path, caplog, monkeypatch):
    users, link = complex_normal(RNG, 2, 9, 4, 50), complex_normal(RNG, 4, 4, 50)
    np.savez(path := tmp_path / "x.npz", h=users, H12=link, flat=link[..., 7], noise_power=1.0)

    def build(**settings):
        given = {"users": "h", "links": "H12", "axes": "kums", "link_axes": "rts", **settings}
        return FileSite(str(path), subcarrier=7, **given).build()

    band = build().checked_wideband()
    assert "12 of the 50 subcarriers" in caplog.text and "site.tones=50" in caplog.text
    np.testing.assert_allclose(band.offsets, 1e6 * np.arange(-4, 41, 4))
    np.testing.assert_allclose(band.user_channels, users[..., 3::4].swapaxes(2, 3), rtol=1e-6)
    np.testing.assert_allclose(band.bs_channels[1, 0], link[..., 3::4].T.conj(), rtol=1e-6)
    assert len(build(tones=50).wideband.offsets) == 50 and build(tones=1).wideband is None
    assert build(links="flat", link_axes="rt").wideband is None
    assert "not all given at the same subcarriers" in caplog.text
    monkeypatch.setattr(
        "jaxbeam.sites.plain.band.require_memory", partial(require_memory, available=1000)
    )
    np.testing.assert_array_equal(build().user_channels, users[..., 7])
    assert "Only one tone is kept" in caplog.text and "keep fewer with site.tones" in caplog.text


def test_a_generators_output_keeps_its_tones_and_each_bs_size(tmp_path):
    scene = multipath_scene()
    path = write_generated(tmp_path / "out", scene, antennas=SIZES, tones=3)
    site = FileSite(str(path), subcarrier=1).build()
    band = site.checked_wideband()
    assert site.antenna_counts.tolist() == list(SIZES) and site.bs_names == ("BS1", "BS2", "BS3")
    np.testing.assert_allclose(band.offsets, np.array([-1, 0, 1]) * 50e6 / 64)

    def gains(table):
        turns = table[1] / 360 - table[2] * 2 * 50e6 / 64
        return 10 ** (table[0] / 20) * np.exp(2j * np.pi * turns) / 8

    table = scene.to_users[0][3]
    expected = np.pad(2 * gains(table) @ ula(*table[3:5], 2), (0, 6))  # padded, and × √(8 / 2)
    np.testing.assert_allclose(band.user_channels[0, 3, 2], expected, rtol=1e-5)
    table = scene.to_stations[2][0]
    expected = 10 * np.sqrt(4 * 2) * (ula(*table[5:], 2).T * gains(table)) @ ula(*table[3:5], 4)
    np.testing.assert_allclose(band.bs_channels[0, 2, 2, :2, :4], expected, rtol=1e-5)


def test_a_generators_clipping_is_reported(tmp_path, caplog):
    scene = line_of_sight_scene(STATIONS[:2], user_grid()[:4])
    FileSite(str(write_generated(tmp_path / "narrow", scene))).build()
    assert not caplog.text
    FileSite(str(write_generated(tmp_path / "wide", scene, bandwidth=1e9))).build()
    assert "generator dropped 6 paths" in caplog.text and "2 of 2 BS-to-BS links" in caplog.text


@pytest.fixture
def mixed(tmp_path):
    arrays = {f"h{k + 1}": users for k, users in enumerate(USERS)}
    arrays |= {f"H{k + 1}{q + 1}": link for (k, q), link in LINKS.items()}
    np.savez(tmp_path / "mixed.npz", **arrays, noise_power=0.1)
    return str(tmp_path / "mixed.npz")


@pytest.mark.parametrize(
    "listed", [{}, {"users": ["h1", "h2", "h3"], "links": ["H12", "H13", "H23"]}]
)
def test_arrays_of_different_sizes_give_the_true_rates(mixed, listed):
    site = FileSite(mixed, **listed).build()
    index = RNG.integers(8, size=(1, 3, 1, 8))
    beams = [np.exp(1j * np.pi * index[0, k, 0, :m] / 4) / np.sqrt(m) for k, m in enumerate(SIZES)]
    leaks = np.zeros((3, 3))
    for (k, q), link in LINKS.items():
        leaks[k, q] = leaks[q, k] = abs(beams[k].conj() @ link @ beams[q]) ** 2
    serving = np.argmax([np.mean(abs(h) ** 2, axis=1) for h in USERS], axis=0)
    rates = [
        np.log2(1 + abs(USERS[k][serving == k] @ beams[k].conj()) ** 2 / (0.1 + leaks[k].sum()))
        for k in range(3)
    ]
    found = evaluate(site, Codebook(index, 3, site.antenna_counts)).mean["rate"]
    assert found == pytest.approx(np.mean([rate.mean() for rate in rates]))


def test_a_link_the_wrong_way_round_is_named(tmp_path):
    np.savez(tmp_path / "x.npz", h1=USERS[0], h2=USERS[1], H12=LINKS[0, 1].T, noise_power=1)
    with pytest.raises(InputError, match=r"H12: the link into BS 0 from BS 1 .*\[2, 8\]"):
        FileSite(str(tmp_path / "x.npz")).build()


def test_baselines_and_patterns_use_each_bs_own_antennas(mixed, tmp_path):
    save_site(FileSite(mixed).build(), tmp_path / "site.npz")
    site = FileSite(str(tmp_path / "site.npz"), azimuths_deg=[0], rows=[1, 2, 1]).build()
    beams = site_codebook(site, "dft", 4, 3)
    np.testing.assert_allclose(abs(beams), 1 / np.sqrt(8))
    np.testing.assert_allclose(beams[2, :, :4] * np.sqrt(2), fixed_codebook("dft", 4, 4, 3))
    np.testing.assert_allclose(beams[1, :, :4], beams[1, :, 4:])  # two rows, looking level
    users = Scorer(site).users(beams)
    for k, size in enumerate(SIZES):
        peak = beam_patterns(site, k, beams[k], users).gain_db[0].max()
        assert peak == pytest.approx(10 * np.log10(size))
