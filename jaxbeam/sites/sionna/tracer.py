"""Runs Sionna RT: `python tracer.py REQUEST.json RAYS.npz`.

It has a process of its own because Dr.Jit and Mitsuba abort on some errors, such as an old LLVM.
It prints `traced N` after each batch of N receivers, and ends with a one-line reason on failure.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

# Receivers that are traced together lose a few paths to collisions in the solver's hash table.
BATCH = 50
LINK_SAMPLES = 1_000_000  # a missed BS-to-BS path would leave a null that is not there


def trace(request: dict[str, Any]) -> dict[str, np.ndarray]:
    """For each BS, the columns of `Paths.from_columns` to the users and to the other BSs."""
    from sionna import rt

    scene = rt.load_scene(request["scene"])
    scene.frequency = request["frequency"]
    element = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.tx_array = scene.rx_array = element
    solver = rt.PathSolver()

    def solve(receivers: list[list[float]], samples: int) -> Float[np.ndarray, "7 N L"]:
        for name in list(scene.receivers):
            scene.remove(name)
        for index, position in enumerate(receivers):
            scene.add(rt.Receiver(f"jaxbeam-receiver-{index}", position))
        paths = solver(
            scene,
            max_depth=request["max_depth"],
            samples_per_src=samples,
            refraction=request["refraction"],
            diffraction=request["diffraction"],
        )
        print("traced", len(receivers), flush=True)
        return _columns(paths, len(receivers), request["frequency"])

    stations, users, result = request["stations"], request["users"], {}
    for k, station in enumerate(stations):
        scene.add(rt.Transmitter("jaxbeam-bs", station))
        batches = (users[start : start + BATCH] for start in range(0, len(users), BATCH))
        result[f"users_{k}"] = _joined([solve(batch, request["samples"]) for batch in batches])
        if later := stations[k + 1 :]:  # the way back is the same paths
            result[f"links_{k}"] = _joined([solve(later, max(request["samples"], LINK_SAMPLES))])
        scene.remove("jaxbeam-bs")
    return result


def _columns(paths: Any, receivers: int, frequency: float) -> Float[np.ndarray, "7 N L"]:
    if 0 in paths.tau.shape:
        return np.empty((7, receivers, 0), np.float32)
    real, imaginary, delay, valid, *angles = (
        tensor.numpy().reshape(receivers, -1).astype(float)
        for tensor in (
            *(*paths.a, paths.tau, paths.valid),
            *(paths.phi_t, paths.theta_t, paths.phi_r, paths.theta_r),
        )
    )
    # Sionna's coefficients leave out the carrier's phase over the delay.
    gains = (real + 1j * imaginary) * np.exp(-2j * np.pi * frequency * delay)
    power = 20 * np.log10(np.where((valid != 0) & (gains != 0), np.abs(gains), np.nan))
    columns = np.stack([power, np.angle(gains, deg=True), delay, *np.degrees(angles)])
    strongest_first = np.argsort(-power, axis=1)[None]
    return np.take_along_axis(columns, strongest_first, axis=2).astype(np.float32)


def _joined(blocks: list[np.ndarray]) -> Float[np.ndarray, "7 N L"]:
    longest = max(1, *(block.shape[2] for block in blocks))
    padded = (
        np.pad(block, [(0, 0), (0, 0), (0, longest - block.shape[2])], constant_values=np.nan)
        for block in blocks
    )
    return np.concatenate(list(padded), axis=1)


if __name__ == "__main__":
    try:
        traced: dict[str, Any] = trace(json.loads(Path(sys.argv[1]).read_bytes()))
    except Exception as error:
        sys.exit(" ".join(f"{type(error).__name__}: {error}".split()))
    np.savez(sys.argv[2], **traced)
