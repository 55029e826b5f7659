"""Traces a street with Sionna RT, converts it with DeepMIMO, and saves both packages' channels.

test_generators.py runs this in a scratch folder, which DeepMIMO fills. It uses no jaxbeam.
"""

import builtins

import deepmimo
import numpy as np
from deepmimo.exporters.sionna_exporter import sionna_exporter
from sionna import rt

STATIONS = [[-24, -6.5, 6], [21, 7.5, 6]]
ABOUT_XYZ = [[10.0, 20, 30], [-35, 5, -140]]
OPTIONS = {"max_depth": 2, "samples_per_src": 30_000, "refraction": False}
TONES = np.array([0, -2e8, 1.5e8])


def scene_with(antennas, azimuths, pattern="iso"):
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = ula(antennas, pattern)
    for k, (position, azimuth) in enumerate(zip(STATIONS, azimuths, strict=True)):
        scene.add(rt.Transmitter(f"bs{k}", position, [float(np.radians(azimuth)), 0, 0]))
    return scene


def ula(antennas, pattern="iso"):
    return rt.PlanarArray(num_rows=1, num_cols=antennas, pattern=pattern, polarization="V")


def solve(scene, points, azimuth=0):
    for name in list(scene.receivers):
        scene.remove(name)
    for index, point in enumerate(points):
        scene.add(rt.Receiver(f"rx{index}", point, [float(np.radians(azimuth)), 0, 0]))
    return rt.PathSolver()(scene, **OPTIONS)


def at_tones(paths):
    """[S, receiving antennas, sending BS, its antennas] of the first receiver."""
    response = paths.cfr(TONES, normalize_delays=False, out_type="numpy")
    return np.moveaxis(response[0, ..., 0, :], -1, 0)


def deepmimo_channels():
    scene = scene_with(1, [0, 0])
    # The last row is inside buildings, where users are blocked.
    users = [[x, y, 1.5] for y in (-4.0, 0.0, 4.0, 20.0) for x in (-45.0, -9.0, 2.0, 40.0)]
    sionna_exporter(scene, [solve(scene, STATIONS), solve(scene, users)], OPTIONS, "canyon")
    deepmimo.convert("canyon", overwrite=True, vis_scene=False)
    channels = []
    for dataset, rotation in zip(deepmimo.load("canyon"), ABOUT_XYZ, strict=True):
        parameters = deepmimo.ChannelParameters(
            bs_antenna={"shape": [4, 2], "spacing": 0.4, "rotation": rotation},
            ofdm={"bandwidth": 50e6, "selected_subcarriers": np.arange(512)},
        )
        channels.append(dataset.compute_channels(parameters)[:, 0].swapaxes(1, 2))
    return {"deepmimo": np.array(channels), "second_row": users[4:8]}


def sionna_channels(pattern):
    scene = scene_with(8, [48, -127], pattern)
    link = at_tones(solve(scene, STATIONS[1:], azimuth=-127))[:, :, 0]
    scene.rx_array = ula(1)
    user = at_tones(solve(scene, [[-10, 3, 1.5]]))[:, 0].swapaxes(0, 1)
    return {f"{pattern}_link": link, f"{pattern}_user": user}


if __name__ == "__main__":
    builtins.input = lambda *prompt: "n"  # DeepMIMO offers to download what it does not find
    channels = deepmimo_channels() | sionna_channels("iso") | sionna_channels("tr38901")
    np.savez("channels.npz", tones=TONES, **channels)
