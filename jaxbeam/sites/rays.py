"""Traced rays, before any array is chosen. DeepMIMO and Sionna RT both end up here."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxbeam.radio.scene import LinkRays, UserRays

SPEED_OF_LIGHT = 299_792_458.0


@dataclass(frozen=True, eq=False)
class Paths:
    """From one BS to N receivers. Unused paths have a gain of zero.

    Angles are (azimuth from +x, polar angle from +z) in degrees, pointing away from their end.
    """

    gains: Complex[np.ndarray, "N L"]  # amplitudes, with the carrier's phase
    delays: Float[np.ndarray, "N L"]  # seconds
    departures: Float[np.ndarray, "N L 2"]
    arrivals: Float[np.ndarray, "N L 2"]

    @classmethod
    def from_columns(cls, columns: Float[np.ndarray, "7 N L"]) -> Self:
        """Power gain in dB, phase in degrees, delay, departure angles, arrival angles.

        A path with a NaN anywhere is unused, and so is one whose power and delay are both zero.
        """
        used = np.isfinite(columns).all(axis=0) & ((columns[0] != 0) | (columns[2] != 0))
        columns = np.where(used, columns, 0)
        power, phase = columns[:2].astype(float)
        gains = used * 10 ** (power / 20) * np.exp(1j * np.radians(phase))
        angles = np.moveaxis(columns[3:], 0, -1).copy()
        return cls(gains, columns[2].copy(), angles[..., :2], angles[..., 2:])

    def __getitem__(self, index: object) -> Self:
        """Index the receivers, and then the paths."""
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    def reversed(self) -> Self:
        return type(self)(self.gains, self.delays, self.arrivals, self.departures)


@dataclass(frozen=True, eq=False)
class Rays:
    users: list[Paths]  # one for each BS
    links: dict[tuple[int, int], Paths]  # [k, q] runs from BS q to BS k; absent if not traced
    user_positions: Float[np.ndarray, "U 3"] | None
    bs_positions: Float[np.ndarray, "K 3"] | None
    carrier: float | None  # Hz
    bs_names: list[str] | None = None
    user_rows: Int[np.ndarray, "K U"] | None = None  # as in a Scene, if BSs list different users

    def user_rays(self) -> UserRays:
        rows = max(len(paths.gains) for paths in self.users)
        shape = len(self.users), rows, _slots(self.users)
        gains, delays, directions = empty_rays(shape, ends=1)
        for k, paths in enumerate(self.users):
            paths = paths[:, : shape[2]]
            place = k, *map(slice, paths.gains.shape)
            gains[place], delays[place] = paths.gains, paths.delays
            directions[place] = unit_vectors(paths.departures)
        return UserRays(gains, delays, directions)

    def link_rays(self) -> LinkRays:
        used = {pair: paths[paths.gains != 0] for pair, paths in self.links.items()}
        longest = max([1, *(len(paths.gains) for paths in used.values())])
        rays = empty_rays((len(self.users), len(self.users), longest), ends=2)
        for (k, q), paths in used.items():
            ends = map(unit_vectors, (paths.arrivals, paths.departures))
            for whole, part in zip(rays, (paths.gains, paths.delays, *ends), strict=True):
                whole[k, q, : len(part)] = part
        return LinkRays(*rays)


def empty_rays(shape: tuple[int, ...], ends: int) -> list[Any]:
    """The gains, delays and directions of unused paths, to be filled in."""
    directions = (np.zeros((*shape, 3), np.float32) for _ in range(ends))
    return [np.zeros(shape, np.complex64), np.zeros(shape, np.float32), *directions]


def _slots(senders: list[Paths]) -> int:
    """The paths up to the last that any receiver uses."""
    return 1 + max(np.flatnonzero(paths.gains.any(axis=0)).max(initial=0) for paths in senders)


def pad_paths(tables: list[Float[np.ndarray, "7 _"]]) -> Float[np.ndarray, "7 N L"]:
    """Stack receivers that have different numbers of paths, for `Paths.from_columns`."""
    longest = max((table.shape[1] for table in tables), default=0)
    columns = np.full((7, len(tables), max(longest, 1)), np.nan)
    for receiver, table in enumerate(tables):
        columns[:, receiver, : table.shape[1]] = table
    return columns


def unit_vectors(angles: Float[np.ndarray, "*batch 2"]) -> Float[np.ndarray, "*batch 3"]:
    azimuth, polar = np.moveaxis(np.radians(angles, dtype=float), -1, 0)
    level = np.sin(polar)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(polar)], axis=-1)


def angles_of(vectors: Float[np.ndarray, "*batch 3"]) -> Float[np.ndarray, "*batch 2"]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)], axis=-1))


def line_of_sight(
    transmitter: Float[np.ndarray, " 3"], receiver: Float[np.ndarray, " 3"], frequency: float
) -> Paths:
    """The one free-space path between isotropic antennas."""
    offset = (np.asarray(receiver, float) - transmitter)[None, None]
    delay = np.linalg.norm(offset, axis=-1) / SPEED_OF_LIGHT
    gain = np.exp(-2j * np.pi * frequency * delay) / (4 * np.pi * frequency * delay)
    return Paths(gain, delay, angles_of(offset), angles_of(-offset))
