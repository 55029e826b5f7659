"""Estimates of single users' channels: phase retrieval from the sweep, with a learned prior."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Complex, Float

from jaxbeam.learners.surrogate.groups import Groups
from jaxbeam.learners.surrogate.signal import normalized
from jaxbeam.radio.arrays import squared
from jaxbeam.search.algebra import gaussian, inverse_root, project, times, unit

_ITERATIONS = 6
_ISOTROPIC = 0.1  # prior power outside the group's model
_MISFIT = 0.02  # variance allowed in a swept amplitude, over the user's mean power


class UserSample(struct.PyTreeNode):
    """V users of one group, each scaled to a mean swept power of 1. `vmap` adds groups."""

    amplitudes: Float[Array, "*groups V B"]  # |aᴴh| on each sensing beam a
    strengths: Float[Array, "*groups V"]  # what each user's amplitudes were divided by
    shares: Float[Array, "*groups V"]  # of all the BS's users
    received: Complex[Array, "*groups V B"]  # aᴴh: the amplitudes with estimated phases
    shapes: Complex[Array, "*groups V M"]  # h

    @classmethod
    def draw(
        cls, key: Array, powers: Float[Array, "U B"], groups: Groups, each: int, antennas: int
    ) -> "UserSample":
        """`each` users of every group. A small group repeats its users."""
        sizes = groups.sizes.reshape(-1, 1)
        order = jnp.lexsort((jax.random.bits(key, groups.labels.shape), groups.labels))
        ranks = jnp.cumsum(sizes, axis=0) - sizes + jnp.arange(each) % jnp.maximum(sizes, 1)
        amplitudes = jnp.sqrt(powers[order[jnp.minimum(ranks, len(order) - 1)]])
        strengths = jnp.sqrt(jnp.mean(amplitudes**2, axis=-1)) + 1e-6
        amplitudes /= strengths[..., None]
        shares = jnp.broadcast_to(sizes / jnp.maximum(sizes.sum(), 1) / each, strengths.shape)
        blank = jnp.zeros((*strengths.shape, antennas), jnp.complex64)
        return cls(amplitudes, strengths, shares, amplitudes.astype(jnp.complex64), blank)

    @property
    def channels(self) -> Complex[Array, "*groups V M"]:
        return self.shapes * self.strengths[..., None]

    def refine(
        self, key: Array, sensing: Complex[Array, "B M"], group: Complex[Array, "M r"]
    ) -> "UserSample":
        """Alternate Wiener filtering with restoring the swept amplitudes, for one group.

        Each user goes on from its last estimate and from a draw of the prior, and keeps the
        likelier result.
        """
        prior = normalized(group)
        swept = project(sensing, prior)
        cross = times(prior, swept.conj().T) + _ISOTROPIC * sensing.T  # E h (aᴴh)*
        root = inverse_root(project(sensing, cross), _MISFIT)
        precision = times(root.T, root.conj())  # transposed, as users are rows

        def alternate(_: int, received: Array) -> Array:
            return self.amplitudes * unit(received - _MISFIT * times(received, precision))

        draws = gaussian(key, (len(self.shapes), prior.shape[1]))
        starts = jnp.stack([self.received, self.amplitudes * unit(times(draws, swept.T))])
        received = jax.lax.fori_loop(0, _ITERATIONS, alternate, starts)
        old_cost, new_cost = squared(times(received, root.T)).sum(axis=-1)
        received = jnp.where((new_cost < old_cost)[:, None], received[1], received[0])
        return self.replace(received=received, shapes=times(received, times(precision, cross.T)))
