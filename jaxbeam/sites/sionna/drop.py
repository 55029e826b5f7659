"""Draws a network from Sionna's TR 38.901 model: `python drop.py REQUEST.json RAYS.npz`.

It has a process of its own, since it seeds Sionna's and PyTorch's global generators.
It prints `traced N` after each N links, and ends with a one-line reason on failure.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

BLOCK = 512  # users drawn together; correlating their shadowing costs the cube of this
USERS, LINKS, LAYOUT, SIGHT = range(4)  # random streams
_HEIGHT = {"uma": 25.0, "umi": 10.0}
_NEAREST_USER = {"uma": 35.0, "umi": 10.0}
_USER_HEIGHT = 1.5
_NEAR_MASTS_IN_SIGHT = 0.75
_MAST_MARGIN_DB = 16  # under a user's best mast; more than sectors' patterns can make up
# Table 7.5-5: how far each ray of the two strongest clusters lags, in cluster delay spreads.
_LAGS = 1.28 * np.array([0] * 8 + [1] * 4 + [2] * 4 + [1] * 2 + [0] * 2)


def seed_of(request: dict[str, Any], *stream: int) -> int:
    return int(np.random.default_rng([request["seed"], *stream]).integers(2**31))


def draw(request: dict[str, Any]) -> dict[str, np.ndarray]:
    """The layout, and the columns of `Paths.from_columns` from each mast to users and masts."""
    masts, azimuths, users = _layout(request)
    result: dict[str, np.ndarray] = {"masts": masts, "azimuths": azimuths, "users": users}
    to_users = []
    for m, mast in enumerate(masts):
        blocks = [
            _rays(request, seed_of(request, USERS, m, start), mast, users[start : start + BLOCK])
            for start in range(0, len(users), BLOCK)
        ]
        to_users.append(np.concatenate(blocks, axis=1))
        if len(later := masts[m + 1 :]):  # the way back is the same paths
            seed, sight = seed_of(request, LINKS, m), in_sight(request, m, masts)
            result[f"links_{m}"] = _rays(request, seed, mast, later, sight)
    powers = np.array([np.nansum(10.0 ** (c[0].astype(float) / 10), axis=1) for c in to_users])
    for m, kept in enumerate(powers >= powers.max(axis=0) * 10 ** (-_MAST_MARGIN_DB / 10)):
        result[f"heard_{m}"], result[f"users_{m}"] = np.flatnonzero(kept), to_users[m][:, kept]
    return result


def in_sight(
    request: dict[str, Any], m: int, masts: Float[np.ndarray, "masts 3"]
) -> Bool[np.ndarray, " later"]:
    """Which later masts see mast m: by TR 38.858 if they are next to it, else by TR 38.901."""
    later = masts[m + 1 :]
    chance = _scenario(request, masts[m], later).los_probability.numpy().ravel()
    near = np.linalg.norm(later - masts[m], axis=1) < 1.01 * request["distance"]
    lots = np.random.default_rng(seed_of(request, SIGHT, m)).random(len(later))
    return lots < np.where(near, _NEAR_MASTS_IN_SIGHT, chance)


def topology(
    mast: Float[np.ndarray, " 3"],
    receivers: Float[np.ndarray, "N 3"],
    sight: Bool[np.ndarray, " N"] | None = None,
) -> dict[str, Any]:
    """The arguments of Sionna's `set_topology`: everybody is outdoors, upright and still."""
    import torch

    return {
        "ut_loc": torch.tensor(receivers)[None],
        "bs_loc": torch.tensor(mast)[None, None],
        "ut_orientations": torch.zeros(1, len(receivers), 3),
        "bs_orientations": torch.zeros(1, 1, 3),
        "ut_velocities": torch.zeros(1, len(receivers), 3),
        "in_state": torch.zeros(1, len(receivers), dtype=torch.bool),
        "los": None if sight is None else torch.tensor(sight)[None],
    }


def _layout(request: dict[str, Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The masts' positions, the sectors' azimuths in degrees, and the users' positions."""
    from sionna.phy import config
    from sionna.sys import gen_hexgrid_topology

    config.seed, scenario = seed_of(request, LAYOUT), request["scenario"]
    users, stations, _, orientations, *_ = gen_hexgrid_topology(
        1,
        request["rings"],
        request["users"],
        scenario,
        min_bs_ut_dist=_NEAREST_USER[scenario],
        isd=request["distance"],
        bs_height=_HEIGHT[scenario],
        min_ut_height=_USER_HEIGHT,
        max_ut_height=_USER_HEIGHT,
    )
    azimuths = np.degrees(orientations[0, :, 0].numpy()).round(6)
    return stations[0, ::3].numpy(), azimuths, users[0].numpy()


def _scenario(request: dict[str, Any], *places: Any) -> Any:
    from sionna.phy.channel import tr38901

    element = tr38901.PanelArray(1, 1, "single", "V", "omni", request["frequency"])
    kind = {"uma": tr38901.UMaScenario, "umi": tr38901.UMiScenario}[request["scenario"]]
    scenario = kind(request["frequency"], "low", element, element, "downlink")
    scenario.set_topology(**topology(*places))
    return scenario


def _rays(request: dict[str, Any], seed: int, *places: Any) -> Float[np.ndarray, "7 N L"]:
    """Steps 1 to 10 of the standard are Sionna's. `places` are the arguments of `topology`."""
    from sionna.phy import SPEED_OF_LIGHT, config
    from sionna.phy.channel.tr38901 import LSPGenerator, RaysGenerator
    from sionna.phy.utils import rand

    config.seed = seed
    scenario = _scenario(request, *places)
    large_scale, small_scale = LSPGenerator(scenario), RaysGenerator(scenario)
    large_scale.topology_updated_callback()
    small_scale.topology_updated_callback()
    lsp = large_scale()
    rays = small_scale(lsp)
    # Of the four polarizations' phases, upright vertical elements need only the first.
    turns = rand((*rays.aoa.shape, 4), dtype=scenario.dtype, generator=scenario.torch_rng)

    def own(tensor: Any) -> np.ndarray:
        return tensor[0, 0].numpy()

    rice = own(scenario.los) * own(lsp.k_factor)
    gain = 10 ** (-own(lsp.pathloss) / 10) * own(lsp.sf) / (1 + rice)
    strong = np.zeros(own(rays.powers).shape)
    np.put_along_axis(strong, own(rays.strongest_cluster_indices), 1, axis=1)
    lags = (1e-9 * own(scenario.get_param("cDS"))[:, None] * strong)[..., None] * _LAGS
    scattered = np.broadcast_arrays(
        (gain[:, None] * own(rays.powers) / len(_LAGS))[..., None],
        360 * own(turns)[..., 0] - 180,
        own(rays.delays)[..., None] + lags,
        *(np.degrees(own(angle)) for angle in (rays.aod, rays.zod, rays.aoa, rays.zoa)),
    )
    direct = (
        gain * rice,
        -360 * (own(scenario.distance_3d) * request["frequency"] / SPEED_OF_LIGHT % 1),
        own(rays.delays).min(axis=1),
        *map(own, (scenario.los_aod, scenario.los_zod, scenario.los_aoa, scenario.los_zoa)),
    )
    columns = np.dstack([np.stack(direct), np.reshape(scattered, (7, len(gain), -1))])
    columns[0] = 10 * np.log10(np.where(columns[0] > 0, columns[0], np.nan))
    print("traced", len(gain), flush=True)
    return columns.astype(np.float32)


if __name__ == "__main__":
    try:
        from sionna.phy import config as settings

        # The carrier's phase needs double precision, and a GPU would draw other numbers.
        settings.precision, settings.device = "double", "cpu"
        drawn: dict[str, Any] = draw(json.loads(Path(sys.argv[1]).read_bytes()))
    except Exception as error:
        sys.exit(" ".join(f"{type(error).__name__}: {error}".split()))
    np.savez(sys.argv[2], **drawn)
