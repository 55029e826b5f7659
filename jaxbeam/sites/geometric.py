"""`site=geometric`: the paper's multipath model, with random rays. See docs/sites.md."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxbeam.arguments import checked
from jaxbeam.errors import InputError, check_range
from jaxbeam.memory import require_memory
from jaxbeam.radio.arrays import direction
from jaxbeam.radio.scene import LinkRays, Scene, UserRays
from jaxbeam.sites.hardware import IDEAL, Hardware
from jaxbeam.sites.link_budget import DEFAULT_BUDGET, LinkBudget
from jaxbeam.sites.mounting import mount
from jaxbeam.sites.settings import Antennas, listed_bs
from jaxbeam.sites.site import Site, single_precision

_STREAM = 0x5CE9E  # keeps seed S's drop apart from the random numbers of its learners
# The settings that JAX can trace, with their ranges.
_TRACED = {
    "snr_db": (-100, 100),
    "inr_db": (-100, 100),
    "sector_deg": (0, 360),
    "angular_spread_deg": (0, 360),
    "delay_spread_ns": (0, 1e6),
    "frequency_ghz": (1e-3, 1e4),
}


@dataclass(frozen=True)
class Geometric:
    """Each user and each link is a cluster of Rayleigh paths. The noise power is 1."""

    users: int = 200  # of each BS, with no path to the others
    paths: int = 3  # of each user
    link_paths: int = 3  # between each pair of BSs
    snr_db: float = 5.0  # a user's mean, at one isotropic antenna
    inr_db: float = 30.0  # each neighbour's mean, with random phases at both ends
    sector_deg: float = 120.0  # the clusters' azimuths are uniform over this width
    angular_spread_deg: float = 5.0  # rms about a cluster's centre, in azimuth and in elevation
    delay_spread_ns: float = 30.0  # the mean and rms of the exponential delays
    frequency_ghz: float = 28.0  # sets the beam squint
    # Each of these is one value, or one for each BS.
    rows: Any = 1
    spacing: Any = 0.5  # wavelengths
    pattern: Any = "isotropic"  # or tr38901

    random_drops: ClassVar[bool] = True  # `build` takes a seed

    @checked
    def scene(
        self,
        key: Array,
        bs: int | None = None,
        antennas: Antennas = None,
        hardware: Hardware = IDEAL,
    ) -> Scene:
        """One drop, as a pure function of `key` and of the levels, spreads, sector and carrier.

        BS k's users are numbered from k × `users`. Every array faces +x.
        """
        if bs is None:
            bs = listed_bs(antennas, self.rows, self.spacing, self.pattern, hardware.response) or 2
        self._validate(bs)
        axes = np.tile(np.eye(3), (bs, 1, 1))
        arrays = mount(axes, antennas, self.rows, self.spacing, self.pattern, hardware)
        size = arrays.positions.shape[1]
        require_memory(
            bs**2
            * (self.users * (64 * self.paths + 16 * size) + 32 * size * (size + self.link_paths)),
            f"site=geometric with bs={bs}, antennas={size} and site.users={self.users:,}",
        )
        gains: Any = hardware.element_gains(bs, size, arrays.counts)
        traced = {name: 1.0 * getattr(self, name) for name in _TRACED}
        users, links = _draw(key, traced, bs, self.users, self.paths, self.link_paths)
        arrays = single_precision(arrays._replace(gains=gains))
        return Scene(users, links, arrays, 1e9 * traced["frequency_ghz"], np.float32(1))

    @checked
    def build(
        self,
        bs: int | None = None,
        antennas: Antennas = None,
        hardware: Hardware = IDEAL,
        link: LinkBudget = DEFAULT_BUDGET,
        seed: int = 0,
    ) -> Site:
        """The drop that a run gives to `seed`."""
        if link.is_set:
            raise InputError(
                "link.* is for channels that are path gains: "
                "site=geometric takes its levels from site.snr_db and site.inr_db"
            )
        check_range("seed", seed, 0, 2**32 - 1)
        key = jax.random.fold_in(jax.random.PRNGKey(np.uint32(seed)), _STREAM)
        return Site.from_scene(self.scene(key, bs, antennas, hardware))

    def _validate(self, bs: int) -> None:
        check_range("bs", bs, 1, 10_000)
        for name in ("users", "paths", "link_paths"):
            check_range(f"site.{name}", getattr(self, name), 1)
        for name, limits in _TRACED.items():
            if not isinstance(value := getattr(self, name), jax.core.Tracer):
                check_range(f"site.{name}", value, *limits)


@partial(jax.jit, static_argnums=(2, 3, 4, 5))
def _draw(
    key: Array, settings: dict[str, Any], bs: int, users: int, paths: int, link_paths: int
) -> tuple[UserRays, LinkRays]:
    def clusters(key: Array, level_db: Array, ends: int, *shape: int) -> list[Array]:
        """Gains, delays, and the directions at each end. The last axis is that of the paths."""
        keys = jax.random.split(key, 4)
        amplitude = 10 ** (level_db / 20) / shape[-1] ** 0.5
        gains = amplitude * jax.random.normal(keys[0], shape, jnp.complex64)
        delays = 1e-9 * settings["delay_spread_ns"] * jax.random.exponential(keys[1], shape)
        centre = settings["sector_deg"] * (
            jax.random.uniform(keys[2], (ends, *shape[:-1], 1)) - 0.5
        )
        aside, up = settings["angular_spread_deg"] * jax.random.normal(keys[3], (2, ends, *shape))
        return [gains, delays, *direction(jnp.radians(centre + aside), jnp.radians(up))]

    user_key, link_key = jax.random.split(key)
    own = clusters(user_key, settings["snr_db"], 1, bs * users, paths)
    gains, delays, directions = (jnp.broadcast_to(part, (bs, *part.shape)) for part in own)
    serves = np.arange(bs)[:, None] == np.arange(bs * users) // users
    user_rays = UserRays(gains * serves[..., None], delays, directions)

    # The paper's reciprocity: the way back is the same paths, and H[q, k] = H[k, q]ᴴ.
    there = clusters(link_key, settings["inr_db"], 2, bs, bs, link_paths)
    back = there[0].conj(), there[1], there[3], there[2]
    above = jnp.triu(jnp.ones((bs, bs), np.float32), 1)

    def both_ways(there: Array, back: Array) -> Array:
        mask = above.reshape(bs, bs, *[1] * (there.ndim - 2))
        return mask * there + (mask * back).swapaxes(0, 1)

    return user_rays, LinkRays(*map(both_ways, there, back))
