"""The contract that every learner keeps, for you to hold yours to. See docs/extending.md."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxbeam import Air, Exact, Geometric, Learner, Sampled, Site, Station, evaluate, learn, train
from jaxbeam.arguments import checked
from jaxbeam.codebook import Codebook
from jaxbeam.errors import check_choice
from jaxbeam.history import Result

__all__ = ["CHECKS", "check_learner"]
_BEAMS, _BITS = 3, 3
_SEEDS = 8  # one alone can be lucky enough to pass for a learner, or unlucky enough to fail one


@checked
def check_learner(learner: Learner, *checks: str, probes: int = 400) -> None:
    """Run the named `CHECKS`, or all. `probes` must let it improve on random 4-antenna beams.

    A broken promise raises AssertionError. The learner's own errors pass through.
    """
    for name in checks:
        check_choice("a check", name, CHECKS)
    for name in checks or CHECKS:
        try:
            CHECKS[name](learner, probes)
        except Exception as error:
            error.add_note(f"{type(learner).__name__} failed the check {name!r}")
            raise


def _learns(learner: Learner, probes: int) -> None:
    site = _awkward_site()
    result, again = (_trained(site, learner, probes, seeds=_SEEDS) for _ in range(2))
    _require(
        np.array_equal(result.history.phase_index, again.history.phase_index),
        "one seed gave two results: draw random numbers from the state's key alone",
    )
    _require(0 < result.probes_per_beam <= probes, "it did not keep to its budget")
    drawn = np.random.default_rng(0).integers(2**_BITS, size=(64, site.bs, _BEAMS, site.antennas))
    codebooks = result.codebook, Codebook(drawn, _BITS)
    rate, chance = (evaluate(site, codebook).mean["rate"] for codebook in codebooks)
    _require(rate > chance, f"its rate is {rate:.2f}, and random beams get {chance:.2f}")


def _decentralized(learner: Learner, probes: int) -> None:
    """No power reading sees a change of sign, or a BS that it does not hear."""
    site, other = _awkward_site(), _awkward_site(1)
    users, links = site.user_channels.copy(), site.bs_channels.copy()
    links[0, 1], links[2, :] = 0, 0  # BS 0 hears BS 2 alone, and BS 2 hears nobody
    unchanged = Site(users.copy(), links.copy(), site.noise_power)
    before = _trained(unchanged, learner, probes, seeds=_SEEDS)
    users[0, ::2] *= -1
    links[0] *= -1
    users[1], links[1] = other.user_channels[1], other.bs_channels[1]
    after = _trained(Site(users, links, site.noise_power), learner, probes, seeds=_SEEDS)
    _require(
        np.array_equal(before.history.phase_index[:, :, 0], after.history.phase_index[:, :, 0]),
        "a BS's beams changed although its own readings did not",
    )


def _traceable(learner: Learner, probes: int) -> None:
    """Its settings and keys can be vmapped, in a program that a GPU or a TPU could run."""
    site, (leaves, structure) = _awkward_site(), jax.tree.flatten(learner)
    arguments = [np.zeros((2, 2), np.uint32), *(np.stack([leaf, leaf]) for leaf in leaves)]
    for measure in (Exact(), Sampled()):

        def run(
            key: jax.Array, *settings: jax.Array, measure: Exact | Sampled = measure
        ) -> jax.Array:
            one = jax.tree.unflatten(structure, settings)
            return learn(key, one, site, measure=measure, beams=_BEAMS, probes=probes).phase_index

        traced = jax.jit(jax.vmap(run)).trace(*arguments)
        program = str(traced.jaxpr)
        _require("callback" not in program, "it calls back to the host")
        _require(not re.search(r"\b([fiu]64|c128)\[", program), "TPUs lack its 64-bit numbers")
        for platform in ("cuda", "tpu"):
            traced.lower(lowering_platforms=(platform,))


def _station(learner: Learner, probes: int) -> None:
    """It runs a radio that loses readings, and can be saved and restored at any moment."""
    channels, rng = _awkward_site().user_channels[0, 2:], np.random.default_rng(0)
    users, antennas = channels.shape
    station = Station(antennas, 0.1, beams=_BEAMS, bits=_BITS, users=users, learner=learner)
    with tempfile.TemporaryDirectory() as folder:
        for lost in (0.0, 0.1, 1.0, 0.1, 0.0):
            schedule = station.schedule()
            station.save(Path(folder, "station.npz"))
            with np.load(Path(folder, "station.npz")) as saved:
                arrays = [saved[name] for name in saved if saved[name].dtype.kind in "fc"]
            _require(not any(np.isnan(x).any() for x in arrays), "a lost reading left NaN behind")
            restored = Station.load(Path(folder, "station.npz"), learner)
            _require(
                np.array_equal(restored.schedule().phases, schedule.phases),
                "once saved and restored, it asks for other readings",
            )
            _require_levels(schedule.phases, _BITS)
            runs = np.repeat(schedule.phases[:: schedule.burst], schedule.burst, axis=0)
            _require(np.array_equal(runs, schedule.phases), "its setting changes within a burst")
            beams = np.exp(2j * np.pi * (schedule.phases / 2**_BITS)) / antennas**0.5
            heard = np.abs(np.sum(beams.conj() * channels[schedule.users], axis=1)) ** 2
            powers = 0.1 + np.where(schedule.users >= 0, heard, 0)
            station.report(schedule, np.where(rng.random(len(powers)) < lost, np.nan, powers))
    _require_levels(station.codebook, _BITS)


def _real_air(learner: Learner, probes: int) -> None:
    """It stays sound with all of a real radio's faults."""
    site = Geometric(users=20).build(bs=2, antennas=4)
    _trained(site, learner, probes, air=Air.real(tones=2))


def _extremes(learner: Learner, probes: int) -> None:
    """One-bit phases and single readings; then one BS with one beam, 8 bits and exact readings."""
    for bs, beams, bits, measure in ((2, 2, 1, Sampled(1, 1, 1, False)), (1, 1, 8, Exact())):
        site = _random_site(0, bs, users=3, antennas=5)
        _trained(site, learner, probes, beams=beams, bits=bits, measure=measure)


CHECKS: dict[str, Callable[[Learner, int], None]] = {
    "learns": _learns,
    "decentralized": _decentralized,
    "traceable": _traceable,
    "station": _station,
    "real_air": _real_air,
    "extremes": _extremes,
}


def _trained(site: Site, learner: Learner, probes: int, **changes: Any) -> Result:
    settings: dict[str, Any] = {"measure": Sampled(), "beams": _BEAMS, "bits": _BITS} | changes
    result = train(site, learner, probes=probes, **settings)
    _require(not result.tally.diverged.any(), "its state came to hold NaN")
    return result


def _random_site(seed: int, bs: int, users: int, antennas: int) -> Site:
    rng = np.random.default_rng(seed)
    shapes = (bs, users, antennas), (bs, bs, antennas, antennas)
    own, links = ((rng.normal(size=s) + 1j * rng.normal(size=s)) / 2**0.5 for s in shapes)
    return Site(own, links, 0.1)


def _awkward_site(seed: int = 0) -> Site:
    """BS 0 has many users, BS 1 has fewer users than beams, and BS 2 has none."""
    site = _random_site(seed, bs=3, users=30, antennas=4)
    users = site.user_channels.copy()
    users[0, :2], users[1, 2:], users[2] = 0, 0, 0
    return replace(site, user_channels=users)


def _require_levels(phases: Any, bits: int) -> None:
    _require(0 <= phases.min() <= phases.max() < 2**bits, f"a phase is not a {bits}-bit level")


def _require(holds: bool, fault: str) -> None:
    """Unlike `assert`, this survives `python -O`."""
    if not holds:
        raise AssertionError(fault)
