"""Scores codebooks on a site as an air shows it, in float64 on the host. See docs/method.md."""

import copy
import logging
from collections.abc import Iterable, Sequence

import jax
import numpy as np
from jaxtyping import Complex, Float, Int

from jaxbeam.air.band import Band
from jaxbeam.air.settings import IDEAL_AIR, Air
from jaxbeam.air.shifters import Shifters, with_errors
from jaxbeam.arguments import checked, wrong_kind
from jaxbeam.codebook import Codebook, check_arrays
from jaxbeam.cores import map_on_cores
from jaxbeam.errors import InputError
from jaxbeam.evaluation.averages import MAX_COMBINATIONS, combinations, mean_rates
from jaxbeam.evaluation.figures import Scores, Spread, UserMetrics, decibels
from jaxbeam.evaluation.served import served_by_bs
from jaxbeam.sites.site import Site, antennas_of, each_site
from jaxbeam.trees import take

_NO_INTERFERENCE = 1e-100
_log = logging.getLogger("jaxbeam")


class Scorer:
    """Scores many codebooks on one site. `max_users` thins each BS's users, for quick curves."""

    def __init__(self, site: Site, max_users: int | None = None, air: Air = IDEAL_AIR) -> None:
        self.site, self._traffic, self._activity = site, air.traffic, air.activity
        self._shifters: Shifters | None = None
        band = Band(site, air)
        self._links, self._served = band.links(), served_by_bs(band, max_users)

    def on(self, shifters: Shifters) -> "Scorer":
        """The same, with one seed's true phase levels in place of the nominal ones."""
        scorer = copy.copy(self)
        scorer._shifters = shifters
        return scorer

    def receiving(self, beams: Complex[np.ndarray, "K N M"]) -> Complex[np.ndarray, "K N M"]:
        """The weights with which the BSs really listen on these beams."""
        return beams if self._shifters is None else with_errors(self._shifters.receiving, beams)

    def users(
        self,
        beams: Complex[np.ndarray, "K N M"],
        transmitted: Complex[np.ndarray, "K T M"] | None = None,
    ) -> UserMetrics:
        """Each user's figures. Neighbours send on `beams` unless `transmitted` is given."""
        sent = heard_on = beams if transmitted is None else transmitted
        beams, heard_on = self.receiving(beams), self.receiving(heard_on)
        if self._shifters is not None:
            sent = with_errors(self._shifters.sending, sent)
        sent = sent.conj() if self.site.transmit_conjugate else sent
        chosen = {k: served.strongest(beams[k]) for k, served in self._served.items()}
        usage = np.full(sent.shape[:2], 1 / sent.shape[1])
        for k, served in self._served.items() if self._traffic else ():
            taken = (chosen[k] if transmitted is None else served.strongest(heard_on[k]))[0]
            usage[k] = np.bincount(taken, minlength=sent.shape[1]) / len(taken)
        columns = (self._columns(k, beams[k], sent, usage, *chosen[k]) for k in self._served)
        return UserMetrics(*map(np.concatenate, zip(*columns, strict=True)))

    def score(
        self,
        weights: Complex[np.ndarray, "seeds K N M"],
        transmitted: Complex[np.ndarray, "K T M"] | None = None,
    ) -> Scores:
        scores = Scores([], [], Spread([]))
        for beams in weights:
            users = self.users(beams, transmitted)
            scores.per_seed.append(users.figures())
            scores.fairness.per_seed.append(users.fairness())
            scores.per_bs.append(
                [users.figures(k) if k in self._served else None for k in range(self.site.bs)]
            )
        return scores

    def _columns(
        self,
        k: int,
        beams: Complex[np.ndarray, "N M"],
        sent: Complex[np.ndarray, "K T M"],
        usage: Float[np.ndarray, "K T"],
        taken: Int[np.ndarray, " V"],
        signals: Float[np.ndarray, "V S"],
    ) -> tuple[np.ndarray, ...]:
        """BS k's part of each field of UserMetrics."""
        others, (users, _, equal_gain, bound) = np.arange(len(sent)) != k, self._served[k]
        couplings = beams.conj() @ self._links[k, others] @ sent[others, None].mT
        leaks, usage = np.abs(couplings).swapaxes(1, 2) ** 2, usage[others]
        over_band = leaks.mean(axis=2)
        interference = self._activity * np.einsum("jnt,jt->n", over_band, usage)
        picks, chances = combinations(usage)
        totals = np.zeros((len(beams), len(picks)))
        for leak, pick in zip(over_band, picks.T, strict=True):
            totals += leak.take(pick, axis=1)
        if self._activity < 1:  # silence is one more beam
            leaks = np.pad(leaks, [(0, 0)] * 3 + [(0, 1)])
            usage = np.pad(
                self._activity * usage, [(0, 0), (0, 1)], constant_values=1 - self._activity
            )
        elif signals.shape[1] == 1 and sent.shape[1] ** len(leaks) > MAX_COMBINATIONS:
            # A narrowband rate is defined on the same combinations as the SIRs.
            leaks, usage = totals[None, :, None], chances[None]
        signal, floors = signals.mean(axis=1), np.maximum(totals, _NO_INTERFERENCE)
        return (
            users,
            np.full(len(users), k),
            taken,
            mean_rates(signals, taken, leaks, usage),
            bound,
            decibels(signal * (1 / floors @ chances)[taken]),
            decibels(signal / floors.max(axis=1)[taken]),
            signal / equal_gain,
            decibels(interference)[taken],
            decibels(signal / (1 + interference[taken])),
        )


def scorers_for(
    sites: Sequence[Site],
    seeds: int,
    air: Air,
    shifters: Shifters | None,
    max_users: int | None = None,
) -> list[Scorer]:
    """One a seed, from one site or one a seed. Seeds that differ in nothing share theirs."""
    scorers = [Scorer(site, max_users, air) for site in sites] * (seeds // len(sites))
    if shifters is None:
        return scorers
    tables = jax.tree.map(lambda t: np.broadcast_to(t, (seeds, *t.shape[1:])), shifters.on_host())
    return [scorer.on(take(tables, row)) for row, scorer in enumerate(scorers)]


def score_seeds(
    scorers: Sequence[Scorer],
    weights: Complex[np.ndarray, "seeds K N M"],
    transmitted: Complex[np.ndarray, "K T M"] | None = None,
) -> Scores:
    """Each seed's codebooks with its own scorer, or one set of codebooks with all of them."""
    return score_each(scorers, [weights], transmitted)[0]


def score_each(
    scorers: Sequence[Scorer],
    codebooks: Iterable[Complex[np.ndarray, "_ K _ M"]],
    transmitted: Complex[np.ndarray, "K T M"] | None = None,
) -> list[Scores]:
    """`score_seeds` of several codebooks, all side by side."""
    seeds = len(scorers)
    rows = [
        (scorer, beams[None], transmitted)
        for weights in codebooks
        for scorer, beams in zip(
            scorers, np.broadcast_to(weights, (seeds, *weights.shape[1:])), strict=True
        )
    ]
    scores = map_on_cores(Scorer.score, rows)
    return [Scores.joined(scores[first : first + seeds]) for first in range(0, len(rows), seeds)]


@checked
def evaluate(
    site: Site | Sequence[Site],
    codebook: Codebook | Complex[np.ndarray, "... N M"],
    air: Air | None = None,
    shifters: Shifters | None = None,
) -> Scores:
    """Score a codebook, or complex weights of shape [N, M], [K, N, M] or [seeds, K, N, M].

    Give one site for all seeds, or one for each.
    """
    sites, air = each_site(site), air or IDEAL_AIR
    air.validate()
    weights = weights_for(sites[0], codebook)
    if (worst := np.abs(_own_norms(sites[0], weights) / _scales(sites[0]) - 1).max()) > 0.01:
        _log.warning(
            "These weights are scored as they are, though their norms are up to %.2g from 1. "
            "A beam of phases θ is exp(jθ) / √M.",
            worst,
        )
    seeds = {"the codebook": len(weights), "the sites": len(sites)}
    if shifters is not None:
        seeds["the shifters"], *sizes, _ = np.shape(shifters.on_host().receiving)
        if sizes != [sites[0].bs, sites[0].antennas]:
            raise InputError(f"the shifters are for [BSs, antennas] = {sizes}, unlike the site")
    elif air.shifters:
        raise InputError("air.shifters needs the true levels: pass shifters=result.shifters")
    if len(set(seeds.values()) - {1}) > 1:
        counts = ", ".join(f"{count} for {name}" for name, count in seeds.items())
        raise InputError(f"the numbers of seeds must agree, or be 1: {counts}")
    return score_seeds(scorers_for(sites, max(seeds.values()), air, shifters), weights)


def weights_for(
    site: Site, codebook: Codebook | Complex[np.ndarray, "... N M"]
) -> Complex[np.ndarray, "seeds K N M"]:
    """Weights with all four axes. A single BS's codebook is used at every BS."""
    weights = codebook.weights if isinstance(codebook, Codebook) else np.asarray(codebook)
    if not 2 <= weights.ndim <= 4 or weights.dtype.kind not in "fc":
        raise wrong_kind("codebook", codebook, "a Codebook or complex weights", "Codebook")
    weights = weights.astype(complex)[(None,) * (4 - weights.ndim)]
    seeds, bs, beams, antennas = weights.shape
    if antennas != site.antennas or bs not in (1, site.bs):
        raise InputError(
            f"the codebook is for bs={bs} and antennas={antennas}, "
            f"but the site has bs={site.bs} and antennas={site.antennas}"
        )
    if isinstance(codebook, Codebook):
        check_arrays("the codebook", codebook, antennas_of(site))
    weights = np.broadcast_to(weights, (seeds, site.bs, beams, antennas))
    if site.antenna_counts is None:
        return weights
    # A smaller array's true weights have unit norm, and its padded channels hold a scale already.
    scales = _scales(site)
    true = np.abs(_own_norms(site, weights) - 1) < np.minimum(0.05, (1 - scales) / 2)
    return weights * np.where(true, scales, 1)[..., None]


def _own_norms(
    site: Site, weights: Complex[np.ndarray, "seeds K N M"]
) -> Float[np.ndarray, "seeds K N"]:
    counts = np.reshape(antennas_of(site), (-1, 1, 1))
    return np.linalg.norm(weights * (np.arange(site.antennas) < counts), axis=-1)


def _scales(site: Site) -> Float[np.ndarray, "_ 1"]:
    """The norm of weights of modulus 1/√M on each BS's own antennas."""
    return np.sqrt(np.reshape(antennas_of(site), (-1, 1)) / site.antennas)
