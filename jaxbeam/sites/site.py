"""The Site type: every channel of one deployment, on the host."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex, Float, Int, Real

from jaxbeam.arguments import checked, wrong_kind
from jaxbeam.errors import InputError
from jaxbeam.radio.scene import Scene, arriving_paths, links_at_carrier, users_at_carrier
from jaxbeam.sites.agreement import agree, gives_links, gives_users, note_made_from
from jaxbeam.sites.settings import Antennas, each_bs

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
    "antenna_counts": ("K",),
}
_WIDEBAND_AXES: dict[str, tuple[str | int, ...]] = {
    "offsets": ("S",),
    "user_channels": ("K", "U", "S", "M"),
    "bs_channels": ("K", "K", "S", "M", "M"),
}
_SCENE_AXES: dict[str, tuple[str | int, ...]] = {
    "users.gains": ("K", "U", "L"),
    "users.delays": ("K", "U", "L"),
    "users.directions": ("K", "U", "L", 3),
    "links.gains": ("K", "K", "P"),
    "links.delays": ("K", "K", "P"),
    "links.arrivals": ("K", "K", "P", 3),
    "links.departures": ("K", "K", "P", 3),
    "arrays.positions": ("K", "M", 3),
    "arrays.axes": ("K", 3, 3),
    "arrays.gains": ("K", "M"),
}
_COMPLEX_ENDINGS = ("channels", "paths", "gains")


@dataclass(frozen=True, eq=False)
class Wideband:
    """Channels at several tones, for a site without rays. One tone is the site's own channels."""

    offsets: Float[np.ndarray, " S"]  # Hz
    user_channels: Complex[np.ndarray, "K U S M"]
    bs_channels: Complex[np.ndarray, "K K S M M"]

    def __post_init__(self) -> None:
        sizes: dict[str | int, int] = {}
        for name, axes in _WIDEBAND_AXES.items():
            try:
                array = _checked_array(name, getattr(self, name), axes, sizes)
            except InputError as error:
                raise InputError(f"wideband {error}") from None
            object.__setattr__(self, name, array)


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
    # `dataclasses.replace` can leave these two behind the channels, so read them through
    # `checked_scene` and `checked_wideband`.
    scene: Scene | None = None
    wideband: Wideband | None = None
    antenna_counts: Int[np.ndarray, " K"] | None = None  # None if all have M; see padding.py
    bs_names: Sequence[str] | None = None  # as the source calls them

    def __post_init__(self) -> None:
        sizes: dict[str | int, int] = {3: 3}
        for name, axes in ARRAY_AXES.items():
            if getattr(self, name) is not None or name.endswith("channels"):
                array = _checked_array(name, getattr(self, name), axes, sizes)
                object.__setattr__(self, name, array)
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
        for name, kind in (("scene", Scene), ("wideband", Wideband)):
            value = getattr(self, name)
            if isinstance(value, dict) and value.keys() == kind.__dataclass_fields__.keys():
                object.__setattr__(self, name, kind(**value))  # from `dataclasses.asdict`
            elif not isinstance(value, kind | None):
                raise InputError(f"{name} must be a {kind.__name__}, not {type(value).__name__}")
        object.__setattr__(self, "antenna_counts", self._checked_counts())
        # Names are only labels: a program that replaces the BSs need not know of them.
        names = () if self.bs_names is None else tuple(map(str, np.ravel(self.bs_names)))
        object.__setattr__(self, "bs_names", names if len(names) == self.bs else None)

    @classmethod
    @checked
    def from_scene(cls, scene: Scene, **known: Any) -> "Site":
        """The site of a scene at its carrier. `known` has any other fields, such as positions."""
        sizes: dict[str | int, int] = {3: 3}
        for name, shape in _SCENE_AXES.items():
            if (value := attrgetter(name)(scene)) is not None:
                _checked_array(f"scene.{name}", value, shape, sizes)
        if (rows := scene.user_rows) is not None:
            _checked_array("scene.user_rows", rows, ("K", "users"), sizes)
            if not -1 <= rows.min() <= rows.max() < sizes["U"]:
                raise InputError(f"scene.user_rows must lie from -1 to {sizes['U'] - 1}")
        arrays, noise_power = jax.tree.map(np.asarray, scene.arrays), scene.noise_power
        scene = single_precision(scene)
        axes = np.tile(np.eye(3), (len(arrays.positions), 1, 1))
        axes = axes if arrays.axes is None else np.asarray(arrays.axes, float)
        fields = {
            "bs_channels": links_at_carrier(scene),
            "noise_power": noise_power,
            "transmit_conjugate": scene.transmit_conjugate,
            "element_positions": arrays.positions @ axes if arrays.measured is None else None,
            "bs_azimuths": np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 0, 0])),
            "element_gains": arrays.gains,
            "antenna_counts": arrays.counts,
            **known,
        }
        if "link_paths" not in fields:
            fields["link_paths"] = np.array(arriving_paths(scene))
        if "user_channels" not in fields:
            fields["user_channels"] = users_at_carrier(scene)
            note_made_from(scene, fields["user_channels"])
        return cls(**fields, scene=scene)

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
        """The BS with the largest mean gain an antenna for each user, or -1 if none has a path."""
        parts = self.user_channels.real, self.user_channels.imag
        return strongest_bs(sum(np.einsum("kum,kum->ku", x, x, dtype=float) for x in parts))

    def checked_scene(self) -> Scene | None:
        """The scene, with the site's noise power, if it still gives the site's channels."""
        scene = self.scene
        if (
            scene is None
            or scene.transmit_conjugate != self.transmit_conjugate
            or (len(scene.users.gains), scene.user_count) != (self.bs, self.users)
            or scene.arrays.positions.shape[1] != self.antennas
        ):
            return None
        if not (gives_links(scene, self.bs_channels) and gives_users(scene, self.user_channels)):
            return None
        return scene.replace(noise_power=np.float32(self.noise_power))

    def checked_wideband(self) -> Wideband | None:
        """The wideband arrays, if one of their tones is still the site's channels."""
        band = self.wideband
        if band is None or band.user_channels[:, :, 0].shape != self.user_channels.shape:
            return None
        for tone in np.argsort(np.abs(band.offsets)):
            links, users = band.bs_channels[:, :, tone], band.user_channels[:, :, tone]
            if agree(links, self.bs_channels) and agree(users, self.user_channels):
                return band
        return None

    def scaled(self, users: float = 1.0, links: float | Real[np.ndarray, "K K"] = 1.0) -> "Site":
        """The site with these factors on its amplitudes, and on those of its rays and tones."""
        pairs = np.broadcast_to(links, (self.bs, self.bs))[..., None]
        scene, band, paths = self.checked_scene(), self.checked_wideband(), self.link_paths
        if band:
            tones = band.user_channels * users, band.bs_channels * pairs[..., None, None]
            band = Wideband(band.offsets, *tones)
        return replace(
            self,
            user_channels=self.user_channels * users,
            bs_channels=self.bs_channels * pairs[..., None],
            link_paths=None if paths is None else paths * pairs[..., None],
            scene=scene and single_precision(scene.scaled(users, pairs)),
            wideband=band,
        )

    def _checked_counts(self) -> Int[np.ndarray, " K"] | None:
        counts = self.antenna_counts
        if counts is None or (counts == self.antennas).all():
            return None
        if (counts % 1).any() or counts.min() < 1 or counts.max() > self.antennas:
            raise InputError(
                f"antenna_counts must be whole numbers from 1 to {self.antennas}, not {counts}"
            )
        for k, count in enumerate(counts := counts.astype(int)):
            links = self.bs_channels[k, :, count:], self.bs_channels[:, k, :, count:]
            if any(padding.any() for padding in (self.user_channels[k, :, count:], *links)):
                raise InputError(
                    f"antenna_counts gives BS {k} {count} antennas, but its channels are not zero "
                    "beyond them"
                )
        return counts


def single_precision(tree: Any) -> Any:
    """A scene, or a part of one, as NumPy arrays of 32-bit numbers."""
    kinds = {"f": np.float32, "c": np.complex64, "i": np.int32, "u": np.int32, "b": bool}
    return jax.tree.map(lambda leaf: np.asarray(leaf, kinds[np.asarray(leaf).dtype.kind]), tree)


def each_site(sites: Any) -> list[Site]:
    """One site for all seeds, or one for each, as a user passes them."""
    listed = list(sites) if isinstance(sites, Iterable) and not isinstance(sites, str) else [sites]
    for site in listed or [sites]:
        if not isinstance(site, Site):
            raise wrong_kind("site", site, "a Site or a list of them", "Site")
    return listed


def same_channels(first: Site, second: Site) -> bool:
    """With the same noise, and to within the rounding of another machine."""
    pairs = (first.user_channels, second.user_channels), (first.bs_channels, second.bs_channels)
    return bool(np.isclose(first.noise_power, second.noise_power, atol=0)) and all(
        a.shape == b.shape and agree(a, b, np.abs(b).max()) for a, b in pairs
    )


def antennas_of(site: Site) -> int | list[int]:
    """As `antennas=` gives them: one number, or one for each BS where they differ."""
    return site.antennas if site.antenna_counts is None else site.antenna_counts.tolist()


def antennas_of_each(site: Site) -> list[int]:
    return np.broadcast_to(antennas_of(site), site.bs).tolist()


def strongest_bs(strength: Any) -> Any:
    """From [K, U] in NumPy or JAX: each user's BS, or −1 if none hears it."""
    xp = strength.__array_namespace__()
    return xp.where(strength.max(axis=0) > 0, strength.argmax(axis=0), -1)


def check_sizes(site: Site, bs: int | None, antennas: Antennas, origin: str) -> None:
    """Refuse sizes that contradict a site which was read rather than synthesized."""
    for name, asked, held in (("bs", bs, site.bs), ("antennas", antennas, antennas_of(site))):
        if asked is not None and each_bs(name, asked, site.bs) != each_bs(name, held, site.bs):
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


def _checked_array(
    name: str, value: object, axes: tuple[str | int, ...], sizes: dict[str | int, int]
) -> np.ndarray:
    array = np.asarray(value)
    is_complex = name.endswith(_COMPLEX_ENDINGS)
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
