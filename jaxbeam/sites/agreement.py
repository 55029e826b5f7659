"""Whether a scene's rays still give a site's channels, which users may have edited or replaced."""

import zlib
from typing import Any

import jax
import numpy as np
from jaxtyping import Complex

from jaxbeam.radio.scene import Scene, links_at_carrier, users_at_carrier

_ROUNDING = 1e-4  # of float32 synthesis, for each ten wavelengths of aperture
# Synthesizing every user again takes up to seconds. An edit in place changes a digest too.
_agreeing: set[int] = set()


def gives_links(scene: Scene, links: Complex[np.ndarray, "K K M M"]) -> bool:
    amplitude = np.abs(scene.links.gains).sum(axis=2)
    return agree(links_at_carrier(scene), links, amplitude, _rounding(scene))


def gives_users(scene: Scene, users: Complex[np.ndarray, "K U M"]) -> bool:
    if (digest := _digest(scene, users)) not in _agreeing:
        amplitude = scene.by_user(np.abs(scene.users.gains).sum(axis=2))
        if not agree(users_at_carrier(scene), users, amplitude, _rounding(scene)):
            return False
        _agreeing.add(digest)
    return True


def note_made_from(scene: Scene, users: Complex[np.ndarray, "K U M"]) -> None:
    """For channels that have just been synthesized, which `gives_users` then need not do."""
    _agreeing.add(_digest(scene, users))


def agree(
    first: np.ndarray, second: np.ndarray, amplitude: Any = 0.0, rounding: float = _ROUNDING
) -> bool:
    """Whether each [k, u] or [k, q] is equal to within rounding, given its paths' `amplitude`."""
    antennas = tuple(range(2, first.ndim))
    error, size = np.abs(first - second).max(antennas), np.abs(second).max(antennas)
    return bool((error <= rounding * (size + amplitude)).all())


def _rounding(scene: Scene) -> float:
    return _ROUNDING * max(1.0, float(np.abs(scene.arrays.positions).max()) / 10)


def _digest(scene: Scene, users: Complex[np.ndarray, "K U M"]) -> int:
    leaves, structure = jax.tree.flatten((scene.users, scene.arrays, scene.user_rows, users))
    digest = zlib.crc32(str(structure).encode())
    for array in map(np.ascontiguousarray, leaves):
        digest = zlib.crc32(array.data, zlib.crc32(f"{array.dtype}{array.shape}".encode(), digest))
    return digest
