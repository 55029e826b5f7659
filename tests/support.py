"""Helpers that several test files use."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from jaxbeam.sites.site import Site

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"


def command(name, *overrides):
    return [sys.executable, "-m", "jaxbeam", name, *map(str, overrides)]


def run_command(name, *overrides, check=True, **options):
    """Run `jaxbeam NAME OVERRIDES` in its own process."""
    result = subprocess.run(
        command(name, *overrides), capture_output=True, text=True, timeout=600, **options
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def call_command(name, *overrides):
    """Run a command in this process, which is far quicker."""
    from jaxbeam.cli.main import main

    arguments = sys.argv
    try:
        main([name, *map(str, overrides)])
    finally:
        sys.argv = arguments


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def random_site(seed=0, bs=2, users=30, antennas=4, **fields):
    rng = np.random.default_rng(seed)
    user_channels = complex_normal(rng, bs, users, antennas)
    return Site(user_channels, complex_normal(rng, bs, bs, antennas, antennas), 0.1, **fields)
