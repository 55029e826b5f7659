"""Helpers that several test files use."""

import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

from jaxbeam import Clustering, Exact, Learner, Neighbours, Probes, Schedule, Site, Station
from jaxbeam.training.batch import Batch
from jaxbeam.training.plan import Plan
from jaxbeam.training.saved import fresh_batch
from jaxbeam.training.world import Part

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
    from absl.logging import get_absl_handler

    from jaxbeam.cli.main import main

    # Hydra closes every logging handler, and this one would take pytest's captured stderr with it.
    get_absl_handler().python_handler.stream = sys.__stderr__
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


class Scripted(Learner):
    """Probes and deploys one beam for ever (cluster c adds c to all phases) and notes the result.

    It compiles in a moment, so it suits tests of the loop.
    """

    poisoned_cluster: int = -1

    def init(self, key, setup, survey):
        phases = (jnp.zeros((1, setup.antennas)) + survey.clusters[:, None]) % 2**setup.bits
        notes = dict.fromkeys(("heard", "gain", "surveys"), jnp.float32(0))
        return {"phases": phases.astype(jnp.uint8), "clusters": survey.clusters, **notes}

    def ask(self, state):
        return Probes.of(state["phases"][:, None], state["clusters"])

    def tell(self, state, probes, readings):
        poison = jnp.where(state["clusters"][0] == self.poisoned_cluster, jnp.nan, 0)
        return state | {"heard": readings.interference[0, 0], "gain": readings.gain[0, 0] + poison}

    def codebook(self, state):
        return state["phases"]

    def resurvey(self, state, survey):
        return state | {"surveys": state["surveys"] + 1}


def make_plan(site, learner, **changes):
    settings = {"measure": Exact(), "neighbours": Neighbours(), "clustering": Clustering()}
    settings |= {"beams": 3, "bits": 3, "seeds": 1, "seed": 0, "probes": 400}
    return Plan(site, learner, **settings | changes)


def start_batch(plan, block=None):
    seeds = range(plan.seed, plan.seed + plan.seeds)
    return Batch([Part(plan, seeds)], [fresh_batch(plan, seeds)], block)


# A command-line run that takes a moment once it is compiled.
TINY = ["site.user_spacing=3", "antennas=8", "beams=3", "probes=800", "wandb.mode=disabled"]


def tiny_without(setting):
    return [override for override in TINY if not override.startswith(setting)]


class Listener(Learner):
    """Chooses its readings: nobody, then users 0 and 1, on two settings. It sums what it hears."""

    def chooses_readings(self, setup):
        return not setup.anonymous

    def start(self, key, setup, present):
        beams = jnp.zeros((setup.beams, setup.antennas), jnp.uint8)
        return {"beams": beams, "heard": jnp.zeros(6), "users": present.sum()}

    def schedule(self, state):
        phases = jnp.repeat(jnp.eye(2, state["beams"].shape[1], dtype=jnp.uint8), 3, axis=0)
        return Schedule(phases, jnp.tile(jnp.arange(-1, 2), 2))

    def report(self, state, schedule, powers):
        return state | {"heard": state["heard"] + jnp.nan_to_num(powers)}

    def enrol(self, state, present):
        return state | {"users": present.sum()}

    def codebook(self, state):
        return state["beams"]


class FaultyRadio:
    """Six antennas with rough 2-bit shifters, whole-dB readings and lost ones, in NumPy.

    Three groups of 20 users are 15 dB below a neighbour that has two beams.
    """

    def __init__(self, site=0, limits=(-np.inf, np.inf)):
        self.limits, self.rng, self.activity = limits, np.random.default_rng(site), 1
        errors = 1 + 0.12 * complex_normal(np.random.default_rng(7), 6, 4)
        self.table = errors * 1j ** np.arange(4) / 6**0.5
        groups = np.repeat(complex_normal(self.rng, 3, 6), 20, axis=0)
        self.users = 4 * groups + 0.5 * complex_normal(self.rng, 60, 6)
        self.arriving = complex_normal(self.rng, 2, 1) * 25 * complex_normal(self.rng, 6)

    def station(self, **settings):
        return Station(6, -82, unit="dBm", **{"beams": 2, "bits": 2, "users": 40} | settings)

    def weights(self, phases):
        return self.table[np.arange(6), phases]

    def interference(self, phases):
        return (np.abs(self.weights(phases).conj() @ self.arriving.T) ** 2).mean(axis=1)

    def terms(self, phases, users):
        signal = np.abs(self.weights(phases).conj() @ self.users[users].T) ** 2
        return signal, np.log2(1 + signal / (1 + self.interference(phases))[:, None])

    def rate(self, codebook, users=slice(40)):
        signal, rate = self.terms(codebook, users)
        return np.take_along_axis(rate, signal.argmax(axis=0)[None], axis=0).mean()

    def dbm(self, phases, users):
        beams, rng, count = self.weights(phases).conj(), self.rng, len(users)
        leak = np.abs(np.sum(beams * self.arriving[rng.integers(2, size=count)], axis=1)) ** 2
        if self.activity < 1:
            leak *= rng.random(count) < self.activity
        signal = np.abs(np.sum(beams * self.users[users], axis=1)) ** 2 * (users >= 0)
        dbm = np.round(-80 + 10 * np.log10((1 + leak + signal) * rng.gamma(64, 1 / 64, count)))
        return np.where(rng.random(count) < 0.05, np.nan, np.clip(dbm, *self.limits))

    def serve(self, station, schedules):
        for _ in range(schedules):
            schedule = station.schedule()
            station.report(schedule, self.dbm(schedule.phases, schedule.users))
        return station


def asked_channels(network):
    """[K, U, L, S, M]"""
    real, imag = np.split(np.moveaxis(np.asarray(network.channels.users), 2, -1), 2, axis=-1)
    return real + 1j * imag
