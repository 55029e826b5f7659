"""From a radio's sweep, which may have gaps, to a learner's survey."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt8

from jaxbeam.clustering import cluster_users
from jaxbeam.learners.protocol import Survey

_MIN_ROWS = 64


def padded_rows(users: int) -> int:
    """A power of two, so that a changing number of users seldom recompiles the learner."""
    return max(_MIN_ROWS, 1 << max(users - 1, 0).bit_length())


def survey_of(
    key: Array, phases: UInt8[np.ndarray, "B M"], powers: Float[np.ndarray, "U B"], beams: int
) -> Survey:
    """Cluster the users. One who lost most of its readings gets no cluster.

    Other gaps are filled from the pattern of the user's cluster, scaled to the user's strength.
    """
    rows = padded_rows(len(powers))
    usable = np.flatnonzero(np.isnan(powers).mean(axis=1) <= 0.5)
    gains = np.maximum(powers[usable] - 1, 0)
    lost = np.isnan(gains)
    strengths = np.nanmean(gains, axis=1, keepdims=True)
    gains = np.where(lost, strengths, gains)
    packed = jnp.asarray(np.pad(gains, [(0, rows - len(usable)), (0, 0)]))
    found = np.asarray(cluster_users(key, packed, np.int32(len(usable)), beams))[: len(usable)]

    member = found[:, None] == np.arange(beams)
    shapes = np.where(lost, 0, gains / (strengths + 1e-20))
    patterns = (member.T @ shapes + 1e-3) / (member.T @ (1.0 - lost) + 1e-3)
    filled, labels = np.zeros((rows, len(phases)), np.float32), np.full(rows, -1, np.int32)
    filled[usable] = 1 + np.where(lost, strengths * patterns[found], gains)
    labels[usable] = found
    return Survey(*map(jnp.asarray, (phases, filled, labels, np.arange(beams, dtype=np.int32))))
