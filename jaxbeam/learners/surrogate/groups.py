"""Each cluster's users in finer groups, whose channels are alike enough for a low-rank model."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Float, Int

from jaxbeam.clustering import power_features
from jaxbeam.learners.protocol import Readings

_ITERATIONS = 15


@struct.dataclass
class Groups:
    """S groups in each of N clusters, and what the sweep says of them."""

    labels: Int[Array, " U"]  # cluster · S + group; N · S in padding rows
    strengths: Float[Array, " U"]  # each user's mean swept gain
    sizes: Int[Array, "N S"]
    swept: Float[Array, "N S B"]  # mean gain on each sensing beam

    @classmethod
    def split(
        cls, gains: Float[Array, "U B"], clusters: Int[Array, " U"], shape: tuple[int, int]
    ) -> "Groups":
        """k-means on the sweep, within each cluster. `shape` is [N, S]."""
        count, each = shape[0] * shape[1], shape[1]

        def sizes_and_means(labels: Array, values: Array) -> tuple[Array, Array]:
            sizes = jnp.bincount(labels, length=count + 1)[:-1]
            means = jax.ops.segment_sum(values, labels, count) / jnp.maximum(sizes, 1)[:, None]
            return sizes.reshape(shape), means.reshape(*shape, -1)

        def labelled(groups: Array) -> Array:
            return jnp.where(clusters < 0, count, clusters * each + groups).astype(jnp.int32)

        def regroup(_: int, labels: Array) -> Array:
            centres = sizes_and_means(labels, features)[1]
            distances = jax.lax.map(
                lambda centres: jnp.sum((centres[clusters] - features) ** 2, axis=1),
                centres.swapaxes(0, 1),
            )
            return labelled(jnp.argmin(distances, axis=0))

        features, labels = power_features(gains), labelled(jnp.arange(len(gains)) % each)
        if each > 1:
            labels = jax.lax.fori_loop(0, _ITERATIONS, regroup, labels)
        return cls(labels, gains.mean(axis=1), *sizes_and_means(labels, gains))

    @property
    def typical(self) -> Float[Array, "N S 1"]:
        """Each group's gain on a random beam. Never zero, even if it is empty."""
        return self.swept.mean(axis=-1, keepdims=True) + 1e-6

    def attribute(
        self, readings: Readings, doubts: Float[Array, "N A"]
    ) -> tuple[Float[Array, "N S A"], Float[Array, "N S A"], Float[Array, "N S A"]]:
        """Each group's mean gain on each probe, its doubt, and the share of readings behind it.

        Dividing by the swept strength of those who transmitted removes the luck of who was drawn.
        """
        gains = readings.active - jnp.nanmean(readings.muted, axis=-1, keepdims=True)
        group = jnp.arange(self.sizes.size).reshape(*self.sizes.shape, 1, 1)
        known = (readings.users >= 0) & jnp.isfinite(gains)
        heard = known[:, None] & (self.labels[readings.users][:, None] == group)

        def total(values: Array) -> Array:
            return jnp.where(heard, values[:, None], 0).sum(axis=-1)

        counts = heard.sum(axis=-1)
        scale = self.typical / (total(self.strengths[readings.users]) + 1e-6)
        return scale * total(gains), scale * counts * doubts[:, None], counts / gains.shape[-1]
