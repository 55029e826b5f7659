"""The site format: one .npz whose keys are the fields of Site. See docs/formats.md."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from jaxbeam.arguments import checked
from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, check_format_version, read_npz, write_npz
from jaxbeam.sites.site import Site, Wideband
from jaxbeam.sites.stored_scene import scene_arrays, scene_from_arrays

FORMAT_VERSION = 2
REQUIRED_KEYS = ("user_channels", "bs_channels", "noise_power")
# The fields of Site that are stored as they are, each under its own name.
PLAIN_KEYS = tuple(f.name for f in fields(Site) if f.name not in ("scene", "wideband"))
WIDEBAND_KEYS = tuple(f"wideband_{field.name}" for field in fields(Wideband))


@checked
def save_site(site: Site, path: PathLike) -> None:
    """Write a site in the site format, with its rays and tones unless they are out of date."""
    arrays = {key: value for key in PLAIN_KEYS if (value := getattr(site, key)) is not None}
    if scene := site.checked_scene():
        arrays |= scene_arrays(scene)
    if band := site.checked_wideband():
        arrays |= zip(WIDEBAND_KEYS, vars(band).values(), strict=True)
    version = FORMAT_VERSION if scene or band or site.antenna_counts is not None else 1
    write_npz(path, {**arrays, "format_version": version})


def load_site(path: PathLike) -> Site:
    """Read a file in the site format."""
    return site_from_arrays(read_npz(path), path)


def site_from_arrays(arrays: Mapping[str, Any], path: PathLike) -> Site:
    """The site that a file's arrays hold under the site format's keys."""
    check_format_version(path, arrays, FORMAT_VERSION)
    has_tones = any(key in arrays for key in WIDEBAND_KEYS)
    if missing := [key for key in REQUIRED_KEYS + has_tones * WIDEBAND_KEYS if key not in arrays]:
        found = ", ".join(arrays) or "nothing"
        raise InputError(f"{path} lacks {', '.join(missing)}; it holds {found}")
    try:
        site = Site(**{key: arrays[key] for key in PLAIN_KEYS if key in arrays})
        band = Wideband(*(arrays[key] for key in WIDEBAND_KEYS)) if has_tones else None
        scene = scene_from_arrays(arrays, site)
        return replace(site, scene=scene, wideband=band) if scene or band else site
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
