"""Rate, SIR and gain of codebooks on a site, in float64 on the host. See docs/method.md."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxbeam.codebook import Codebook
from jaxbeam.errors import InputError
from jaxbeam.sites.site import Site

FIGURES = (
    "rate",
    "rate_upper_bound",
    "sir_avg_median_db",
    "sir_min_median_db",
    "share_above_80db",
    "gain_vs_egc_db",
)
SIR_CAP_DB = 200.0
MAX_COMBINATIONS = 4096  # of the neighbours' beams; beyond it they are sampled
_NO_INTERFERENCE = 1e-100
_ENTRIES_PER_BLOCK = 2**18
_RATE_GRID_STEP = 0.01  # in ln(signal); interpolation then errs by under 5e-6 bit/s/Hz

Figures = dict[str, float]


@dataclass(frozen=True)
class UserMetrics:
    """One row for each user that some BS serves, grouped by BS."""

    user: Int[np.ndarray, " V"]  # index into the site's users
    bs: Int[np.ndarray, " V"]
    beam: Int[np.ndarray, " V"]
    rate: Float[np.ndarray, " V"]
    rate_upper_bound: Float[np.ndarray, " V"]
    sir_avg_db: Float[np.ndarray, " V"]
    sir_min_db: Float[np.ndarray, " V"]
    gain_vs_egc: Float[np.ndarray, " V"]  # linear

    def figures(self, bs: int | None = None) -> Figures:
        """The six figures over one BS's users or, by default, all. Rates weigh BSs equally."""
        rows = slice(None) if bs is None else self.bs == bs
        groups = [self.bs == k for k in (np.unique(self.bs) if bs is None else [bs])]
        values = (
            np.mean([self.rate[group].mean() for group in groups]),
            np.mean([self.rate_upper_bound[group].mean() for group in groups]),
            np.median(self.sir_avg_db[rows]),
            np.median(self.sir_min_db[rows]),
            np.mean(self.sir_avg_db[rows] > 80),
            decibels(self.gain_vs_egc[rows].mean()),
        )
        return {name: float(value) for name, value in zip(FIGURES, values, strict=True)}


@dataclass(frozen=True)
class Scores:
    """The six figures for each seed, and for each BS of each seed (None if it has no users)."""

    per_seed: list[Figures]
    per_bs: list[list[Figures | None]]

    @property
    def mean(self) -> Figures:
        return {name: float(np.mean([seed[name] for seed in self.per_seed])) for name in FIGURES}

    @property
    def std(self) -> Figures:
        """The spread over seeds: their population standard deviation."""
        return {name: float(np.std([seed[name] for seed in self.per_seed])) for name in FIGURES}


class Scorer:
    """Scores many codebooks on one site. `max_users` thins each BS's users, for quick curves."""

    def __init__(self, site: Site, max_users: int | None = None) -> None:
        self.site = site
        serving, rng = site.serving_bs(), np.random.default_rng(0)
        self._served = {}
        for k in np.unique(serving[serving >= 0]):
            users = np.flatnonzero(serving == k)
            if max_users is not None and len(users) > max_users:
                users = np.sort(rng.choice(users, max_users, replace=False))
            channels = site.user_channels[k, users].astype(complex)
            equal_gain = np.abs(channels).sum(axis=1) ** 2 / site.antennas
            self._served[int(k)] = (users, channels, equal_gain)

    def users(
        self,
        beams: Complex[np.ndarray, "K N M"],
        transmitted: Complex[np.ndarray, "K T M"] | None = None,
    ) -> UserMetrics:
        """Each user's figures. Neighbours send on `beams` unless `transmitted` is given."""
        sent = beams if transmitted is None else transmitted
        sent = sent.conj() if self.site.transmit_conjugate else sent
        noise, columns = self.site.noise_power, []
        for k, (users, channels, equal_gain) in self._served.items():
            power = np.abs(channels @ beams[k].conj().T) ** 2
            beam, signal = power.argmax(axis=1), power.max(axis=1)
            leaks = _interference(self.site.bs_channels[k], k, beams[k], sent)
            rate = np.empty(len(users))
            for n in np.unique(beam):
                rate[beam == n] = _mean_rate(signal[beam == n], leaks[n] + noise)
            columns.append(
                (
                    users,
                    np.full(len(users), k),
                    beam,
                    rate,
                    np.log2(1 + equal_gain / noise),
                    decibels(signal * (1 / leaks).mean(axis=1)[beam]),
                    decibels(signal / leaks.max(axis=1)[beam]),
                    signal / equal_gain,
                )
            )
        return UserMetrics(*map(np.concatenate, zip(*columns, strict=True)))

    def score(
        self,
        weights: Complex[np.ndarray, "seeds K N M"],
        transmitted: Complex[np.ndarray, "K T M"] | None = None,
    ) -> Scores:
        scores = Scores([], [])
        for beams in weights:
            users = self.users(beams, transmitted)
            scores.per_seed.append(users.figures())
            scores.per_bs.append(
                [users.figures(k) if k in self._served else None for k in range(self.site.bs)]
            )
        return scores


def evaluate(site: Site, codebook: Codebook | Complex[np.ndarray, "... N M"]) -> Scores:
    """Score a codebook, or complex weights of shape [N, M], [K, N, M] or [seeds, K, N, M]."""
    return Scorer(site).score(weights_for(site, codebook))


def weights_for(
    site: Site, codebook: Codebook | Complex[np.ndarray, "... N M"]
) -> Complex[np.ndarray, "seeds K N M"]:
    """Weights with all four axes. A single BS's codebook is used at every BS."""
    weights = codebook.weights if isinstance(codebook, Codebook) else np.asarray(codebook)
    if not 2 <= weights.ndim <= 4 or weights.dtype.kind not in "fc":
        raise InputError(f"expected a Codebook or complex weights, not shape {weights.shape}")
    weights = weights.astype(complex)[(None,) * (4 - weights.ndim)]
    seeds, bs, beams, antennas = weights.shape
    if antennas != site.antennas or bs not in (1, site.bs):
        raise InputError(
            f"the codebook is for bs={bs} and antennas={antennas}, "
            f"but the site has bs={site.bs} and antennas={site.antennas}"
        )
    return np.broadcast_to(weights, (seeds, site.bs, beams, antennas))


def decibels(ratio: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """10 log10, limited to ±200 dB."""
    limit = 10 ** (SIR_CAP_DB / 10)
    return 10 * np.log10(np.clip(ratio, 1 / limit, limit))


def _interference(
    links: Complex[np.ndarray, "K M M"],
    k: int,
    own: Complex[np.ndarray, "N M"],
    sent: Complex[np.ndarray, "K T M"],
) -> Float[np.ndarray, "N combinations"]:
    """Power in each of BS k's beams, for each combination of its neighbours' beams."""
    neighbours, size = [q for q in range(len(sent)) if q != k], sent.shape[1]
    if size ** len(neighbours) <= MAX_COMBINATIONS:
        picks = np.array(list(product(range(size), repeat=len(neighbours))), int)
    else:
        picks = np.random.default_rng(0).integers(size, size=(MAX_COMBINATIONS, len(neighbours)))
    leaks = np.zeros((len(own), len(picks)))
    for q, pick in zip(neighbours, picks.T, strict=True):
        leaks += (np.abs(own.conj() @ links[q].astype(complex) @ sent[q].T) ** 2)[:, pick]
    return np.maximum(leaks, _NO_INTERFERENCE)


def _mean_rate(
    signal: Float[np.ndarray, " V"], floors: Float[np.ndarray, " combinations"]
) -> Float[np.ndarray, " V"]:
    """The mean of log2(1 + signal / floor) over floors, for each signal."""

    def exactly(values: np.ndarray) -> np.ndarray:
        blocks = np.array_split(values, 1 + len(values) * len(floors) // _ENTRIES_PER_BLOCK)
        return np.concatenate([np.log2(1 + b[:, None] / floors).mean(axis=1) for b in blocks])

    # The rate is smooth in ln(signal), so many users can share a grid of far fewer points.
    level = np.log(np.maximum(signal, 1e-300))
    points = 2 + int(np.ptp(level) / _RATE_GRID_STEP)
    if points >= len(signal):
        return exactly(signal)
    grid = np.linspace(level.min(), level.max(), points)
    return np.interp(level, grid, exactly(np.exp(grid)))
