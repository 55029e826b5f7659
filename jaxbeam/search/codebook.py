"""Improve one BS's codebook for its users' rate, less a price on the interference it causes."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Complex, Float, UInt8

from jaxbeam.radio.arrays import squared
from jaxbeam.radio.phases import quantize, random_phases
from jaxbeam.search.algebra import inverse_root, power, project, times, total, unit
from jaxbeam.search.levels import Table, bits_of, weights_of
from jaxbeam.search.moves import draw_moves, move

_MAX_CAUTION = 1e3  # of a walker that wins no users
_LONG_WALK = 10  # moves


class Objective(struct.PyTreeNode):
    """Σ_u share_u ln(1 + s_u / (1 + I_b(u))) − price · Σ_n use_n ln(1 + C_n + spill).

    Powers are in units of the noise. User u takes the beam b(u) with the largest s_u = ‖wᴴF_u‖²,
    and I_n = ‖w_nᴴZ‖². C_n is the same of the weights that beam n is sent with. A beam's use is its
    users' share for the part `traffic` of the time, and 1 / N for the rest. I is there for
    the part `activity` of the time, and the rate is the mean of those with and without it.
    """

    table: Table
    users: Complex[Array, "k V M"]  # the columns of each F
    shares: Float[Array, " V"]
    interference: Complex[Array, "M r"]  # Z
    price: Float[Array, ""]
    traffic: Float[Array, ""] | float = 0.0
    spill: Float[Array, ""] | float = 0.0  # interference that a beam causes however deep its nulls
    sending: Table | None = None  # the mean weights when sending, if they are not `table`
    activity: Float[Array, ""] | float | None = None  # None saves the work if it is surely 1

    def in_bursts(self, activity: Float[Array, ""] | float) -> "Objective":
        """With the same mean interference, which comes in that part of the time."""
        return self.replace(
            interference=self.interference / activity**0.5,
            spill=self.spill / activity,
            price=self.price * activity,
            activity=activity,
        )

    def received(self, beams: Complex[Array, "C M"]) -> Complex[Array, "C k V"]:
        columns = self.users.reshape(-1, beams.shape[1]).T
        return project(beams, columns).reshape(len(beams), *self.users.shape[:2])

    def signal(self, beams: Complex[Array, "C M"]) -> Float[Array, "C V"]:
        return total(squared(self.received(beams)), axis=1)

    def terms(
        self, phases: UInt8[Array, "C M"]
    ) -> tuple[Float[Array, "C V"], Float[Array, "C V"], Float[Array, " C"]]:
        """Each user's signal and weighted rate on each beam, and what each beam is priced on."""
        beams = weights_of(self.table, phases)
        signal = self.signal(beams)
        floor = 1 + power(beams, self.interference)
        rates = self.shares * jnp.log(1 + signal / floor[:, None])
        if (activity := self.activity) is not None:
            rates = activity * rates + (1 - activity) * self.shares * jnp.log(1 + signal)
        return signal, rates, jnp.log(self.harm(phases, floor))

    def harm(self, phases: UInt8[Array, "C M"], floor: Float[Array, " C"]) -> Float[Array, " C"]:
        """1 + C + spill, of beams that hear `floor`."""
        if self.sending is not None:
            floor = 1 + power(weights_of(self.sending, phases), self.interference)
        return floor + self.spill

    def stake(self, codebook: UInt8[Array, "N M"]) -> Float[Array, ""]:
        """The users' mean SINR / (1 + SINR): the nats that they gain from a nat less of 1 + I."""
        beams = weights_of(self.table, codebook)
        signal = self.signal(beams)
        floor = 1 + power(beams, self.interference)[signal.argmax(axis=0)]
        return jnp.sum(self.shares * signal.max(axis=0) / (floor + signal.max(axis=0)))


def aim(
    targets: Complex[Array, "C M"], interference: Complex[Array, "M r"], table: Table
) -> UInt8[Array, "C M"]:
    """Beams near the targets, turned away from the strongest interference: starts for a search."""
    gram = project(interference.T, interference)
    root = inverse_root(gram, 1 + 1e-3 * jnp.trace(gram).real)
    basis = times(interference, root.conj().T)

    def alternate(_: int, beams: Array) -> Array:
        return unit(beams - times(times(beams, basis.conj()), basis.T))

    return quantize(jnp.angle(jax.lax.fori_loop(0, 4, alternate, targets)), bits_of(table))


def walk(
    key: Array,
    objective: Objective,
    codebook: UInt8[Array, "N M"],
    challengers: UInt8[Array, "C M"],
    moves: int,
) -> UInt8[Array, "moves N+C M"]:
    """The beams met on walks from each beam of the codebook, and from each challenger.

    A walker is drawn to the users that it would win from the rest of the codebook.
    """
    deployed = objective.signal(weights_of(objective.table, codebook))
    best, holds, second = _two_best(deployed)
    rivals = jnp.concatenate(
        [jnp.where(holds, second, best), jnp.broadcast_to(best, (len(challengers), len(best)))]
    )

    def step(phases: Array, draws: Array) -> tuple[Array, Array]:
        beams = weights_of(objective.table, phases)
        received = objective.received(beams)
        signal, floor = total(squared(received), 1), 1 + power(beams, objective.interference)
        won = 1 / (1 + (rivals / (signal + 1e-20)) ** 4)
        slope = objective.shares * won / (floor[:, None] + signal)
        stake, exposure = jnp.sum(slope * signal, axis=1) + 1e-20, jnp.float32(1)
        if (activity := objective.activity) is not None:  # only that part meets interference
            slope = activity * slope + (1 - activity) * objective.shares * won / (1 + signal)
            exposed, stake = activity * stake, jnp.sum(slope * signal, axis=1) + 1e-20
            exposure = exposed / stake
        pulls = (received * (slope / stake[:, None])[:, None]).reshape(len(beams), -1)
        targets = project(pulls, objective.users.reshape(-1, beams.shape[1]))
        use = objective.traffic * times(won, objective.shares)
        use += (1 - objective.traffic) / len(codebook)
        priced = objective.price * use * floor / objective.harm(phases, floor)
        caution = jnp.minimum(exposure + priced / stake, _MAX_CAUTION)
        phases = move(draws, phases, objective.table, targets, objective.interference, caution)
        return phases, phases

    start = jnp.concatenate([codebook, challengers])
    return jax.lax.scan(step, start, draw_moves(key, moves, start.shape[1]))[1]


def swap_in(
    objective: Objective,
    codebook: UInt8[Array, "N M"],
    candidates: UInt8[Array, "C M"],
    swaps: Array | int,
    margin: Array | float = 0.0,
) -> UInt8[Array, "N M"]:
    """Replace up to `swaps` beams, best first, while that gains more than `margin` / N.

    A beam may be replaced by a copy of another: fewer distinct beams are easier to null.
    """
    beams = len(codebook)
    pool = jnp.concatenate([codebook, candidates])
    signal, rate, leak = objective.terms(pool)
    rate -= objective.price * objective.traffic * leak[:, None] * objective.shares
    cost = objective.price * (1 - objective.traffic) / beams * leak

    def swap(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        chosen, left = carry
        best, holds, second = _two_best(signal[chosen])
        runner_up = jnp.argmax(jnp.where(holds, -1, signal[chosen]), axis=0)
        best_rate = jnp.sum(rate[chosen] * holds, axis=0)
        second_rate = jnp.take_along_axis(rate[chosen], runner_up[None], axis=0) * (beams > 1)
        if_kept = jnp.where(signal > best, rate, best_rate)
        if_dropped = jnp.where(signal > second, rate, second_rate)
        gains = times(if_dropped - if_kept, holds.T.astype(rate.dtype))
        gains += ((if_kept - best_rate).sum(axis=1) - cost)[:, None] + cost[chosen]
        new = jnp.argmax(gains.max(axis=1))
        slot = jnp.argmax(gains[new])
        worthwhile = gains[new, slot] > margin / beams + 1e-6
        return jnp.where(worthwhile, chosen.at[slot].set(new), chosen), (left - 1) * worthwhile

    start = jnp.arange(beams), jnp.asarray(swaps, jnp.int32)
    return pool[jax.lax.while_loop(lambda carry: carry[1] > 0, swap, start)[0]]


def improve(
    key: Array,
    objective: Objective,
    codebook: UInt8[Array, "N M"],
    margin: Array | float = 0.0,
    swaps: Array | int | None = None,
) -> UInt8[Array, "N M"]:
    """One round of search: walks, challengers aimed at random users, swaps."""
    user_key, walk_key = jax.random.split(key)
    count = jnp.count_nonzero(objective.shares)
    chosen = jax.random.randint(user_key, (len(codebook),), 0, count)
    challengers = aim(objective.users[0, chosen], objective.interference, objective.table)
    met = walk(walk_key, objective, codebook, challengers, _LONG_WALK)
    # On a tiny array, a stride is too coarse for walks to meet every good beam.
    guesses = random_phases(jax.random.fold_in(key, 2), codebook.shape, bits_of(objective.table))
    candidates = jnp.concatenate([challengers, *met, guesses])
    return swap_in(
        objective, codebook, candidates, len(codebook) if swaps is None else swaps, margin
    )


def _two_best(signal: Float[Array, "N V"]) -> tuple[Array, Array, Array]:
    """Each user's strongest signal, a mask of the beam that gives it, and the next strongest."""
    holds = jnp.arange(len(signal))[:, None] == jnp.argmax(signal, axis=0)
    return signal.max(axis=0), holds, jnp.where(holds, 0, signal).max(axis=0)
