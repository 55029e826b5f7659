"""Programs, configs and files that worked with the first release."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from support import TINY, call_command, complex_normal

import jaxbeam
from jaxbeam import FileSite, Site, Station, Street, Surrogate, import_codebook, load_site
from jaxbeam.reporting.run_folder import RunFolder


class Counting(Surrogate):
    """Wraps the state, and deploys its number of steps as every phase."""

    def init(self, key, setup, survey):
        return super().init(key, setup, survey), jnp.uint8(0)

    def ask(self, state):
        return super().ask(state[0])

    def tell(self, state, probes, readings):
        return state[0], state[1] + 1

    def codebook(self, state):
        return jnp.full_like(state[0].beams, state[1])

    def wants_survey(self, state):
        return jnp.array(False)

    def resurvey(self, state, survey):
        return state


class Selfish(Surrogate):
    price: float = 0.25


def test_a_surrogates_own_probing_methods_are_used(street):
    result = jaxbeam.train(street, Counting(), beams=2, probes=30)
    assert (result.codebook.phase_index == 3).all()
    assert Selfish().chooses_readings(jaxbeam.Sampled().setup(8, 2, 3))


def test_a_station_with_a_surrogates_subclass_loads_without_it(tmp_path, caplog):
    Station(4, 1.0, beams=2, learner=Selfish()).save(tmp_path / "station.npz")
    assert Station.load(tmp_path / "station.npz")._driver.learner.price == 0.25
    assert "plain Surrogate" in caplog.text
    Station.load(tmp_path / "station.npz").save(tmp_path / "station.npz")
    assert isinstance(Station.load(tmp_path / "station.npz", Selfish())._driver.learner, Selfish)


def test_an_agents_file_may_extend_a_schema(tmp_path, capsys):
    (tmp_path / "agent").mkdir()
    (tmp_path / "agent/small.yaml").write_text("defaults: [ddpg_schema, _self_]\nreplay: 96\n")
    (tmp_path / "agent/own.yaml").write_text("defaults: [own_schema]\n")
    command = "train", *TINY, "plots=false", f"--config-dir={tmp_path}", f"out={tmp_path}/run"
    call_command(*command, "agent=small")
    assert RunFolder(tmp_path / "run").config()["agent"]["replay"] == 96
    with pytest.raises(SystemExit):
        call_command(*command, "agent=own")
    assert "replace the default own_schema with `_target_" in capsys.readouterr().err


def test_links_that_show_their_convention_outweigh_sionnas_shape(tmp_path, caplog):
    rng = np.random.default_rng(0)
    users, link = complex_normal(rng, 30, 1, 2, 8, 1, 3), complex_normal(rng, 8, 8)
    np.savez(tmp_path / "both.npz", H=users, H12=link, H21=link.conj().T, antenna_counts=8)
    np.savez(tmp_path / "one.npz", H=users, H12=link)
    assert not FileSite(str(tmp_path / "both.npz"), axes="uxkmxs").build().transmit_conjugate
    assert "transmit_conjugate" not in caplog.text
    assert FileSite(str(tmp_path / "one.npz"), axes="uxkmxs").build().transmit_conjugate
    assert "site.transmit_conjugate=true" in caplog.text


def test_a_letter_between_two_bs_numbers_is_no_unit(tmp_path):
    rng = np.random.default_rng(0)
    links = {f"link{k}m{q}": complex_normal(rng, 8, 8) for k, q in ("12", "13", "23")}
    np.savez(tmp_path / "s.npz", H=complex_normal(rng, 3, 30, 8), **links)
    site = FileSite(str(tmp_path / "s.npz"), noise_power=1.0, link_gain_db=0.0).build()
    np.testing.assert_allclose(site.bs_channels[1, 2], links["link2m3"], rtol=1e-6)


@pytest.mark.parametrize("title", ["bits,3", "bits,3,,", "Beams,2,,", "antennas,4,bits,3"])
def test_a_codebook_may_have_a_title_with_a_number(title, tmp_path):
    (tmp_path / "c.csv").write_text(f"{title}\n0,1,2,3\n4,5,6,7\n")
    assert import_codebook(tmp_path / "c.csv", 3, "rows").phase_index.ravel().tolist() == [
        *range(8)
    ]


def test_sizes_may_be_whole_floats():
    found = Street(rows=np.sqrt(4), user_spacing=8).build(2, 8.0)
    expected = Street(rows=2, user_spacing=8).build(2, 8)
    np.testing.assert_array_equal(found.user_channels, expected.user_channels)


def test_a_site_is_a_plain_dataclass(street, tmp_path, caplog):
    assert Site(**dataclasses.asdict(street)).checked_scene() is not None
    np.savez(tmp_path / "s.npz", **{k: v for k, v in vars(street).items() if v is not None})
    np.testing.assert_array_equal(load_site(tmp_path / "s.npz").bs_channels, street.bs_channels)
    assert "Left out the pickled scene" in caplog.text


def test_a_codebook_is_a_plain_dataclass(tmp_path):
    codebook = jaxbeam.Codebook(np.ones((1, 2, 3, 4), int), 3)
    np.savez(tmp_path / "c.npz", **dataclasses.asdict(codebook))
    assert jaxbeam.load_codebook(tmp_path / "c.npz").phase_index.shape == (1, 2, 3, 4)


def test_a_column_named_antennas_need_not_count_the_codes(tmp_path):
    (tmp_path / "c.csv").write_text("beam,a0,a1,a2,antennas\n0,1,2,3,8\n")
    assert import_codebook(tmp_path / "c.csv", 3).phase_index.ravel().tolist() == [1, 2, 3]


def test_a_measures_own_reading_is_never_passed_by_in_silence(street):
    class Own(jaxbeam.Exact):
        def read(self):
            pass

    with pytest.raises(jaxbeam.InputError, match="never be called"):
        jaxbeam.train(street, jaxbeam.LocalSearch(), measure=Own(), beams=2, probes=90)
