"""A learner is a pytree whose class, like its static settings, decides the compiled program."""

import dataclasses

import jax
import pytest
from flax import serialization, struct

from jaxbeam import DDPG, Learner, LocalSearch, Steer, Surrogate
from jaxbeam.trees import named_leaves


class Tuned(Learner):
    rate: float = 0.5
    size: int = struct.field(pytree_node=False, default=3)
    decay: float = 0.25


@pytest.mark.parametrize("parent", [DDPG, LocalSearch, Steer, Surrogate, Tuned])
def test_a_subclass_with_the_same_fields_has_another_structure(parent):
    variant = type("Variant", (parent,), {})
    assert jax.tree.structure(variant()) != jax.tree.structure(parent())
    assert jax.tree.structure(variant()) == jax.tree.structure(variant())


def test_no_subclass_runs_the_program_of_another():
    # Only those whose hashes collide would: about one in seven.
    variants = [type("Variant", (Tuned,), {"number": number}) for number in range(100)]
    number_of = jax.jit(lambda learner: learner.number)
    assert [int(number_of(variant())) for variant in variants] == list(range(100))


def test_it_is_otherwise_a_flax_dataclass():
    learner = Tuned(0.1, 4).replace(decay=0.2)
    assert named_leaves(learner) == {"rate": 0.1, "decay": 0.2}
    assert jax.tree.map(lambda x: 2 * x, learner) == Tuned(0.2, 4, 0.4)
    assert jax.tree.structure(learner) != jax.tree.structure(learner.replace(size=5))
    assert serialization.from_bytes(Tuned(size=4), serialization.to_bytes(learner)) == learner
    assert struct.dataclass(Tuned) is Tuned
    with pytest.raises(dataclasses.FrozenInstanceError):
        learner.rate = 1.0


def test_dataclass_options_pass_through():
    class Named(Tuned, kw_only=True):
        required: float

    assert jax.tree.leaves(Named(required=2.0)) == [0.5, 0.25, 2.0]
