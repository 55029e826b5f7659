"""The parts of a moving user's channel, each of which has a new phase at every reading."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from jaxbeam.radio.scene import Scene, Tones, synthesize_paths

MAX_PARTS = 25  # a reading's cost grows with them, and TR 38.901 has 400 rays a user


@jax.jit
def moving_parts(scene: Scene, tones: Tones) -> Complex[Array, "K U parts S M"]:
    """Each path is a part. Beyond MAX_PARTS, path l moves together with path l − MAX_PARTS."""
    paths = scene.users.gains.shape[2]
    if paths <= MAX_PARTS:
        return synthesize_paths(scene, tones)

    def dealt(rays: Array) -> Array:
        padding = [(0, 0), (0, 0), (0, -paths % MAX_PARTS), (0, 0)][: rays.ndim]
        hands = jnp.pad(rays, padding).reshape(*rays.shape[:2], -1, MAX_PARTS, *rays.shape[3:])
        return jnp.moveaxis(hands, 2, 0)

    def parts(hand: Array | int) -> Array:
        users = jax.tree.map(lambda rays: dealt(rays)[hand], scene.users)
        return synthesize_paths(scene.replace(users=users), tones)

    return jax.lax.fori_loop(1, -(-paths // MAX_PARTS), lambda i, s: s + parts(i), parts(0))
