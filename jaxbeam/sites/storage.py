"""The site format: one .npz whose keys are the fields of Site."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from jaxbeam.errors import InputError
from jaxbeam.files import PathLike, check_format_version, read_npz, write_npz
from jaxbeam.sites.site import Site

FORMAT_VERSION = 1
REQUIRED_KEYS = ("user_channels", "bs_channels", "noise_power")


def save_site(site: Site, path: PathLike) -> None:
    """Write a site in the site format."""
    present = {name: value for name, value in vars(site).items() if value is not None}
    write_npz(path, {**present, "format_version": FORMAT_VERSION})


def load_site(path: PathLike) -> Site:
    """Read a file in the site format."""
    return site_from_arrays(read_npz(path), path)


def site_from_arrays(arrays: Mapping[str, Any], path: PathLike) -> Site:
    """The site that a file's arrays hold under the site format's keys."""
    check_format_version(path, arrays, FORMAT_VERSION)
    if missing := [key for key in REQUIRED_KEYS if key not in arrays]:
        found = ", ".join(arrays) or "nothing"
        raise InputError(f"{path} lacks {', '.join(missing)}; it holds {found}")
    try:
        return Site(**{f.name: arrays[f.name] for f in fields(Site) if f.name in arrays})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
