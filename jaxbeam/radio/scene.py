"""A scene is rays and arrays, as a pytree. `synthesize` turns it into channels at any tones.

K BSs, U users, L paths, S tones and M antennas. Directions are unit vectors in the world's axes
that point away from their array. Gains are amplitudes and hold the carrier's phase, which float32
could not find from a delay. Unused paths have a gain of zero.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Real, Shaped

from jaxbeam.arguments import Parameters, Returned, wrong_kind
from jaxbeam.errors import check_range
from jaxbeam.radio.channels import Arrays, delay_phasor, link_channel, path_channels
from jaxbeam.trees import take

Tones = Real[ArrayLike, " S"] | Sequence[Any]  # offsets from the carrier in Hz

_CARRIER_TONE = np.zeros(1, np.float32)
_ENTRIES_PER_BLOCK = 2**18


class UserRays(NamedTuple):
    gains: Complex[Array, "K U L"]
    delays: Float[Array, "K U L"]  # seconds
    directions: Float[Array, "K U L 3"]


class LinkRays(NamedTuple):
    """[k, q] runs from BS q to BS k. The diagonal is ignored."""

    gains: Complex[Array, "K K L"]
    delays: Float[Array, "K K L"]
    arrivals: Float[Array, "K K L 3"]  # at BS k
    departures: Float[Array, "K K L 3"]  # at BS q


class Scene(struct.PyTreeNode):
    """Scenes of one shape can be stacked and vmapped, and built inside `jit`."""

    users: UserRays
    links: LinkRays
    arrays: Arrays
    carrier: Any  # Hz; infinite if it is not known, which leaves out beam squint
    noise_power: Any  # in the units of the gains
    transmit_conjugate: bool = struct.field(pytree_node=False, default=False)
    # In a large network, each BS holds only its own area's rays: [K, U] of rows in `users`, or −1.
    user_rows: Any = None

    @property
    def user_count(self) -> int:
        return (self.users.gains if self.user_rows is None else self.user_rows).shape[1]

    def by_user(self, values: Any) -> Any:
        """An array [K, rows, ...] that is laid out like the users' rays, as [K, U, ...]."""
        return values if self.user_rows is None else rows_at(values, self.user_rows)

    def rows_of(self, index: Any) -> Any:
        """The rows [K, V] that hold the rays of these users of each BS, or −1."""
        if self.user_rows is None:
            return index
        rows = self.user_rows[np.arange(len(index))[:, None], index]
        return rows.__array_namespace__().where(index < 0, -1, rows)

    def keep_users(self, index: Shaped[ArrayLike, "*KV"] | Sequence[Any]) -> "Scene":
        """The scene in which BS k's user v is its user `index[k, v]`; −1 is one with no path."""
        index = self.rows_of(self._checked_users(index))
        kept = jax.tree.map(lambda rays: jax.vmap(lambda r, i: r[i])(rays, index), self.users)
        gains = jnp.where(jnp.asarray(index)[..., None] < 0, 0, kept.gains)
        return self.replace(users=kept._replace(gains=gains), user_rows=None)

    def _checked_users(self, index: Any) -> Any:
        """JAX would give the last user for every number beyond it."""
        bs, last = len(self.users.gains), self.user_count - 1
        index = np.asarray(index) if isinstance(index, Sequence) else index
        if index.ndim != 2 or len(index) != bs or index.dtype.kind not in "iu":
            raise wrong_kind("index", index, f"the users' numbers, of shape ({bs}, V)")
        if not isinstance(index, jax.core.Tracer):
            for user in np.unique(index)[[0, -1]] if index.size else ():
                check_range("a user's number", user, -1, last)
        return index

    def scaled(self, users: Any, links: Any) -> "Scene":
        """The scene with its amplitudes multiplied. `links` is a number, or [K, K, 1]."""
        return self.replace(
            users=self.users._replace(gains=self.users.gains * users),
            links=self.links._replace(gains=self.links.gains * links),
        )

    def in_noise_units(self) -> "Scene":
        """The same scene with a noise power of 1. Path gains' fourth powers underflow float32."""
        scale = self.noise_power**-0.5
        return self.scaled(scale, scale).replace(noise_power=self.noise_power**0)


def rows_at(values: Any, index: Any) -> Any:
    """The rows `index` [K, V] of each BS's `values` [K, rows, ...], and zeros for −1."""
    found = values[np.arange(len(values))[:, None], index]
    return found * (index >= 0).reshape(*found.shape[:2], *[1] * (found.ndim - 2))


def _for_a_scene(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Refuse a site before `jit` does, whose message would be about abstract arrays."""

    @wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        if not isinstance(scene := arguments[0] if arguments else keywords.get("scene"), Scene):
            raise wrong_kind("scene", scene, "a Scene, such as a site's `scene`")
        return function(*arguments, **keywords)

    return call


@_for_a_scene
@jax.jit
def synthesize(
    scene: Scene, tones: Tones, squint: Bool[ArrayLike, ""] = True
) -> tuple[Complex[Array, "K U S M"], Complex[Array, "K K S M M"]]:
    """The users' channels and the links at `tones`, which are offsets f from the carrier in Hz.

        h(f) = Σ α exp(−2πj τ f) a(d, f)
        H(f) = Σ α exp(−2πj τ f) a_r(d_r, f) a_t(d_t, f)ᴴ
        a_m(d, f) = g_m F_m(d) exp(2πj (1 + f / carrier) p_m·d)

    With `transmit_conjugate`, H has a_tᵀ. Without `squint`, a is that of the carrier.
    """
    return synthesize_users(scene, tones, squint), synthesize_links(scene, tones, squint)


@_for_a_scene
@jax.jit
def synthesize_paths(
    scene: Scene, tones: Tones, squint: Bool[ArrayLike, ""] = True
) -> Complex[Array, "K U L S M"]:
    """The terms α exp(−2πj τ f) a(d, f) of each user's channel."""

    def at_bs(array: Arrays, rays: UserRays, tone: Array, stretch: Array) -> Array:
        gains = rays.gains * delay_phasor(rays.delays, tone)
        return path_channels(array, gains, rays.directions, stretch)

    at_tone = partial(jax.vmap(at_bs, (0, 0, None, None)), scene.arrays, scene.users)
    return scene.by_user(jax.vmap(at_tone, out_axes=3)(*_band(scene, tones, squint)))


@partial(jax.jit, static_argnames="parts")
def synthesize_parts(
    scene: Scene, tones: Tones, parts: int, squint: Bool[ArrayLike, ""] = True
) -> Complex[Array, "K U parts S M"]:
    """The same terms, with path l added to part l mod `parts`."""

    def dealt(rays: Array) -> Array:
        padding = [(0, 0), (0, 0), (0, -rays.shape[2] % parts), (0, 0)][: rays.ndim]
        hands = jnp.pad(rays, padding).reshape(*rays.shape[:2], -1, parts, *rays.shape[3:])
        return jnp.moveaxis(hands, 2, 0)

    def terms(hand: UserRays) -> Array:
        return synthesize_paths(scene.replace(users=hand, user_rows=None), tones, squint)

    # A loop never holds all paths, and on a CPU it is five times as fast as a complex sum.
    hands = jax.tree.map(dealt, scene.users)
    nothing = jnp.zeros_like(jax.eval_shape(lambda: terms(take(hands, 0))))
    return scene.by_user(jax.lax.scan(lambda sums, h: (sums + terms(h), None), nothing, hands)[0])


@jax.jit
def synthesize_users(
    scene: Scene, tones: Tones, squint: Bool[ArrayLike, ""] = True
) -> Complex[Array, "K U S M"]:
    """The first half of `synthesize`."""
    return synthesize_parts(scene, tones, 1, squint)[:, :, 0]


@jax.jit
def synthesize_links(
    scene: Scene, tones: Tones, squint: Bool[ArrayLike, ""] = True
) -> Complex[Array, "K K S M M"]:
    """The second half of `synthesize`."""
    apart = ~jnp.eye(len(scene.links.gains), dtype=bool)[..., None]
    links = scene.links._replace(gains=jnp.where(apart, scene.links.gains, 0))

    def at_tone(band: tuple[Array, Array]) -> Array:
        tone, stretch = band

        def pair(receiver: Arrays, sender: Arrays, rays: LinkRays) -> Array:
            gains = rays.gains * delay_phasor(rays.delays, tone)
            ends = rays.arrivals, rays.departures
            return link_channel(receiver, sender, gains, *ends, stretch, scene.transmit_conjugate)

        pairs = jax.vmap(jax.vmap(pair, (None, 0, 0)), (0, None, 0))
        return pairs(scene.arrays, scene.arrays, links)

    # One tone at a time, as a large network has hundreds of paths between each pair.
    return jnp.moveaxis(jax.lax.map(at_tone, _band(scene, tones, squint)), 0, 2)


@jax.jit
def arriving_paths(scene: Scene) -> Complex[Array, "K K L M"]:
    """α a_r of each BS-to-BS path at the carrier."""
    return jax.vmap(path_channels)(scene.arrays, scene.links.gains, scene.links.arrivals)


def users_in_blocks(
    scene: Scene, tones: Tones, squint: bool = True
) -> Complex[np.ndarray, "K U S M"]:
    """`synthesize_users` on the host, with bounded working memory for any number of users."""
    (bs, users, _), antennas = scene.users.gains.shape, scene.arrays.positions.shape[1]
    channels = np.empty((bs, users, np.size(tones), antennas), np.complex64)
    for rows, block in user_blocks(scene, tones, squint):
        channels[:, rows] = block
    return scene.by_user(channels)


def user_blocks(
    scene: Scene, tones: Tones, squint: bool = True
) -> Iterator[tuple[slice, Complex[np.ndarray, "K rows S M"]]]:
    """A few rows of the users' rays at a time, and their channels."""
    tones = np.asarray(tones, np.float32)
    (bs, users, _), antennas = scene.users.gains.shape, scene.arrays.positions.shape[1]
    block = min(users, max(1, _ENTRIES_PER_BLOCK // (bs * len(tones) * antennas)))
    for start in range(0, users, block):
        # The last block overlaps the one before, so that one shape is compiled.
        rows = slice(min(start, users - block), start + block)
        rays = UserRays(*(each[:, rows] for each in scene.users))
        part = scene.replace(users=rays, user_rows=None)
        yield rows, np.asarray(synthesize_users(part, tones, squint))


def users_at_carrier(scene: Scene) -> Complex[np.ndarray, "K U M"]:
    return users_in_blocks(scene, _CARRIER_TONE)[:, :, 0]


def links_at_carrier(scene: Scene) -> Complex[np.ndarray, "K K M M"]:
    return np.asarray(synthesize_links(scene, _CARRIER_TONE))[:, :, 0]


def _band(scene: Scene, tones: Tones, squint: ArrayLike) -> tuple[Float[Array, " S"], Array]:
    """Each tone, and its frequency over the carrier as the arrays see it."""
    tones = jnp.asarray(tones, jnp.float32)
    if tones.ndim != 1:
        raise wrong_kind("tones", tones, "a list of offsets from the carrier, such as [0.0]")
    return tones, 1 + jnp.where(squint, tones / jnp.asarray(scene.carrier, jnp.float32), 0)
