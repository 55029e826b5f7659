"""The front for a radio that lets the learner choose every setting, and who transmits."""

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Complex, Float, Int, UInt8

from jaxbeam.learners.surrogate.bursts import (
    Activity,
    Bursts,
    Pauses,
    harmonic_sums,
    without_bursts,
)
from jaxbeam.learners.surrogate.interference import InterferenceModel
from jaxbeam.learners.surrogate.meter import filled_in, glitches, hides_signals, tamed, uncensored
from jaxbeam.learners.surrogate.probing import draw_senders, explore
from jaxbeam.learners.surrogate.roster import DIFFUSE, PRECISION, Roster
from jaxbeam.learners.surrogate.tuning import is_rough, tuning_for
from jaxbeam.learners.surrogate.watch import Watch
from jaxbeam.radio.phases import random_phases
from jaxbeam.readings import NOBODY, Schedule, Setup
from jaxbeam.search.algebra import power
from jaxbeam.search.codebook import Objective
from jaxbeam.search.levels import Settings, Table, weights_of
from jaxbeam.trees import take

_ROWS = 5  # readings on one setting
_SETTINGS = 128  # in a schedule, unless the codebook or the array is large, or a probe is small
_CALLED = 128  # users who may transmit in one schedule
_FEW = 0.02  # of the users
_FIRST_TURN = 0.75  # of its log, which a newly called user of a large, exact array fills
_SMALL_ARRAY = 16  # antennas
SILENT_SCHEDULES = 4  # the first, in which no user transmits
_BLIND_EVERY = 16  # exploring settings, of which one is random
_OWN_FLOOR = 0.3  # weight of a setting's own muted readings, against the model, in its floor
_MISFIT_OVER_NOISE = 8.0  # neighbours that learn cause up to about 5
_LEAST_MISFIT = 0.01  # a tenth of the power, squared; a finer meter shows errors of no account
_UNKNOWN_GAIN = 0.3  # over a user's strength: how much more than modelled any beam may get


def is_exact_and_large(setup: Setup) -> bool:
    return setup.exact and setup.antennas > _SMALL_ARRAY


class Scheduled(struct.PyTreeNode):
    """The users' models, and the readings under way. A schedule may be read several times."""

    roster: Roster
    settings: UInt8[Array, "S M"]
    senders: Int[Array, "S rows"]
    called: Int[Array, " B"]  # places on the roster that the senders were drawn from
    sums: Float[Array, "S rows"]
    counts: Float[Array, "S rows"]  # of readings that were not lost
    passes: Int[Array, ""]
    pauses: Pauses

    @classmethod
    def start(cls, key: Array, setup: Setup, roster: Roster) -> "Scheduled":
        # A schedule is at most ten probes a beam, so that the shortest budgets hold one.
        affordable = 10 * setup.beams * setup.readings_per_probe // _ROWS
        count = min(max(_SETTINGS, 4 * setup.beams, 4 * setup.antennas), affordable)
        return cls(
            roster=roster,
            settings=random_phases(key, (count, setup.antennas), setup.bits),
            senders=jnp.full((count, _ROWS), NOBODY, jnp.int32),
            called=_first_places(roster),
            sums=jnp.zeros((count, _ROWS)),
            counts=jnp.zeros((count, _ROWS)),
            passes=jnp.int32(0),
            pauses=Pauses.start(),
        )

    @property
    def schedule(self) -> Schedule:
        return Schedule(jnp.repeat(self.settings, _ROWS, axis=0), self.senders.ravel(), _ROWS)

    @property
    def muted(self) -> Float[Array, " S"]:
        """The mean power on each setting while nobody transmitted, or NaN."""
        silent = self.senders == NOBODY
        return jnp.sum(self.sums * silent, axis=1) / jnp.sum(self.counts * silent, axis=1)

    @property
    def audience(self) -> tuple[Complex[Array, "r V M"], Float[Array, " V"]]:
        """The users to serve, and their shares."""
        return jnp.moveaxis(self.roster.factors, -1, 0), self.roster.shares

    @property
    def misses_newcomers(self) -> Bool[Array, ""]:
        """Whether more than a few users have had no reading, and are not asked for one."""
        roster, present = self.roster, self.roster.users != NOBODY
        unmet = (present & (roster.counts == 0)).at[roster.places(self.senders.ravel())]
        return unmet.set(False, mode="drop").sum() > _FEW * present.sum()

    def read(
        self,
        powers: Float[Array, " R"],
        interference: InterferenceModel,
        activity: Activity,
        setup: Setup,
    ) -> "Scheduled":
        powers, silent = powers.reshape(self.sums.shape), self.senders == NOBODY
        heard, pauses = interference.heard(self.settings), self.pauses
        expected = interference.floor + heard
        if not setup.exact:
            pauses = pauses.counted(jnp.where(silent, powers, jnp.nan), heard)
            # Now, since in a mean of many passes a glitch would no longer be rare.
            in_burst = interference.floor + heard / activity
            wild = glitches(powers, in_burst, self._likely_gains(interference), self.senders)
            spoiled = self._bursts(interference, activity).spoil(powers) & ~silent
            powers = jnp.where(wild | spoiled, jnp.nan, powers)
        held = tamed(jnp.where(silent, powers, jnp.nan), expected[:, None], setup, activity)
        powers = jnp.where(silent, held, powers)
        if hides_signals(setup):
            powers = filled_in(powers, self._heard(interference), setup)
        kept = jnp.isfinite(powers)
        sums = self.sums + jnp.where(kept, powers, 0)
        if not setup.exact:
            robust = kept & ~silent & (activity < 1)
            sums = jnp.where(robust, harmonic_sums(self.sums, self.counts, powers), sums)
        counts, passes = self.counts + kept, self.passes + 1
        return self.replace(sums=sums, counts=counts, passes=passes, pauses=pauses)

    def sifted(self, interference: InterferenceModel, activity: Activity) -> Bool[Array, "S rows"]:
        """The rows that are nearly rid of bursts, by dropping them or by a harmonic mean."""
        return self._bursts(interference, activity).stand_out | ((self.counts > 1) & (activity < 1))

    def contradicts(self, expected: Float[Array, " S"], setup: Setup) -> Bool[Array, ""]:
        """Whether the two muted rows of each setting agree far better than the model does."""
        rows = self.sums[:, :2] / self.counts[:, :2] + 1 - setup.noise_floor
        first, second = uncensored(rows.T, expected, setup) / expected
        misfit = jnp.nanmean(((first + second) / 2 - 1) ** 2)
        return misfit > _MISFIT_OVER_NOISE * jnp.nanmean((first - second) ** 2) / 4 + _LEAST_MISFIT

    def with_roster(self, roster: Roster) -> "Scheduled":
        """Whoever is no longer on it is struck from the schedule."""
        stays = roster.places(self.senders.ravel()).reshape(self.senders.shape) < len(roster.users)
        kept = stays | (self.senders == NOBODY)
        uncalled = take(self.roster, self.called).places(roster.users) == len(self.called)
        return self.replace(
            roster=roster,
            senders=jnp.where(stays, self.senders, NOBODY),
            called=jnp.argsort(uncalled)[_first_places(roster)].astype(jnp.int32),
            sums=self.sums * kept,
            counts=self.counts * kept,
        )

    def logged(
        self,
        interference: InterferenceModel,
        watch: Watch,
        sifted: Bool[Array, "S rows"],
        setup: Setup,
    ) -> tuple["Scheduled", Watch]:
        """Log the users' readings. If they are not where they were, start them afresh."""
        table = interference.shifters.table
        floors, doubts = masks_of(interference, self.settings, self.muted, setup)
        masks = without_bursts(sifted, floors[:, None], doubts[:, None], interference.floor)
        floors, doubts = map(jnp.ravel, masks)
        senders, phases = self.senders.ravel(), jnp.repeat(self.settings, _ROWS, axis=0)
        powers = jnp.ravel(self.sums / self.counts + 1 - setup.noise_floor)

        places, predicted = self._predicted(table)
        known = (senders != NOBODY) & (self.roster.counts[places] > 4 * setup.antennas)
        gains = jnp.where(known & (powers < setup.ceiling), powers - floors, jnp.nan)
        watch = watch.update(predicted, gains, floors + doubts)
        roster = self.roster.replace(counts=jnp.where(watch.alarmed, 0, self.roster.counts))
        return self.replace(roster=roster.add(senders, phases, powers, floors, doubts)), watch

    def refit(self, key: Array, table: Table, setup: Setup) -> "Scheduled":
        return self.replace(roster=self.roster.refit(key, self.called, table, setup))

    def explore(
        self, key: Array, spread: float, objective: Objective, setup: Setup
    ) -> tuple["Scheduled", UInt8[Array, "E M"]]:
        """Call the users who most need readings, and aim new settings at them."""
        call_key, aim_key = jax.random.split(key)
        roster, count = self.roster, len(self.settings) - setup.beams
        able = roster.users != NOBODY
        # Beyond a full log, turns are random, or a newcomer would have to catch up with all.
        filled = jnp.minimum(roster.counts / roster.powers.shape[1], 1)
        # A large array's exact readings go further on a few well-known users than on many
        # half-known ones. With noise, or a small array, it is the other way round.
        begun = (filled > 0) & (filled < _FIRST_TURN) & is_exact_and_large(setup)
        need = jax.random.uniform(call_key, able.shape) + 8 * (begun - filled)
        called = jax.lax.top_k(jnp.where(able, need, -jnp.inf), len(self.called))[1]
        aimed = called[jnp.arange(count) % jnp.clip(able.sum(), 1, len(called))]
        tuning = tuning_for(setup)
        if hides_signals(setup):  # a null that is deeper than the meter's floor teaches nothing
            objective = objective.replace(interference=objective.interference / setup.floor**0.5)
        if objective.activity is not None:  # users are heard in the pauses, on any setting
            tuning = tuning._replace(caution=tuning.caution * objective.activity)
        exploring = explore(aim_key, roster.factors[aimed], 1, spread, objective, tuning)[:, 0]
        if is_rough(setup):
            # From within its nulls, a source's strength is not seen, and its model would drift up.
            blind = random_phases(jax.random.fold_in(key, 9), exploring.shape, setup.bits)
            exploring = exploring.at[::_BLIND_EVERY].set(blind[::_BLIND_EVERY])
        return self.replace(called=called), exploring

    def planned(
        self,
        key: Array,
        settings: UInt8[Array, "S M"],
        interference: InterferenceModel,
        age: Array,
        setup: Setup,
    ) -> "Scheduled":
        """The next schedule: on each setting, muted readings and then users who were called."""
        called, muted = take(self.roster, self.called), _muted_rows(setup)
        beams = weights_of(interference.shifters.table, settings)
        gains = jax.vmap(power, (None, 0), 1)(beams, called.factors)
        gains += _UNKNOWN_GAIN * (called.strengths + 0.3)
        masks = interference.floor + (1 + _doubt(interference, setup)) * interference.heard(
            settings
        )
        able = called.users != NOBODY
        drawn = draw_senders(key, gains, masks, able, _ROWS - muted)
        senders = jnp.where(age + 1 >= SILENT_SCHEDULES, called.users[drawn], NOBODY)
        if is_rough(setup):  # once the users are well known, the interference needs a row more
            spare = np.add.outer(*map(np.arange, drawn.shape)) % drawn.shape[1] == 0
            senders = jnp.where(spare & self.roster.well_known, NOBODY, senders)
        return self.replace(
            settings=settings,
            senders=jnp.pad(senders, [(0, 0), (muted, 0)], constant_values=NOBODY),
            sums=jnp.zeros_like(self.sums),
            counts=jnp.zeros_like(self.counts),
            passes=jnp.int32(0),
        )

    def _bursts(self, interference: InterferenceModel, activity: Activity) -> Bursts:
        places, gains = self._predicted(interference.shifters.table)
        shape, heard = self.senders.shape, interference.heard(self.settings)
        strengths = self.roster.strengths[places.reshape(shape)]
        return Bursts.expected(gains.reshape(shape), strengths, heard, activity)

    def _predicted(self, table: Table) -> tuple[Int[Array, " R"], Float[Array, " R"]]:
        """Each reading's sender's place on the roster, and its modelled gain."""
        places = self.roster.places(self.senders.ravel())
        beams = weights_of(table, jnp.repeat(self.settings, _ROWS, axis=0))
        return places, jax.vmap(power)(beams, self.roster.factors[places])

    def _heard(self, interference: InterferenceModel) -> Float[Array, "S rows"]:
        """The modelled power of each reading, without the noise."""
        places, gains = self._predicted(interference.shifters.table)
        gains += DIFFUSE * self.roster.strengths[places]
        gains = jnp.where(self.senders == NOBODY, 0, gains.reshape(self.senders.shape))
        return interference.heard(self.settings)[:, None] + gains

    def _likely_gains(self, interference: InterferenceModel) -> Float[Array, "S rows"]:
        """A user's modelled gain and its strength, or no limit while little is known of it."""
        places, gains = self._predicted(interference.shifters.table)
        known = self.roster.counts[places] > 2 * self.settings.shape[1]
        gains = jnp.where(known, gains + self.roster.strengths[places], jnp.inf)
        return jnp.where(self.senders == NOBODY, 0, gains.reshape(self.senders.shape))


def masks_of(
    interference: InterferenceModel, settings: Settings, muted: Float[Array, " S"], setup: Setup
) -> tuple[Float[Array, " S"], Float[Array, " S"]]:
    """The floor under a user's reading on each setting, and the doubt that it casts."""
    floor, heard = interference.floor, interference.heard(settings)
    excess = jnp.nan_to_num(muted - floor - heard)
    floors = floor + heard + (1 if setup.exact else _OWN_FLOOR) * excess
    return floors, _doubt(interference, setup) * (heard + jnp.maximum(excess, 0) / 2)


def _first_places(roster: Roster) -> Int[Array, " B"]:
    return jnp.arange(min(_CALLED, len(roster.users)), dtype=jnp.int32)


def _muted_rows(setup: Setup) -> int:
    return 1 if setup.exact else 2


def _doubt(interference: InterferenceModel, setup: Setup) -> Float[Array, ""] | float:
    """How much less certain the interference in a reading is than the same power of signal."""
    if setup.exact:
        return 0.0
    return jnp.maximum(jnp.sqrt(PRECISION * _muted_rows(setup) * interference.scatter) - 1, 0)
