"""The channels that a DeepMIMO generator saved, with the geometry that its parameters give."""

import logging
from typing import Any

import numpy as np

from jaxbeam.sites.deepmimo.generated import Generated
from jaxbeam.sites.deepmimo.scenario import expecting, number
from jaxbeam.sites.plain.channels import Channels
from jaxbeam.sites.traced import planar_elements

DEFAULT_SUBCARRIERS = 512  # DeepMIMO's

log = logging.getLogger(__name__)


def generated_channels(dataset: Generated, subcarrier: int, needs_budget: bool) -> Channels:
    users = dataset.user_channels(subcarrier)
    blocked = np.zeros((users.shape[2],) * 2)
    links = {
        pair: h if h.size else blocked for pair, h in dataset.link_channels(subcarrier).items()
    }
    stations = [dataset.bs_position(bs) for bs in dataset.bs_ids]
    with expecting(dataset.file):
        stored = {
            "transmit_conjugate": True,
            "user_positions": dataset.user_positions(),
            "bs_positions": None if stations[0] is None else np.array(stations),
            **_geometry(dataset.parameters, len(users), users.shape[2]),
        }
        subcarriers = dataset.subcarriers
    if subcarriers is None and needs_budget:
        log.warning(
            f"{dataset.file} does not say how many subcarriers share the power: taking "
            f"{DEFAULT_SUBCARRIERS}, unless site.noise_power is set"
        )
    return Channels(users, links, stored, subcarriers or DEFAULT_SUBCARRIERS)


def _geometry(parameters: dict[str, Any], bs: int, antennas: int) -> dict[str, np.ndarray]:
    """Known when MATLAB's parameters give every BS the same array in the y-z plane."""
    shapes = np.unique(np.atleast_2d(parameters.get("num_ant_BS", 0)).astype(int), axis=0)
    spacing = number(parameters, "ant_spacing_BS")
    if len(shapes) > 1 or shapes[0, -2:].prod() != antennas or not spacing:
        return {}
    turned = number(parameters, "activate_array_rotation") != 0
    about_xyz = np.reshape(parameters.get("array_rotation_BS", [0, 0, 0]), (-1, 3)) * turned
    orientations = np.broadcast_to(about_xyz[:, ::-1], (bs, 3)).astype(float)
    elements = planar_elements(antennas, int(shapes[0, -1]), spacing, orientations)
    return {"element_positions": elements, "bs_azimuths": orientations[:, 0]}
