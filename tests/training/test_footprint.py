import jax
import jax.numpy as jnp
import pytest
from support import Scripted, random_site

from jaxbeam import InputError, Resources, train
from jaxbeam.training.working_memory import working_bytes

VECTOR, MATRIX = (jax.ShapeDtypeStruct(shape, "float32") for shape in ((1000,), (1000, 1000)))


def layers(x):
    def loss(x):
        return jnp.tanh(jnp.tanh(x @ x) @ x).sum()

    return jax.grad(loss)(x)


def in_a_loop(x):
    return jax.lax.fori_loop(0, 100, lambda _, x: jnp.sort(jnp.outer(x, x))[:, 3], x)


def long_chain(x):
    for _ in range(30):
        x = jnp.tanh(x @ x)
    return x


@pytest.mark.parametrize(
    ("function", "argument"), [(layers, MATRIX), (in_a_loop, VECTOR), (long_chain, MATRIX)]
)
def test_working_memory_is_near_what_xla_allocates(function, argument):
    sizes = jax.jit(function).lower(argument).compile().memory_analysis()
    allocated = sizes.temp_size_in_bytes + sizes.output_size_in_bytes
    assert 0.5 < working_bytes(function, argument) / allocated < 2.1


def test_what_xla_fuses_away_is_not_counted():
    assert working_bytes(lambda x: jnp.abs(x[:, None] - x).min(axis=1), VECTOR) < 10**5


def test_a_learner_with_a_small_state_and_a_huge_step_is_refused():
    class Hungry(Scripted):
        def tell(self, state, probes, readings):
            table = jnp.arange(10**12, dtype=float).reshape(10**6, -1) * readings.gain[0, 0]
            return state | {"gain": (table @ table)[0, 0]}

    with pytest.raises(InputError, match="GB of memory"):
        train(random_site(), Hungry(), beams=3, probes=10, resources=Resources(memory_gb=100))
