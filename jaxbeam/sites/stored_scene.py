"""A site's scene as the `scene_*` keys of the site format. Unused paths take no room."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.radio.channels import Arrays
from jaxbeam.radio.patterns import ResponseTable
from jaxbeam.radio.scene import LinkRays, Scene, UserRays
from jaxbeam.sites.site import Site


def scene_arrays(scene: Scene) -> dict[str, np.ndarray]:
    stored = {"carrier": scene.carrier}
    if scene.user_rows is not None:
        stored["user_rows"] = scene.user_rows
    for group, rays in (("user", scene.users), ("link", scene.links)):
        used = stored[f"{group}_used"] = np.asarray(rays.gains) != 0
        for name, values in rays._asdict().items():
            rows = np.reshape(values, (used.size, *values.shape[used.ndim :]))
            stored[f"{group}_{name}"] = rows.compress(used.ravel(), axis=0)  # quicker than a mask
    arrays = scene.arrays._asdict()
    if table := arrays.pop("measured"):
        arrays |= table._asdict()
    stored |= {f"array_{name}": value for name, value in arrays.items() if value is not None}
    return {f"scene_{key}": np.asarray(value) for key, value in stored.items()}


def scene_from_arrays(stored: Mapping[str, Any], site: Site) -> Scene | None:
    """The scene that a file holds beside `site`, if it holds one."""
    if "scene_user_used" not in stored:
        return None
    bs, antennas = site.bs, site.antennas

    def read(key: str, kind: type, *shape: int | None) -> Any:
        if (key := f"scene_{key}") not in stored:
            raise InputError(f"it holds rays, but not {key}")
        array = np.asarray(stored[key])
        fits = array.ndim == len(shape) and all(
            found > 0 if size is None else found == size
            for size, found in zip(shape, array.shape, strict=True)
        )
        if not (fits and np.can_cast(array.dtype, kind, "same_kind")):
            sizes = ", ".join("any" if size is None else str(size) for size in shape)
            raise InputError(
                f"{key} must be {np.dtype(kind)} [{sizes}], not {array.dtype} {list(array.shape)}"
            )
        if not (array > 0 if key == "scene_carrier" else np.isfinite(array)).all():
            raise InputError(f"{key} holds NaN or values out of range")
        return array.astype(kind)

    def optional(key: str, kind: type, *shape: int | None) -> Any:
        return read(key, kind, *shape) if f"scene_{key}" in stored else None

    def rays(group: str, names: tuple[str, ...], ends: int | None) -> list[Any]:
        used, found = read(f"{group}_used", bool, bs, ends, None), []
        for name in names:
            kind = np.complex64 if name == "gains" else np.float32
            vector = () if name in ("gains", "delays") else (3,)
            found.append(np.zeros((*used.shape, *vector), kind))
            found[-1][used] = read(f"{group}_{name}", kind, int(used.sum()), *vector)
        return found

    table = None
    if (azimuths := optional("array_azimuths", np.float32, bs, None)) is not None:
        responses = read("array_responses", np.complex64, *azimuths.shape, antennas)
        table = ResponseTable(azimuths, responses)
    rows = optional("user_rows", np.int32, bs, site.users)
    users = UserRays(*rays("user", UserRays._fields, site.users if rows is None else None))
    if rows is not None and not -1 <= rows.min() <= rows.max() < users.gains.shape[1]:
        raise InputError("scene_user_rows holds values out of range")
    return Scene(
        users,
        LinkRays(*rays("link", LinkRays._fields, bs)),
        Arrays(
            read("array_positions", np.float32, bs, antennas, 3),
            optional("array_axes", np.float32, bs, 3, 3),
            optional("array_gains", np.complex64, bs, antennas),
            optional("array_counts", np.int32, bs),
            optional("array_tr38901", bool, bs),
            table,
        ),
        read("carrier", np.float32),
        np.float32(site.noise_power),
        site.transmit_conjugate,
        rows,
    )
