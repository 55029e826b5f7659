"""A yardstick, not a learner: a centralized search that knows every channel.

Its rate is attainable, not optimal. See docs/learners.md.
"""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Complex, Float

from jaxbeam.arguments import checked
from jaxbeam.codebook import Codebook
from jaxbeam.evaluation.metrics import Scorer
from jaxbeam.radio.phases import host_weights
from jaxbeam.search.codebook import Objective, improve
from jaxbeam.search.levels import nominal_table
from jaxbeam.sites.site import Site
from jaxbeam.sizes import check_settings

# The price and the rounds of annealing of each search. Which is best depends on the site.
_SEARCHES = ((1.0, 50), (2.0, 15), (2.0, 1), (1.0, 1))
_FINAL_ROUNDS = 25
_MEMORY = 0.7
_USERS = 1024  # of each BS
_RANK = 32  # of the interference at one BS
_improve = jax.jit(improve)


@checked
def known_channel_search(site: Site, beams: int = 16, bits: int = 3, seed: int = 0) -> Codebook:
    """Every BS's codebook, improved one BS at a time on the true channels."""
    check_settings(beams, bits, 1, seed, None)
    rng, scorer = np.random.default_rng(seed), Scorer(site, max_users=4 * _USERS)
    users, shares = _sample_users(site, rng)
    table = nominal_table(site.antennas, bits)

    def search(price: float, annealing: int) -> Iterator[np.ndarray]:
        phases = rng.integers(2**bits, size=(site.bs, beams, site.antennas), dtype=np.uint8)
        couplings = [_coupling(site, k, host_weights(phases, bits)) for k in range(site.bs)]
        for done in range(1, annealing + _FINAL_ROUNDS + 1):
            # Early on, each BS also nulls the others' earlier beams, at a low price. Answering the
            # latest beams alone would lock all of them into the first alignment that they meet.
            progress = min(done / annealing, 1)
            kept = _MEMORY * (progress < 1)
            for k in range(site.bs):
                latest = _coupling(site, k, host_weights(phases, bits))
                blend = np.hstack([kept**0.5 * couplings[k], (1 - kept) ** 0.5 * latest])
                couplings[k] = _compressed(blend)[:, : latest.shape[1]]
                terms = table, users[k, None], shares[k], couplings[k], np.float32(price * progress)
                key = rng.integers(2**32, size=2, dtype=np.uint32)
                phases[k] = _improve(key, Objective(*terms), phases[k])  # type: ignore[arg-type]
            if done > annealing and (done - annealing) % 5 == 0:
                yield phases.copy()

    def rate(phases: np.ndarray) -> float:
        return scorer.users(host_weights(phases, bits)).figures()["rate"]

    best = max((phases for settings in _SEARCHES for phases in search(*settings)), key=rate)
    return Codebook(best[None], bits, site.antenna_counts)


def _sample_users(
    site: Site, rng: np.random.Generator
) -> tuple[Complex[np.ndarray, "K V M"], Float[np.ndarray, "K V"]]:
    """Some of each BS's users in units of the noise, and their shares of its rate."""
    serving = site.serving_bs()
    served = [rng.permutation(np.flatnonzero(serving == k))[:_USERS] for k in range(site.bs)]
    users = np.zeros((site.bs, max(map(len, served)), site.antennas), np.complex64)
    shares = np.zeros(users.shape[:2], np.float32)
    for k, rows in enumerate(served):
        users[k, : len(rows)] = site.user_channels[k, rows] / np.sqrt(site.noise_power)
        shares[k, : len(rows)] = 1 / max(len(rows), 1)
    return users, shares


def _coupling(
    site: Site, k: int, beams: Complex[np.ndarray, "K N M"]
) -> Complex[np.ndarray, "M r"]:
    """Z such that ‖wᴴZ‖² is the mean of the interference that w hears at BS k and causes."""
    sent = beams.conj() if site.transmit_conjugate else beams
    heard = sent @ site.bs_channels[k].transpose(0, 2, 1)
    caused = beams.conj() @ site.bs_channels[:, k]
    rows = np.concatenate([heard, caused if site.transmit_conjugate else caused.conj()])
    rows = rows.reshape(-1, site.antennas) / np.sqrt(2 * beams.shape[1] * site.noise_power)
    return _compressed(rows.T)


def _compressed(factor: Complex[np.ndarray, "M k"]) -> Complex[np.ndarray, "M r"]:
    directions, strengths, _ = np.linalg.svd(factor, full_matrices=False)
    return (directions * strengths)[:, :_RANK].astype(np.complex64)
