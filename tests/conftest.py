import os

import pytest
from hypothesis import settings

# Set before wandb or jax is imported, and inherited by every subprocess.
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", MPLBACKEND="Agg")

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
