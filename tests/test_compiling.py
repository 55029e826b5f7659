import os

import jax
import numpy as np
import pytest

from jaxbeam import compiling

pytestmark = pytest.mark.skipif(jax.default_backend() != "cpu", reason="the options are a CPU's")


def options_of_quick_jit(monkeypatch):
    given, jit = [], jax.jit
    monkeypatch.setenv("XLA_FLAGS", "")
    monkeypatch.setattr(jax, "jit", lambda f, **options: given.append(options) or jit(f, **options))
    np.testing.assert_array_equal(compiling.quick_jit(lambda x: 2 * x)(np.arange(3)), [0, 2, 4])
    return given[-1]["compiler_options"]


def test_an_option_that_this_xla_lacks_is_left_out_and_the_others_are_kept(monkeypatch):
    gone = {"xla_cpu_option_of_another_release": False}
    with pytest.raises(jax.errors.JaxRuntimeError, match="No such compile option"):
        jax.jit(lambda x: x + 1, compiler_options=gone)(1.0)

    monkeypatch.setattr(compiling, "_DIRECT", gone)
    kept = options_of_quick_jit(monkeypatch)
    assert kept["xla_backend_optimization_level"] == 1
    assert not gone.keys() & kept.keys()


@pytest.mark.parametrize(("allotted", "parts"), [(3, 3), (64, 32)])
def test_a_job_on_a_large_node_compiles_in_a_part_for_each_of_its_own_cores(
    monkeypatch, allotted, parts
):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(allotted)), raising=False)
    assert options_of_quick_jit(monkeypatch)["xla_cpu_parallel_codegen_split_count"] == parts
