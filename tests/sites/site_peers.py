"""Traces a street with Sionna RT, converts it with DeepMIMO, and saves both packages' channels.

test_site_generators.py runs this in a scratch folder, which DeepMIMO fills. It uses no jaxbeam.
"""

import builtins

import deepmimo
import numpy as np
from deepmimo.exporters.sionna_exporter import sionna_exporter
from sionna import rt

STATIONS = [[-24, -6.5, 6], [21, 7.5, 6]]
ABOUT_XYZ = [[10.0, 20, 30], [-35, 5, -140]]
OPTIONS = {"max_depth": 2, "samples_per_src": 30_000, "refraction": False}


def scene_with(antennas, azimuths):
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = ula(antennas)
    for k, (position, azimuth) in enumerate(zip(STATIONS, azimuths, strict=True)):
        scene.add(rt.Transmitter(f"bs{k}", position, [float(np.radians(azimuth)), 0, 0]))
    return scene


def ula(antennas):
    return rt.PlanarArray(num_rows=1, num_cols=antennas, pattern="iso", polarization="V")


def solve(scene, points, azimuth=0):
    for name in list(scene.receivers):
        scene.remove(name)
    for index, point in enumerate(points):
        scene.add(rt.Receiver(f"rx{index}", point, [float(np.radians(azimuth)), 0, 0]))
    return rt.PathSolver()(scene, **OPTIONS)


def narrowband(paths):
    return paths.cir(normalize_delays=False, out_type="numpy")[0].sum(axis=(-2, -1))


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
            ofdm={"bandwidth": 50e6, "selected_subcarriers": [7]},
        )
        channels.append(dataset.compute_channels(parameters)[:, 0, :, 0])
    return {"deepmimo": np.array(channels), "second_row": users[4:8]}


def sionna_channels():
    scene = scene_with(8, [48, -127])
    link = narrowband(solve(scene, STATIONS[1:], azimuth=-127))[0, :, 0]
    scene.rx_array = ula(1)
    return {"sionna_link": link, "sionna_user": narrowband(solve(scene, [[-10, 3, 1.5]]))[0, 0]}


if __name__ == "__main__":
    builtins.input = lambda *prompt: "n"  # DeepMIMO offers to download what it does not find
    np.savez("channels.npz", **deepmimo_channels(), **sionna_channels())
