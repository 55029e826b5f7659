"""What can happen to a site in mid-run. Its rays and tones change with its channels."""

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.sites.mounting import array_axes
from jaxbeam.sites.site import Site


def turned(site: Site, bs: int, degrees: float) -> Site:
    """The site after one BS's array has turned about the vertical."""
    scene = site.checked_scene()
    if scene is None:
        raise InputError(
            "change=turn needs rays, and this site holds finished channels: "
            "save the turned site, and use change=file change.path=FILE"
        )
    turns = np.zeros((site.bs, 3))
    turns[bs, 0] = degrees
    rotations = array_axes(turns)
    before = np.eye(3) if scene.arrays.axes is None else np.asarray(scene.arrays.axes)
    arrays = scene.arrays._replace(axes=before @ rotations)
    kept = ("noise_power", "user_positions", "bs_positions", "element_gains", "bs_names")
    known = {name: getattr(site, name) for name in kept}
    if site.element_positions is not None:  # they may have been declared, and not be the scene's
        known["element_positions"] = site.element_positions @ rotations
    if site.bs_azimuths is not None:
        known["bs_azimuths"] = (site.bs_azimuths + turns[:, 0] + 180) % 360 - 180
    return Site.from_scene(scene.replace(arrays=arrays), **known)


def isolated(site: Site, bs: int) -> Site:
    """The site in which one BS neither hears the others nor is heard."""
    linked = np.ones((site.bs, site.bs), np.float32)
    linked[bs] = linked[:, bs] = 0
    return site.scaled(links=linked)
