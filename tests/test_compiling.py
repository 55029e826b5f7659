import jax
import numpy as np
import pytest

from jaxbeam import compiling


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the options are a CPU's")
def test_an_option_that_this_xla_lacks_is_left_out_and_the_others_are_kept(monkeypatch):
    gone = {"xla_cpu_option_of_another_release": False}
    with pytest.raises(jax.errors.JaxRuntimeError, match="No such compile option"):
        jax.jit(lambda x: x + 1, compiler_options=gone)(1.0)

    given, jit = [], jax.jit
    monkeypatch.setenv("XLA_FLAGS", "")
    monkeypatch.setattr(compiling, "_DIRECT", gone)
    monkeypatch.setattr(jax, "jit", lambda f, **options: given.append(options) or jit(f, **options))
    np.testing.assert_array_equal(compiling.quick_jit(lambda x: 2 * x)(np.arange(3)), [0, 2, 4])
    kept = given[-1]["compiler_options"]
    assert kept["xla_backend_optimization_level"] == 1
    assert not gone.keys() & kept.keys()
