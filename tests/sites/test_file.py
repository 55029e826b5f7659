"""`site=file` on arrays as users save them."""

from itertools import permutations

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from site_files import cell, direct_path, null_depths, save_v73, ula
from support import call_command, complex_normal, random_site

from jaxbeam.errors import InputError
from jaxbeam.sites.file import FileSite
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import LinkBudget
from jaxbeam.sites.storage import load_site, save_site

SITE = random_site(bs=3, users=30, antennas=4)
USERS, LINKS = SITE.user_channels, SITE.bs_channels
SAVERS = {
    "arrays.npz": lambda path, arrays: np.savez(path, **arrays),
    "v5.mat": scipy.io.savemat,
    "v7 3 é.mat": save_v73,
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(**arrays):
        SAVERS[request.param](tmp_path / request.param, arrays)
        return str(tmp_path / request.param)

    return save


def read(path=None, bs=None, antennas=None, **settings):
    return FileSite(path and str(path), **{"noise_power": 0.1, **settings}).build(bs, antennas)


def assert_channels(site, users=USERS, links=LINKS):
    np.testing.assert_array_equal(site.user_channels, users)
    np.testing.assert_array_equal(site.bs_channels, links)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_any_axis_order_is_inferred_from_the_links(saved, order):
    assert_channels(read(saved(h=USERS.transpose(order), G=LINKS)))


def test_the_site_formats_keys_work_in_any_container(saved):
    site = random_site(bs=4, users=4, antennas=4, user_positions=np.ones((4, 3)))
    arrays = {name: value for name, value in vars(site).items() if value is not None}
    found = FileSite(saved(**{**arrays, "transmit_conjugate": 1})).build()
    assert_channels(found, site.user_channels, site.bs_channels)
    assert (found.noise_power, found.transmit_conjugate) == (0.1, True)
    assert found.user_positions.shape == (4, 3)


@pytest.mark.parametrize("names", ["h_real h_imag", "reH imH", "Hr Hi", "real imag"])
def test_named_parts_are_joined(saved, names):
    parts = dict(zip(names.split(), (USERS.real, USERS.imag), strict=True))
    assert_channels(read(saved(**parts, link_re=LINKS.real, link_im=LINKS.imag)))


@pytest.mark.parametrize("axis", [0, -1])
def test_stacked_parts_are_joined(saved, axis):
    users, links = (np.stack([x.real, x.imag], axis) for x in (USERS, LINKS))
    assert_channels(read(saved(h=users, G=links)))


def test_a_folder_of_files_for_each_bs_and_link(tmp_path):
    for k, number in enumerate([3, 9, 10]):
        np.save(tmp_path / f"o1_bs{number}_real.npy", USERS[k].real.T)
        np.save(tmp_path / f"o1_bs{number}_imag.npy", USERS[k].imag.T)
        for q, other in enumerate([3, 9, 10]):
            scipy.io.savemat(tmp_path / f"link_{number}_{other}.mat", {"H": LINKS[k, q]})
    assert_channels(read(tmp_path))


def test_files_and_variables_can_be_listed(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"h": cell(USERS[:2])}, "link": LINKS[0, 1]})
    np.save(tmp_path / "third bs.npy", USERS[2])
    np.savez(tmp_path / "more.npz", near=LINKS[0, 2], far=LINKS[1, 2])
    call_command(
        "site",
        "site=file",
        f"site.path={tmp_path}/a.mat",
        f"site.users=['data.h{{1}}','data.h{{2}}','{tmp_path}/third bs.npy']",
        f"site.links=[link,{tmp_path}/more.npz:near,{tmp_path}/more.npz:far]",
        "site.noise_power=0.1",
        f"out={tmp_path}/site.npz",
    )
    upper = LINKS * np.triu(np.ones((3, 3)))[..., None, None]
    assert_channels(
        load_site(tmp_path / "site.npz"), links=upper + upper.transpose(1, 0, 3, 2).conj()
    )


def test_each_bs_may_have_users_of_its_own(saved):
    site = read(saved(h1=USERS[0, :20], h2=USERS[1, 20:], H21=LINKS[1, 0]))
    assert site.serving_bs().tolist() == [0] * 20 + [1] * 10
    np.testing.assert_array_equal(site.user_channels[1, 20:], USERS[1, 20:])
    np.testing.assert_array_equal(site.bs_channels[1, 0], LINKS[1, 0])
    path = saved(h1=USERS[0], h2=USERS[1], H21=LINKS[1, 0])
    assert (read(path).users, read(path, same_users=False).users) == (30, 60)


@pytest.mark.parametrize("unit", [1, 1e-5])
def test_the_authors_layout_gets_the_papers_levels(saved, unit, caplog):
    users, link = USERS[0] / abs(USERS[0]).max(), 0.05 * LINKS[0, 1]
    site = FileSite(saved(channels=unit * users.T, H12=link)).build()
    np.testing.assert_allclose(site.user_channels, [users, 0 * users])
    np.testing.assert_allclose(site.bs_channels[1, 0], 74.131 * link.conj().T, rtol=1e-5)
    assert site.noise_power == pytest.approx(0.0138)
    assert "taking the paper's levels" in caplog.text


def test_the_authors_link_rebuilds_the_o1_site(shared, tmp_path):
    o1 = load_site(shared / "sites" / "o1.npz")
    for k in (0, 1):
        scipy.io.savemat(tmp_path / f"bs{k + 3}.mat", {"channels": o1.user_channels[k].T})
    link = shared / "formats" / "authors" / "O1_60_BS3_BS4_new.mat"
    site = FileSite(str(tmp_path), links=str(link)).build()
    np.testing.assert_array_equal(site.user_channels, o1.user_channels)
    np.testing.assert_allclose(site.bs_channels, o1.bs_channels, rtol=2e-3)  # 37.4 dB is 74.13


def test_path_gains_get_the_link_budget(saved):
    path = saved(h=1e-6 * USERS, G=1e-6 * LINKS)
    site = FileSite(path).build()
    assert 10 * np.log10(site.noise_power) == pytest.approx(-174 + 77 + 7 - 10, abs=0.05)
    np.testing.assert_allclose(site.bs_channels, 1e-5 * LINKS)
    louder = FileSite(path).build(link=LinkBudget(user_power_dbm=20))
    assert louder.noise_power == pytest.approx(site.noise_power / 10, abs=0)


@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize("both_ways", [False, True])
def test_nulling_a_user_at_the_neighbour_nulls_the_link(saved, conjugate, both_ways):
    path = direct_path(np.zeros(3), np.array([30.0, 25, 0]))
    (at_0,), (at_1,) = ula(*path[3:5], 8), ula(*path[5:], 8, 170)
    users = complex_normal(np.random.default_rng(0), 2, 20, 8)
    users[0, 1], users[1, 0] = at_0, at_1
    sent = (lambda a: a) if conjugate else np.conj
    links = {"H12": np.outer(at_0, sent(at_1))}
    if both_ways:
        site = read(saved(h=users, **links, H21=np.outer(at_1, sent(at_0))))
    else:
        site = read(saved(h=users, **links), transmit_conjugate=conjugate or None)
    assert max(*null_depths(site, 0, 1, user=1), *null_depths(site, 1, 0, user=0)) < 1e-12


def test_an_ambiguous_array_lists_the_overrides_that_settle_it(saved):
    path = saved(h=USERS[0].T)
    with pytest.raises(InputError, match=r"site.axes=mu  \(1 BS, 30 users, 4 antennas\)"):
        read(path)
    for site in read(path, axes="mu"), read(path, antennas=4):
        np.testing.assert_array_equal(site.user_channels, USERS[:1])
    path = saved(h=USERS, G=LINKS.transpose(2, 3, 0, 1))
    with pytest.raises(InputError, match="site.link_axes=rtkq"):
        read(path)
    assert_channels(read(path, link_axes="rtkq"))
    path = saved(estimate=USERS + 1, truth=USERS, G=LINKS)
    with pytest.raises(InputError, match=r"site.users=NAME(.|\n)*truth  complex128 \[3, 30, 4\]"):
        read(path)
    assert_channels(read(path, users="truth"))


@given(st.permutations("kumsx"), st.integers(0, 4))
def test_named_axes_are_followed(tmp_path_factory, letters, subcarrier):
    wide = complex_normal(np.random.default_rng(0), 3, 7, 4, 5, 2)
    path = tmp_path_factory.mktemp("axes") / "h.npy"
    np.save(path, wide.transpose(["kumsx".index(letter) for letter in letters]))
    site = read(path, axes="".join(letters), subcarrier=subcarrier, missing_links="zero")
    np.testing.assert_array_equal(site.user_channels, wide[..., subcarrier, 0])


def test_deepmimos_channel_array_is_recognized(tmp_path):
    np.save(tmp_path / "h.npy", np.stack([USERS[0], USERS[1]], axis=-1)[:, None])
    site = read(tmp_path / "h.npy", subcarrier=1)
    np.testing.assert_array_equal(site.user_channels, USERS[1:2])


@pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])
@pytest.mark.parametrize("version", [1, 2])
def test_matlab_generator_output_is_read(tmp_path, save, version):
    def receiver(channel):
        wide = np.stack([0 * channel, channel], axis=-1)
        if version == 1:
            return {"channel": wide, "loc": np.ones(3)}
        return {"channel": wide.reshape(-1, 4, 2), "loc": np.ones(3), "LoS_status": 1}

    stations = [{"user": cell(map(receiver, users)), "loc": np.ones(3)} for users in USERS]
    for q, station in enumerate(stations * (version - 1)):
        station["basestation"] = cell(map(receiver, LINKS[:, q]))
    save(tmp_path / "out.mat", {"DeepMIMO_dataset": cell(stations)})
    site = read(tmp_path / "out.mat", subcarrier=1, missing_links="zero")
    assert_channels(site, links=LINKS * (version - 1))
    assert site.transmit_conjugate


def test_nan_marks_a_blocked_user_or_a_missing_path(saved):
    users, links = USERS.copy(), LINKS.copy()
    users[:, 7], links[1, 1, 0], links[0, 2] = np.nan, np.nan, np.nan
    site = read(saved(h=users, G=links))
    assert site.serving_bs()[7] == -1 and not site.bs_channels[0, 2].any()
    users[0, 8, 2] = np.nan
    with pytest.raises(InputError, match=":h holds NaN"):
        read(saved(h=users, G=links))


@pytest.mark.parametrize(
    ("arrays", "settings", "message"),
    [
        ({"h": USERS}, {"antennas": 4}, "no BS-to-BS link between BS 0 and BS 1"),
        ({"h": 0 * USERS, "G": LINKS}, {}, "no user is reachable"),
        ({"h": abs(USERS)}, {}, "no complex array"),
        ({"h": USERS, "G": LINKS[..., :2, :2]}, {"axes": "kum"}, "does not fit"),
        ({"h": USERS, "G": LINKS[:2, :2]}, {"axes": "kum"}, "K=3"),
        ({"h": USERS, "G": LINKS}, {"axes": "um"}, "one letter for each axis"),
        ({"h": USERS, "G": LINKS}, {"axes": "kuz"}, "letters"),
        ({"h": USERS, "G": LINKS}, {"users": "H"}, "'H' names no array"),
        ({"h": USERS, "G": LINKS}, {"bs": 2}, "bs=2 contradicts"),
        ({"h": USERS, "G": 74 * LINKS}, {"noise_power": None}, "set site.noise_power"),
        ({"h": USERS, "a": LINKS[0, 1], "b": LINKS[0, 2]}, {}, "site.links"),
    ],
)
def test_unusable_arrays_are_refused(saved, arrays, settings, message):
    path = saved(**arrays)
    with pytest.raises(InputError, match=message) as error:
        read(path, **settings)
    assert path in str(error.value) or message == "letters"


@pytest.mark.parametrize("kept", [0.05, 0.5, 0.95])
def test_a_truncated_file_is_named(saved, kept):
    path = saved(h=USERS, G=LINKS)
    with open(path, "r+b") as stream:
        stream.truncate(int(kept * len(stream.read())))
    with pytest.raises(InputError, match="truncated") as error:
        read(path)
    assert path in str(error.value)


def test_the_site_formats_names_on_other_axes_need_one_override(tmp_path):
    np.savez(tmp_path / "x.npz", user_channels=1e-6 * USERS.T, bs_channels=1e-6 * LINKS)
    with pytest.raises(InputError, match="lacks noise_power.*\n.*site.users=user_channels"):
        FileSite(str(tmp_path / "x.npz")).build()
    site = FileSite(str(tmp_path / "x.npz"), users="user_channels").build()
    np.testing.assert_array_equal(site.user_channels, 1e-6 * USERS)


def test_a_pickled_array_is_not_loaded(tmp_path):
    np.save(tmp_path / "dataset.npy", cell([{"user": USERS}]))
    with pytest.raises(InputError, match="dataset.npy holds pickled"):
        read(tmp_path / "dataset.npy")


def test_a_site_file_is_used_as_stored_and_can_be_given_azimuths(tmp_path):
    path = str(tmp_path / "site.npz")
    save_site(SITE, path)
    site = FileSite(path, azimuths_deg=[90, 0, 180]).build()
    assert_channels(site)
    np.testing.assert_allclose(site.element_positions[0, 3], [-1.5, 0, 0], atol=1e-12)
    with pytest.raises(InputError, match="already has its levels"):
        FileSite(path).build(link=LinkBudget(bs_power_dbm=30))
    with pytest.raises(InputError, match="need rays"):
        FileSite(path).build(hardware=Hardware(position_error=0.1))


def test_the_site_command_reports_plots_and_keeps_earlier_files(tmp_path, capsys):
    users = np.zeros((2, 5, 4), complex)
    users[0, :3], users[1, 3] = 1, 10
    positions = {"user_positions": np.arange(15.0).reshape(5, 3), "bs_positions": np.eye(3)[:2]}
    source = type(SITE)(users, np.full((2, 2, 4, 4), 20j), 0.4, **positions)
    save_site(source, tmp_path / "in.npz")
    arguments = ["site=file", f"site.path={tmp_path}/in.npz", f"out={tmp_path}/v1.2.npz"]
    call_command("site", *arguments)
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].endswith("5 users: 4 served, 1 blocked")
    assert lines[2].split()[-5:] == ["3", "10.0", "10.0", "10.0", "30.0"]
    assert lines[3].split()[-5:] == ["1", "30.0", "30.0", "30.0", "30.0"]
    assert_channels(load_site(tmp_path / "v1.2.npz"), users, source.bs_channels)
    assert (tmp_path / "v1.2.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(SystemExit):
        call_command("site", *arguments)
    assert "overwrite=true" in capsys.readouterr().err


def test_positions_may_be_whole_numbers(capsys):
    call_command("site", "site.positions=[[240,480,6],[280,490.5,6]]", "site.user_spacing=9")
    assert "280.0, 490.5, 6.0" in capsys.readouterr().out
