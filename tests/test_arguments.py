"""Python's callers get the conversions and messages that Hydra gives the commands'."""

from types import SimpleNamespace
from unittest import mock

import jax
import jaxtyping
import numpy as np
import pytest
from flax import struct
from support import random_site

import jaxbeam
from jaxbeam import DDPG, Air, FileSite, InputError, LinkBudget, LocalSearch, Sampled, Street

SITE, SMALL = random_site(), {"beams": 2, "probes": 20}


def test_whole_floats_give_what_integers_give():
    def learned(two):
        site = Street(user_spacing=10).build(bs=two)
        learner, measure = LocalSearch(trials=two), Sampled(P=two)
        result = jaxbeam.train(site, learner, measure=measure, beams=two, seed=two, probes=10 * two)
        return result.codebook.phase_index

    np.testing.assert_array_equal(learned(2.0), learned(2))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"learner": DDPG}, "learner must be a Learner, not the class DDPG: call it"),
        ({"learner": "ddpg"}, "learner must be a Learner, not 'ddpg'"),
        ({"air": "real"}, "air must be an Air, not 'real'"),
        ({"measure": Air()}, "measure must be an Exact or a Sampled, not an Air"),
        ({"seeds": [0, 1]}, r"seeds must be a whole number, not \[0, 1\]"),
        ({"seeds": np.arange(2)}, r"seeds must be a whole number, not int64 of shape \(2,\)"),
        ({"seed": None}, "seed must be a whole number, not None"),
        ({"bits": 2.5}, "bits must be a whole number, not 2.5"),
        ({"bits": np.array(2.5)}, "bits must be a whole number, not 2.5"),
        ({"measure": Sampled(P=2.5)}, "measure.P must be a whole number, not 2.5"),
        ({"learner": DDPG(batch=80 / 3)}, "learner.batch must be a whole number, not 26.6"),
        ({"air": Air(users=0.5)}, "air.users must be a whole number, not 0.5"),
        ({"air": Air(activity=np.complex64(1))}, "air.activity must be a number"),
        ({"air": Air(activity="1")}, "air.activity must be a number, not '1'"),
        ({"learner": DDPG(actor_hidden=8)}, "learner.actor_hidden must be a tuple"),
    ],
)
def test_a_wrong_kind_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        jaxbeam.train(SITE, **SMALL | arguments)


def test_swapped_arguments_are_named():
    with pytest.raises(InputError, match="site must be a Site, not 'a.npz'"):
        jaxbeam.save_site("a.npz", SITE)
    with pytest.raises(InputError, match="hardware must be a Hardware, not a LinkBudget"):
        Street().build(2, 4, LinkBudget())
    with pytest.raises(InputError, match="codebook must be .* not 'a.npz'.*load_codebook"):
        jaxbeam.evaluate(SITE, "a.npz")


def test_a_missing_argument_gets_pythons_own_message():
    with pytest.raises(TypeError, match="missing .* argument: 'path'"):
        jaxbeam.save_site(SITE)


def test_stand_ins_for_numbers_and_settings_still_work(tmp_path):
    plain = jaxbeam.train(SITE, LocalSearch(), **SMALL).codebook
    odd = {"beams": np.uint8(2), "bits": np.int8(3), "probes": jax.numpy.array(20)}
    same = jaxbeam.train(SITE, LocalSearch(), measure=False, resources={}, **odd).codebook
    jaxbeam.save_codebook(SimpleNamespace(**vars(same)), tmp_path / "codebook.npz")
    stored = jaxbeam.load_codebook(tmp_path / "codebook.npz")
    np.testing.assert_array_equal(stored.phase_index, plain.phase_index)


def test_a_learner_need_not_be_a_subclass():
    class Wrapper(struct.PyTreeNode):
        inner: LocalSearch

        def __getattr__(self, name):
            if name in ("needs_layout", "chooses_readings", "migrate"):  # not in the first release
                raise AttributeError(name)
            return getattr(self.inner, name)

        def ask(self, state):
            return self.inner.ask(state)

    plain = jaxbeam.train(SITE, LocalSearch(), **SMALL).codebook
    with mock.patch.object(jaxtyping.config, "jaxtyping_disable", True):
        wrapped = jaxbeam.train(SITE, Wrapper(LocalSearch()), **SMALL).codebook
        assert not jaxbeam.SharedInterference(Wrapper(LocalSearch())).needs_layout
    np.testing.assert_array_equal(wrapped.phase_index, plain.phase_index)


def test_geometry_that_is_none_is_left_as_stored(tmp_path):
    site = Street(user_spacing=8, rows=2).build(antennas=4)
    jaxbeam.save_site(site, tmp_path / "site.npz")
    read = FileSite(str(tmp_path / "site.npz"), rows=None, spacing=None).build()
    np.testing.assert_array_equal(read.element_positions, site.element_positions)


def test_what_works_despite_its_annotation_is_not_refused(tmp_path):
    class Own(LocalSearch):
        label: int = 0

    def shapes():
        options = {"measure": Sampled(n=64.5), "beams": 2, "probes": 100 / 3}
        return jaxbeam.learn(jax.random.PRNGKey(0), Own(label=None), SITE, **options)

    assert jax.eval_shape(shapes).phase_index.shape == (2, 2, 4)
    jaxbeam.save_site(SITE, tmp_path / "site.npz")
    site = FileSite(str(tmp_path / "site.npz"), spacing=[0.5, 0.4]).build(antennas=[4, 4])
    steps = np.linalg.norm(np.diff(site.element_positions, axis=1), axis=-1)
    np.testing.assert_allclose(steps, [[0.5] * 3, [0.4] * 3], atol=1e-6)
    for spacing, message in (("wide", "must be a number"), ([1, 1, 1], "has 3 entries")):
        with pytest.raises(InputError, match=f"site.spacing {message}"):
            FileSite(str(tmp_path / "site.npz"), spacing=spacing).build()


@pytest.mark.parametrize(
    "source", ["Street", "Geometric", "FileSite", "DeepMimoSite", "SionnaSite", "Urban"]
)
def test_every_source_checks_its_arguments(source):
    with pytest.raises(InputError, match="link must be a LinkBudget, not 30"):
        getattr(jaxbeam, source)().build(link=30)


def test_64_bit_mode_is_refused_with_a_remedy_that_works():
    expected = jaxbeam.train(SITE, LocalSearch(), **SMALL).codebook.phase_index
    with jax.enable_x64(True):
        for call in (lambda: jaxbeam.train(SITE), lambda: jaxbeam.Station(4, 1.0)):
            with pytest.raises(InputError, match=r"with jax.enable_x64\(False\)"):
                call()
        with jax.enable_x64(False):
            found = jaxbeam.train(SITE, LocalSearch(), **SMALL).codebook.phase_index
    np.testing.assert_array_equal(found, expected)
