import atexit
import os
import shutil
import tempfile
from importlib.metadata import version

import pytest
from hypothesis import settings

# Set before wandb or jax is imported, and inherited by every subprocess.
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", MPLBACKEND="Agg")
# Most tests are small, and wait only for the compiler, which this makes five times as quick.
# Later releases of XLA abort at the second flag.
DIRECT = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0" + DIRECT)
if "JAXBEAM_TEST_SCRATCH" not in os.environ:
    scratch = os.environ["JAXBEAM_TEST_SCRATCH"] = tempfile.mkdtemp(prefix="jaxbeam-tests-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    for name in ("XDG_CACHE_HOME", "WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
        os.environ[name] = scratch
    # One compilation cache for all of the tests' processes.
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(scratch, "xla"))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The reference folder beside the checkout, which users do not have."""
    from support import SHARED

    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="session")
def street():
    """A small street whose arrays do not face each other."""
    from jaxbeam.sites.street import Street

    return Street(user_spacing=3.0, turn_deg=25).build(antennas=8)


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """A finished run of two seeds. Tests must not change it."""
    from support import TINY, call_command

    out = tmp_path_factory.mktemp("run")
    call_command("train", *TINY, "seeds=2", f"out={out}")
    return out


@pytest.fixture(scope="session", autouse=True)
def scenes_are_always_checked():
    """Or a source's word that its rays give its channels would pass the tests of just that."""
    from jaxbeam.sites import agreement

    class Forgetful(set):
        def add(self, digest):
            pass

    agreement._agreeing = Forgetful()
