"""From a sweep's readings, which may have gaps, to a learner's survey."""

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Float, UInt8

from jaxbeam.clustering import assign_to_beams, cluster_users
from jaxbeam.readings import Setup, Survey


class Sweep(struct.PyTreeNode):
    """A reading of every user who is present on each setting: the sensing beams, then any more."""

    phases: UInt8[Array, "B M"]
    present: Bool[Array, " U"]


def survey_of(
    key: Array, setup: Setup, sensing_beams: int, sweep: Sweep, powers: Float[Array, "U B"]
) -> Survey:
    """Cluster the users. One who lost most of its readings gets no cluster.

    Other gaps are filled from the pattern of the user's cluster, scaled to the user's strength.
    If the deployed beams were swept too, each gets the cluster that it serves best.
    """
    powers, on_deployed = jnp.split(powers, [sensing_beams], axis=1)
    lost, gains = jnp.isnan(powers), jnp.maximum(powers - setup.noise_floor, 0)
    usable = sweep.present & (lost.mean(axis=1) <= 0.5)
    strengths = jnp.nan_to_num(jnp.nanmean(gains, axis=1, keepdims=True))
    labels = cluster_users(key, jnp.where(lost, strengths, gains), usable, setup.beams)

    member = jax.nn.one_hot(labels, setup.beams)
    shapes = jnp.where(lost, 0, gains / (strengths + 1e-20))
    patterns = (member.T @ shapes + 1e-3) / (member.T @ (1.0 - lost) + 1e-3)
    filled = jnp.where(lost, setup.noise_floor + strengths * patterns[labels], powers)
    if on_deployed.size:
        labels = assign_to_beams(labels, jnp.nan_to_num(on_deployed))
    filled = jnp.where(usable[:, None], filled, 0)
    return Survey(sweep.phases[:sensing_beams], filled, labels, jnp.arange(setup.beams))
