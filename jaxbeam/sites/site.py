"""The Site type: every channel of one deployment, on the host."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxbeam.errors import InputError

if TYPE_CHECKING:
    from jaxbeam.sites.hardware import Hardware
    from jaxbeam.sites.link_budget import LinkBudget

DEFAULT_ANTENNAS = 16
# Axes of each array field: K BSs, U users, M antennas, L paths.
ARRAY_AXES: dict[str, tuple[str | int, ...]] = {
    "user_channels": ("K", "U", "M"),
    "bs_channels": ("K", "K", "M", "M"),
    "user_positions": ("U", 3),
    "bs_positions": ("K", 3),
    "element_positions": ("K", "M", 3),
    "bs_azimuths": ("K",),
    "link_paths": ("K", "K", "L", "M"),
    "element_gains": ("K", "M"),
}
_COMPLEX_FIELDS = ("user_channels", "bs_channels", "link_paths", "element_gains")


@dataclass(frozen=True, eq=False)
class Site:
    """Channels, noise and optional geometry, checked on construction. See docs/formats.md."""

    user_channels: Complex[np.ndarray, "K U M"]
    bs_channels: Complex[np.ndarray, "K K M M"]
    noise_power: float
    user_positions: Float[np.ndarray, "U 3"] | None = None  # metres
    bs_positions: Float[np.ndarray, "K 3"] | None = None  # metres
    transmit_conjugate: bool = False  # the coupling is wᴴ H conj(f), not wᴴ H f
    element_positions: Float[np.ndarray, "K M 3"] | None = None  # wavelengths, world axes
    bs_azimuths: Float[np.ndarray, " K"] | None = None  # broadside, degrees from +x
    link_paths: Complex[np.ndarray, "K K L M"] | None = None  # α a_r for each BS-to-BS path
    # Hardware errors, which the channels already hold: a true response is these times the ideal.
    element_gains: Complex[np.ndarray, "K M"] | None = None

    def __post_init__(self) -> None:
        sizes: dict[str | int, int] = {3: 3}
        for name in ARRAY_AXES:
            if getattr(self, name) is not None or name.endswith("channels"):
                object.__setattr__(self, name, _checked_array(name, getattr(self, name), sizes))
        noise = np.asarray(self.noise_power)
        if noise.size != 1 or noise.dtype.kind not in "iuf" or not 0 < noise.item() < np.inf:
            raise InputError(f"noise_power must be one positive, finite number, not {noise}")
        flag = np.asarray(self.transmit_conjugate)
        if flag.size != 1 or flag.item() not in (0, 1):
            raise InputError(f"transmit_conjugate must be true or false, not {flag}")
        object.__setattr__(self, "noise_power", float(noise.item()))
        object.__setattr__(self, "transmit_conjugate", bool(flag.item()))
        if not self.user_channels.any():
            raise InputError("no user is reachable: every user channel is zero")

    @property
    def bs(self) -> int:
        return self.user_channels.shape[0]

    @property
    def users(self) -> int:
        return self.user_channels.shape[1]

    @property
    def antennas(self) -> int:
        return self.user_channels.shape[2]

    def serving_bs(self) -> Int[np.ndarray, " U"]:
        """The BS with the largest channel norm for each user, or -1 if none has a path."""
        strength = np.stack(
            [np.linalg.norm(h.astype(complex), axis=-1) for h in self.user_channels]
        )
        return np.where(strength.max(axis=0) > 0, strength.argmax(axis=0), -1)


class SiteSource(Protocol):
    """The settings of one source of sites: a frozen dataclass whose fields are `site.*`."""

    def build(
        self,
        bs: int | None = None,
        antennas: int | None = None,
        hardware: "Hardware" = ...,
        link: "LinkBudget" = ...,
    ) -> Site:
        """The site. None leaves a size to the source."""
        ...


def check_sizes(site: Site, bs: int | None, antennas: int | None, origin: str) -> None:
    """Refuse sizes that contradict a site which was read rather than synthesized."""
    for name, asked, held in (("bs", bs, site.bs), ("antennas", antennas, site.antennas)):
        if asked is not None and asked != held:
            raise InputError(
                f"{name}={asked} contradicts {origin}, which has {name}={held}: drop the override"
            )


def coordinates(name: str, points: object, form: str) -> Float[np.ndarray, "N _"]:
    """A setting that lists points, each like `form`: "[x, y, z]".

    Such settings are declared as list[Any], since OmegaConf refuses whole numbers in nested
    lists of floats.
    """
    with suppress(ValueError, TypeError):
        array = np.array(points, float)
        if array.shape[1:] == (form.count(",") + 1,) and np.isfinite(array).all():
            return array
    raise InputError(f"{name} must be a list of {form}, not {points}")


def _checked_array(name: str, value: object, sizes: dict[str | int, int]) -> np.ndarray:
    array, axes = np.asarray(value), ARRAY_AXES[name]
    is_complex = name in _COMPLEX_FIELDS
    if array.dtype.kind not in ("iufc" if is_complex else "iuf"):
        kind = "complex" if is_complex else "real"
        raise InputError(f"{name} must hold {kind} numbers, not {array.dtype}")
    expected = ", ".join(
        f"{axis}={sizes[axis]}" if axis in sizes and axis != 3 else str(axis) for axis in axes
    )
    if array.ndim != len(axes) or any(
        size == 0 or sizes.setdefault(axis, size) != size
        for axis, size in zip(axes, array.shape, strict=True)
    ):
        raise InputError(f"{name} must have shape [{expected}], not {list(array.shape)}")
    if is_complex and array.dtype.kind != "c":
        array = array.astype(complex)
    if name == "bs_channels":  # a BS's link to itself is ignored, whatever it holds
        array = array.copy()
        array[np.diag_indices(len(array))] = 0
    finite = np.isfinite(array)
    if not finite.all():
        first = [int(i) for i in np.unravel_index(finite.argmin(), array.shape)]
        raise InputError(f"{name} holds NaN or infinite values, the first at index {first}")
    return array
