"""The channels that a DeepMIMO generator saved, with the geometry that its parameters give."""

import logging
from contextlib import suppress
from typing import Any

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.sites.deepmimo.generated import Generated
from jaxbeam.sites.deepmimo.late_paths import describe_loss
from jaxbeam.sites.deepmimo.scenario import expecting, number
from jaxbeam.sites.plain.channels import Channels, Tone, check_link
from jaxbeam.sites.plain.geometry import element_positions

DEFAULT_SUBCARRIERS = 512  # DeepMIMO's

log = logging.getLogger(__name__)


def generated_channels(dataset: Generated, subcarrier: int, needs_subcarriers: bool) -> Channels:
    def read(subcarrier: int, offset: float = 0.0) -> Tone:
        users, links = dataset.user_channels(subcarrier), dataset.link_channels(subcarrier)
        for (k, q), link in links.items():
            links[k, q] = link if link.size else np.zeros((users[k].shape[1], users[q].shape[1]))
            check_link(links[k, q], users, k, q, str(dataset.file))
        return Tone(users, links)

    users = read(subcarrier).users
    stations = [dataset.bs_position(bs) for bs in dataset.bs_ids]
    with expecting(dataset.file):
        stored = {
            "transmit_conjugate": True,
            "user_positions": dataset.user_positions(),
            "bs_positions": None if stations[0] is None else np.array(stations),
            "bs_names": [dataset.bs_name(bs) for bs in dataset.bs_ids],
            **_geometry(dataset.parameters, [channels.shape[1] for channels in users]),
        }
        subcarriers, frequencies = dataset.subcarriers, dataset.frequencies
        if loss := _clipping(dataset, users):
            log.warning(
                f"{dataset.file}: its generator dropped {loss}. site=deepmimo builds the channels "
                "from all of the saved paths"
            )
    if subcarriers is None and needs_subcarriers:
        log.warning(
            f"{dataset.file} does not say how many subcarriers share the power: taking "
            f"site.subcarriers={DEFAULT_SUBCARRIERS}"
        )
    subcarriers = subcarriers or DEFAULT_SUBCARRIERS
    return Channels(read, stored, subcarriers, dataset.saved_tones, frequencies)


def _clipping(dataset: Generated, channels: list[np.ndarray]) -> str | None:
    """What the channels lack of the saved paths, because those outlast an OFDM symbol."""
    with suppress(InputError):  # the paths need not have been saved
        everyone = np.arange(dataset.user_count)
        users = [dataset.users(bs, everyone)[0] for bs in dataset.bs_ids]
        if dataset.bandwidth and dataset.subcarriers and not dataset.in_time_domain:
            links = [p for bs in dataset.bs_ids for k, p in dataset.links(bs).items() if k != bs]
            return describe_loss(users, links, dataset.subcarriers / dataset.bandwidth)
        pairs = zip(users, channels, strict=True)
        if lost := sum(np.sum(paths.gains.any(axis=1) & ~h.any(axis=1)) for paths, h in pairs):
            return f"every path of {lost:,} of the channels between a BS and a user"
    return None


def _geometry(parameters: dict[str, Any], counts: list[int]) -> dict[str, np.ndarray]:
    """Known when the parameters give every BS an array in the y-z plane."""
    if panels := parameters.get("bs_antenna"):  # since v3
        panels = panels if isinstance(panels, list) else [panels]
        shapes = np.concatenate([np.atleast_2d(panel["shape"]) for panel in panels])
        spacing = np.concatenate([np.ravel(panel["spacing"]) for panel in panels])
        turns = [panel.get("rotation") for panel in panels]
        about_xyz = np.concatenate([np.ravel([0] * 3 if t is None else t) for t in turns])
    else:
        shapes = np.atleast_2d(parameters.get("num_ant_BS", 0))
        spacing = np.ravel(parameters.get("ant_spacing_BS", 0))
        turned = number(parameters, "activate_array_rotation") != 0
        about_xyz = np.ravel(parameters.get("array_rotation_BS", [0, 0, 0])) * turned
    if not {len(shapes), len(spacing), len(about_xyz) / 3} <= {1, len(counts)}:
        return {}
    if np.any(shapes[:, -2:].prod(axis=1) != counts) or not spacing.all():
        return {}
    orientations = np.broadcast_to(about_xyz.reshape(-1, 3)[:, ::-1], (len(counts), 3)).astype(
        float
    )
    rows = shapes[:, -1].astype(int).tolist()
    elements = element_positions(counts, rows, spacing.tolist(), orientations)
    return {"element_positions": elements, "bs_azimuths": orientations[:, 0]}
