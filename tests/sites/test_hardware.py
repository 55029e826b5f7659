"""Hardware errors, measured arrays and the CSV reader behind them."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from site_files import null_depths, relative_error, ula
from support import complex_normal, random_site

import jaxbeam
from jaxbeam.errors import InputError
from jaxbeam.radio.patterns import measured_response
from jaxbeam.sites.hardware import Hardware
from jaxbeam.sites.link_budget import LinkBudget
from jaxbeam.sites.measured_array import read_measured_array, response_tables
from jaxbeam.sites.rays import unit_vectors
from jaxbeam.sites.street import Street

STREET = Street(user_spacing=6.0, turn_deg=25)


def response_text(azimuths, responses):
    header = ["pan", *(f"{p}{m:02}" for m in range(responses.shape[1]) for p in ("re", "im"))]
    rows = np.column_stack([azimuths, responses.view(float)]).tolist()
    return "\n".join(",".join(map(str, row)) for row in [header, *rows]) + "\n"


def towards(array, azimuths):
    table = jax.tree.map(lambda part: part[0], response_tables([array], array.antennas))
    directions = unit_vectors(np.stack([azimuths, 0 * azimuths + 90], axis=-1))
    return np.asarray(measured_response(table, directions))


AZIMUTHS = np.arange(-90, 91, 1.5)
RESPONSES = ula(AZIMUTHS, 90, 4)
TEXT = response_text(AZIMUTHS, RESPONSES)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "réponse 1.csv").write_bytes(text.encode(encoding))
        return read_measured_array(tmp_path / "réponse 1.csv")

    return read


@given(st.integers(0, 1000), st.booleans())
def test_errors_act_as_if_the_weights_were_wrong(seed, conjugate):
    ideal = random_site(seed, bs=2, antennas=6, transmit_conjugate=conjugate)
    real = Hardware(40, 2, dead_elements=1, seed=seed).impair(ideal)
    asked = complex_normal(np.random.default_rng(seed), 2, 6)
    actual = asked * real.element_gains.conj()

    def readings(site, w):
        sent = w[1].conj() if conjugate else w[1]
        return [*site.user_channels[0] @ w[0].conj(), w[0].conj() @ site.bs_channels[0, 1] @ sent]

    np.testing.assert_allclose(readings(real, asked), readings(ideal, actual))


def test_errors_on_top_of_a_sites_own_are_independent_of_them():
    hardware = Hardware(phase_error_deg=20, dead_elements=7)
    once = hardware.impair(random_site(bs=2, users=1, antennas=400))
    gains = hardware.impair(once).element_gains
    assert np.angle(gains[gains != 0], deg=True).std() == pytest.approx(20 * 2**0.5, rel=0.1)
    assert (gains == 0).sum(axis=1).tolist() == [14, 14]


def test_only_live_elements_can_die_and_never_the_last():
    half = Hardware(dead_elements=4).impair(random_site(bs=5, antennas=8))
    assert np.count_nonzero(Hardware(dead_elements=3).impair(half).element_gains) == 5
    with pytest.raises(InputError, match="between 0 and 3, not 4"):
        Hardware(dead_elements=4).impair(half)


def test_a_budget_says_that_it_replaces_the_streets_stated_levels(caplog):
    STREET.build(link=LinkBudget(bs_power_dbm=40))
    assert not caplog.text
    replace(STREET, noise_power=1.0).build(link=LinkBudget(bs_power_dbm=40))
    assert "in place of site.link_gain_db and noise_power" in caplog.text


def test_errors_have_the_sizes_asked_for():
    ideal = random_site(bs=2, users=1, antennas=400)
    real = Hardware(30, 1.5, dead_elements=7).impair(ideal)
    ratio = real.user_channels[:, 0] / ideal.user_channels[:, 0]
    assert (ratio == 0).sum(axis=1).tolist() == [7, 7]
    assert np.angle(ratio[ratio != 0], deg=True).std() == pytest.approx(30, rel=0.1)
    assert (20 * np.log10(abs(ratio[ratio != 0]))).std() == pytest.approx(1.5, rel=0.1)
    assert not np.allclose(*ratio)
    moved = Hardware(position_error=0.05).displace(np.zeros((2, 400, 3)))
    assert moved.std() == pytest.approx(0.05, rel=0.1)
    with pytest.raises(InputError, match="hardware.dead_elements"):
        Hardware(dead_elements=400).impair(ideal)


@pytest.mark.parametrize("kind", ["ideal", "errors", "measured"])
def test_on_the_street_a_null_on_a_user_at_the_neighbour_nulls_the_link(
    kind, tmp_path, monkeypatch
):
    monkeypatch.setattr("jaxbeam.sites.street._fresnel", lambda cosine, ground: 0)  # no reflections
    monkeypatch.setattr("jaxbeam.sites.street._check_apart", lambda stations, users: None)
    uneven = RESPONSES * complex_normal(np.random.default_rng(0), *RESPONSES.shape)
    (tmp_path / "array.csv").write_text(response_text(AZIMUTHS, uneven))
    hardware = {
        "ideal": Hardware(),
        "errors": Hardware(30, 2, 0.1, 1),
        "measured": Hardware(response=str(tmp_path / "array.csv")),
    }[kind]
    # BS 1 is a tenth of a millimetre from the first user.
    positions = [[235, 450, 6], [242.423, 456.9711, 2]]
    site = replace(STREET, positions=positions, rotations_deg=[-25, 160]).build(None, 4, hardware)
    assert max(null_depths(site, 0, 1, user=0)) < 1e-3
    assert min(null_depths(site, 0, 1, user=30)) > 0.05


@pytest.mark.slow
def test_learning_absorbs_phase_errors_that_spoil_a_finished_codebook():
    street = replace(STREET, user_spacing=2.0)
    ideal, real = street.build(), street.build(hardware=Hardware(phase_error_deg=30))
    settings = {"learner": jaxbeam.LocalSearch(), "beams": 8, "probes": 16_000}
    for_ideal, for_real = (jaxbeam.train(site, **settings).codebook for site in (ideal, real))
    reference = jaxbeam.evaluate(ideal, for_ideal).mean["rate"]
    assert jaxbeam.evaluate(real, for_real).mean["rate"] > 0.9 * reference
    assert jaxbeam.evaluate(real, for_ideal).mean["rate"] < 0.5 * reference


def test_a_measured_ideal_array_gives_the_ideal_street(tmp_path):
    azimuths = np.arange(-180, 180, 0.25)
    (tmp_path / "ula.csv").write_text(response_text(azimuths, 300 * ula(azimuths, 90, 8)))
    budget = LinkBudget(user_power_dbm=20)
    ideal = STREET.build(antennas=8, link=budget)
    measured = STREET.build(hardware=Hardware(response=str(tmp_path / "ula.csv")), link=budget)
    assert relative_error(measured.user_channels, ideal.user_channels) < 1e-3
    assert relative_error(measured.link_paths[0, 1], ideal.link_paths[0, 1]) < 1e-3
    np.testing.assert_allclose(measured.bs_channels[0, 1], measured.bs_channels[1, 0].T, rtol=1e-6)
    with pytest.raises(InputError, match="antennas=16 contradicts .*ula.csv"):
        STREET.build(antennas=16, hardware=Hardware(response=str(tmp_path / "ula.csv")))


def test_a_budget_gives_the_street_real_path_gains():
    site = STREET.build(antennas=1, link=LinkBudget(bs_power_dbm=30))
    direct = 20 * np.log10(abs(site.link_paths[0, 1, 0, 0])) - 10 * np.log10(site.noise_power)
    assert direct == pytest.approx(30 - (32.45 + 20 * np.log10(60 * 52)) + 90, abs=0.05)


def test_rows_with_unrelated_phases_gaps_and_repeats_still_give_the_pattern(read):
    rng = np.random.default_rng(0)
    rows = rng.permutation(np.r_[: len(AZIMUTHS), 30:40])
    messy = RESPONSES[rows] * np.exp(2j * np.pi * rng.uniform(size=(len(rows), 1)))
    messy[np.isin(rows, [20, 33, 60, 61]), 2] = np.nan
    array = read(response_text(AZIMUTHS[rows], messy).replace("nan", ""))
    between = np.linspace(-89, 89, 500)
    match = np.sum(towards(array, between).conj() * ula(between, 90, 4), axis=1)
    np.testing.assert_allclose(abs(match), 4, rtol=5e-3)
    assert not towards(array, np.array([100.0, -150])).any()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT.replace("\n", "\r\n"), "utf-8-sig"),
        (TEXT.replace(",", ";").replace(".", ","), "utf-8"),
        (TEXT.replace(",", "\t"), "utf-16"),
        ("Réponse mesurée, 2024;;\n\n" + TEXT.replace(",", ";").replace("\n", "\n;;;\n"), "cp1252"),
        ("sep=,\n" + TEXT.replace("\n", ",,\n"), "utf-8"),
        ('"' + TEXT.replace(",", '","').replace("\n", '"\n"').replace(".", ",")[:-1], "utf-8"),
        (TEXT.replace("\n", ",remark\n"), "utf-8"),
        (TEXT.replace("\n", "\n[deg]" + ",V" * 8 + "\n", 1), "utf-8"),
        ("# " + TEXT.replace(",", " "), "utf-8"),
        (TEXT.partition("\n")[2], "utf-8"),
        (
            TEXT.replace("pan", "Azimuth (°)").replace("re0", "Real ").replace("im0", "Imag "),
            "utf-8",
        ),
    ],
    ids=lambda value: ascii(value[:9]),
)
def test_spreadsheet_forms_read_the_same(read, text, encoding):
    array = read(text, encoding)
    np.testing.assert_array_equal(array.azimuths, AZIMUTHS)
    np.testing.assert_allclose(array.responses, RESPONSES, atol=1e-12)


@pytest.mark.parametrize("closed", [False, True])
def test_a_sector_is_the_same_when_numbered_from_0_to_360(read, closed):
    rows = np.r_[: len(AZIMUTHS), [60] * closed].astype(int)
    written = np.r_[AZIMUTHS % 360, [360] * closed]
    array = read(response_text(written, RESPONSES[rows]))
    np.testing.assert_array_equal(array.azimuths, AZIMUTHS)
    np.testing.assert_allclose(array.responses, RESPONSES, atol=1e-12)
    assert not towards(array, np.array([100.0, -150])).any()


@pytest.mark.parametrize(
    "azimuths",
    [np.linspace(-180.001, 180.001, 91), np.arange(0.0, 361, 60), np.r_[-180:30:10.0, 80:180:10]],
)
def test_a_closed_circle_is_heard_all_round(read, azimuths):
    array = read(response_text(azimuths, np.ones((len(azimuths), 2), complex)))
    np.testing.assert_allclose(towards(array, np.arange(-180.0, 180)), 1, atol=1e-5)


@pytest.mark.parametrize(("cuts", "stray"), [([0], 0.1), ([-5, 0, 5], 0.1), ([-0.25, 0, 0.25], 0)])
def test_the_level_cut_is_kept_whole_though_its_elevations_stray(read, cuts, stray, caplog):
    rng, lines = np.random.default_rng(0), ["el," + TEXT.partition("\n")[0]]
    for cut in cuts:
        rows = response_text(AZIMUTHS, RESPONSES * (1 + cut) ** np.arange(4)).splitlines()[1:]
        lines += [f"{cut + rng.normal(0, stray):.2f},{row}" for row in rows]
    array = read("\n".join(lines) + "\n")
    np.testing.assert_array_equal(array.azimuths, AZIMUTHS)
    np.testing.assert_allclose(array.responses, RESPONSES, atol=1e-12)
    assert ("121 of 363 rows" in caplog.text) == (len(cuts) > 1)


def test_magnitudes_and_phases_are_read(read):
    array = read("az_rad,mag0_db,phase0,mag1_db,phase1\n0,0,0,-20,90\n1,0,0,-20,180\n")
    np.testing.assert_allclose(array.azimuths, [0, 57.29578])
    np.testing.assert_allclose(array.responses[:, 1] / array.responses[:, 0], [0.1j, -0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pan,re0,im0\n", "no rows of numbers"),
        ("pan,re0,im0\n10,1,0\n20,1,oops\n", "line 3: 'oops'"),
        ("pan;re0;im0\n10;1.234;0,5\n20;1;0\n", "mixes decimal marks"),
        ("pan,re0,im0,re1\n10,1,0,1\n20,1,0,1\n", "needs the columns"),
        ("pan,re0,im0\n-1.5,1,0\n1.5,1,0\n", "radians or degrees"),
        ("pan,re0,im0\n10,1,0\n,1,1\n30,1,0\n", "line 3: the azimuth is empty"),
        ("10,1,0\n20,1,0\n\n,1,1\n,0,1\n", r"line 4 \(and 1 more\): the azimuth is empty"),
        ("el,pan,re0,im0\n0,10,1,0\n0,20,1,1\n,30,1,0\n", "line 4: the elevation is empty"),
        ("pan,re0,im0\n10,1,0\n", "at least two azimuths"),
        ("pan,re0,im0,re1,im1\n10,1,0,,\n20,1,0,,\n", "no values for antenna 1"),
        (TEXT[:-60], "truncated"),
        ("version https://git-lfs.github.com/spec/v1\n", "LFS pointer"),
    ],
    ids=lambda value: value[:12],
)
def test_unusable_responses_are_refused(read, text, message):
    with pytest.raises(InputError, match=f"réponse 1.csv.*{message}"):
        read(text)


def test_the_talon_array_is_reproduced_at_its_measured_azimuths(shared):
    path = shared / "formats" / "talon" / "array_factor_planar.csv"
    table = np.genfromtxt(path, delimiter=",", skip_header=1)
    once = np.sum(abs(table[:, :1] - table[:, 0]) < 1e-3, axis=1) == 1
    rows = table[once & np.isfinite(table).all(axis=1)]
    found = towards(read_measured_array(path), rows[:, 0])
    expected = rows[:, 1::2] + 1j * rows[:, 2::2]
    assert len(rows) > 300
    # The rows' phases are unrelated, so the rounding of an azimuth to float32 shows.
    assert relative_error(found * abs(expected[0, 0] / found[0, 0]), expected) < 3e-4
