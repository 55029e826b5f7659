import atexit
import gc
import os
import shutil
import tempfile
from importlib.metadata import version

import pytest
from hypothesis import settings

# Set before wandb or jax is imported, and inherited by every subprocess.
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", MPLBACKEND="Agg")
# Most tests are small, and wait only for the compiler, which this makes five times as quick.
# Later releases of XLA abort at the last two flags.
DIRECT = " --xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
DIRECT *= version("jaxlib").startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0" + DIRECT)
# Otherwise the count would depend on the machine, and on which test first starts JAX.
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
if "JAXBEAM_TEST_SCRATCH" not in os.environ:
    scratch = os.environ["JAXBEAM_TEST_SCRATCH"] = tempfile.mkdtemp(prefix="jaxbeam-tests-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    for name in ("XDG_CACHE_HOME", "WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
        os.environ[name] = scratch
    # One compilation cache for all of the tests' processes.
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.path.join(scratch, "xla"))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"

# Workers that share cores interrupt each other's threads, and take a tenth longer.
ALL_CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
WORKERS = int(os.getenv("PYTEST_XDIST_WORKER_COUNT", "1"))
if len(ALL_CORES) >= WORKERS > 1:
    worker = int(os.environ["PYTEST_XDIST_WORKER"].removeprefix("gw")) % WORKERS
    os.sched_setaffinity(0, ALL_CORES[worker::WORKERS])
gc.set_threshold(100_000)  # as the commands do: tracing makes millions of objects that stay

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The reference folder beside the checkout, which users do not have."""
    from support import SHARED

    if not SHARED.is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return SHARED


@pytest.fixture(scope="module")
def all_cores():
    """For the processes that a file's tests start, where a race needs threads that run at once."""
    if not ALL_CORES:
        yield
        return
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, ALL_CORES)
    yield
    os.sched_setaffinity(0, own)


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
