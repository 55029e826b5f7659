"""The front for a radio that sweeps its users, and itself picks who transmits in a cluster."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Complex, Float, UInt8

from jaxbeam.learners.surrogate.groups import Groups
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.learners.surrogate.probing import explore, most_promising
from jaxbeam.learners.surrogate.roster import Roster
from jaxbeam.learners.surrogate.signal import SignalModel
from jaxbeam.learners.surrogate.users import UserSample
from jaxbeam.learners.surrogate.watch import Watch
from jaxbeam.radio.phases import random_phases
from jaxbeam.readings import Readings, Setup, Survey
from jaxbeam.search.algebra import gaussian, power
from jaxbeam.search.codebook import Objective
from jaxbeam.search.levels import Table, weights_of
from jaxbeam.trees import take

_EXPLORING, _CHECKING = 6, 4  # probes a beam in one step
PROBES = _EXPLORING + _CHECKING
_MAX_SENSING_BEAMS = 128  # used of a larger sweep


class Surveyed(struct.PyTreeNode):
    """A user is seldom heard twice, so readings are pooled in groups, which guide the sweep."""

    sensing_phases: UInt8[Array, "B M"]
    signal: SignalModel
    users: UserSample
    probes: UInt8[Array, "N A M"]

    @classmethod
    def start(cls, key: Array, setup: Setup, survey: Survey, users: int) -> "Surveyed":
        """What is kept of a sweep: its beams, its users' groups, and some of the users."""
        signal_key, user_key, phase_key = jax.random.split(key, 3)
        each, rank = _model_size(setup)
        gains = jnp.maximum(survey.powers[:, :_MAX_SENSING_BEAMS] - setup.noise_floor, 0)
        groups = Groups.split(gains, survey.labels, (setup.beams, each))
        factors = gaussian(signal_key, (setup.beams, each, setup.antennas, rank))
        drawn = -(-users // groups.sizes.size)
        return cls(
            survey.sensing_phases[:_MAX_SENSING_BEAMS],
            SignalModel.start(factors, groups, PROBES),
            UserSample.draw(user_key, gains, groups, drawn, setup.antennas),
            random_phases(phase_key, (setup.beams, PROBES, setup.antennas), setup.bits),
        )

    def following(self, old: "Surveyed | Roster", table: Table) -> "Surveyed":
        """This sweep's groups, with the earlier models that fit them best."""
        if isinstance(old, Surveyed):
            signal, probes, factors = old.signal, old.probes, jnp.concatenate(old.signal.factors)
        else:
            signal, probes, rank = self.signal, self.probes, self.signal.factors.shape[-1]
            factors = jnp.pad(old.factors, [(0, 0), (0, 0), (0, rank)])[..., :rank]
        sensing = weights_of(table, self.sensing_phases)
        signal = signal.regrouped(factors, sensing, self.signal.groups, table)
        return self.replace(signal=signal, probes=probes)

    def filled(self, roster: Roster) -> Roster:
        """`roster` with each swept user as the sampled one of its group that is most like it.

        That is the user itself if it was sampled.
        """
        groups, sample = self.signal.groups, self.users
        group = groups.labels.at[roster.users].get(mode="fill", fill_value=groups.sizes.size)
        swept = (roster.users >= 0) & (group < groups.sizes.size)
        gaps = jnp.abs(sample.strengths[group] ** 2 - groups.strengths[roster.users, None])
        twins = take(sample, (group, gaps.argmin(axis=1)))
        gains = (twins.amplitudes * twins.strengths[:, None]) ** 2
        factors = roster.factors.at[..., 0].add(swept[:, None] * twins.channels)
        return roster.replace(factors=factors).add(
            jnp.repeat(jnp.where(swept, roster.users, -1), gains.shape[1]),
            jnp.tile(self.sensing_phases, (len(gains), 1)),
            1 + gains.ravel(),
            jnp.ones(gains.size),
            jnp.zeros(gains.size),
        )

    @property
    def audience(self) -> tuple[Complex[Array, "1 V M"], Float[Array, " V"]]:
        """The users to serve, and their shares."""
        return jnp.concatenate(self.users.channels)[None], self.users.shares.ravel()

    def learn(
        self,
        key: Array,
        phases: UInt8[Array, "N A M"],
        readings: Readings,
        interference: InterferenceModel,
        watch: Watch,
        setup: Setup,
    ) -> tuple["Surveyed", Watch]:
        signal_key, user_key = jax.random.split(key)
        table = interference.shifters.table
        sensing = weights_of(table, self.sensing_phases)
        # A sampled gain is a difference of two means, as uncertain as the interference is high.
        heard = jnp.fmax(interference.heard(phases), readings.interference)
        doubts = 0.5 + (0 if setup.exact else 2) * heard
        predicted = jax.vmap(power)(weights_of(table, phases), self.signal.clusters)
        if _knows_users(setup):
            evidence = self.signal.groups.attribute(readings, doubts)
        else:
            evidence = readings.gain[:, None], doubts[:, None], jnp.ones_like(doubts)[:, None]
        signal = self.signal.learn(signal_key, sensing, phases, *evidence, table)
        users = jax.vmap(UserSample.refine, (0, None, None, 0))(
            self.users, user_key, sensing, jnp.concatenate(signal.factors)
        )
        watch = watch.update(predicted, readings.gain, doubts)
        return self.replace(signal=signal, users=users), watch

    def explore(
        self, key: Array, spread: float, objective: Objective
    ) -> tuple[UInt8[Array, "N E M"], UInt8[Array, "N M"]]:
        """New settings for each cluster, and the best of each."""
        clusters = self.signal.clusters
        exploring = explore(key, clusters, _EXPLORING, spread, objective)
        return exploring, most_promising(exploring, clusters, 1, objective)[:, 0]

    def planned(
        self, exploring: UInt8[Array, "N E M"], met: UInt8[Array, "C M"], objective: Objective
    ) -> "Surveyed":
        """An error that the search exploits is measured next."""
        checking = most_promising(met[None], self.signal.clusters, _CHECKING, objective)
        return self.replace(probes=jnp.concatenate([exploring, checking], axis=1))


def _knows_users(setup: Setup) -> bool:
    return not (setup.exact or setup.anonymous)


def _model_size(setup: Setup) -> tuple[int, int]:
    """The groups in a cluster, and the rank of each. A cluster spans about M / N beamwidths."""
    widths = -(-setup.antennas // setup.beams)
    if not _knows_users(setup):
        return 1, min(4 * widths, 16, setup.antennas)
    return min(2 * widths, 16), min(2 if widths <= 2 else 1, setup.antennas)
