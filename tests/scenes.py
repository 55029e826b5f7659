"""Random and stored scenes, and their channels in float64 NumPy."""

import jax
import numpy as np
from scipy.spatial.transform import Rotation
from support import complex_normal

from jaxbeam.radio import planar_positions
from jaxbeam.radio.channels import Arrays
from jaxbeam.radio.scene import LinkRays, Scene, UserRays
from jaxbeam.sites.site import single_precision


def random_scene(seed=0, delay=1e-6):
    """Three BSs with 6, 4 and 3 antennas, errors and mixed patterns, and five users."""
    rng = np.random.default_rng(seed)

    def rays(ends, *shape):
        vectors = rng.normal(size=(ends, *shape, 3))
        vectors /= np.linalg.norm(vectors, axis=-1, keepdims=True)
        gains = complex_normal(rng, *shape) * (rng.random(shape) < 0.8)
        return gains, rng.uniform(0, delay, shape), *vectors

    arrays = Arrays(
        rng.uniform(-2, 2, (3, 6, 3)),
        Rotation.random(3, rng).as_matrix(),
        complex_normal(rng, 3, 6),
        np.array([6, 4, 3]),
        np.array([True, False, True]),
    )
    scene = Scene(UserRays(*rays(1, 3, 5, 3)), LinkRays(*rays(2, 3, 3, 4)), arrays, 2.8e9, 0.5)
    return single_precision(scene)


def bench_scene(file):
    """The bench radio's rays, on its rows of 16 antennas."""
    rays = np.load(file)

    def towards(name):
        return np.stack([np.sqrt(1 - rays[name] ** 2), rays[name], 0 * rays[name]], axis=-1)

    users = UserRays(rays["user_gain"], rays["user_delay"], towards("user_cosine"))
    ends = towards("link_arriving"), towards("link_leaving")
    links = LinkRays(rays["link_gain"], rays["link_delay"], *ends)
    arrays = Arrays(np.stack([planar_positions(16)] * len(users.gains)))
    return Scene(users, links, arrays, float(rays["carrier"]), 1.0)


def reference_channels(scene, tones, squint=True):
    """Users [K, U, S, M] and links [K, K, S, M, M] of a `random_scene`."""
    scene = jax.tree.map(lambda leaf: leaf * np.float64(1), scene)
    users, links, arrays, tones = scene.users, scene.links, scene.arrays, np.array(tones, float)
    bs, size = arrays.gains.shape

    def steering(k, directions):  # [..., S, M]
        own = directions @ arrays.axes[k].T
        azimuth = np.degrees(np.arctan2(own[..., 1], own[..., 0]))
        elevation = np.degrees(np.arcsin(own[..., 2].clip(-1, 1)))
        cuts = [np.minimum(12 * (angle / 65) ** 2, 30) for angle in (azimuth, elevation)]
        dbi = (8 - np.minimum(sum(cuts), 30)) * arrays.tr38901[k]
        scale = (np.arange(size) < arrays.counts[k]) * np.sqrt(size / arrays.counts[k])
        cycles = (own @ arrays.positions[k].T)[..., None, :]
        cycles = cycles * (1 + squint * tones / scene.carrier)[:, None]
        element = 10 ** (dbi[..., None, None] / 20) * scale * arrays.gains[k]
        return element * np.exp(2j * np.pi * cycles)

    def gains(rays):
        return rays.gains[..., None] * np.exp(-2j * np.pi * rays.delays[..., None] * tones)

    responses = np.stack([steering(k, users.directions[k]) for k in range(bs)])
    matrices = np.zeros((bs, bs, len(tones), size, size), complex)
    for k, q in np.argwhere(1 - np.eye(bs)):
        leaving = steering(q, links.departures[k, q])
        ends = steering(k, links.arrivals[k, q]), leaving
        ends = ends if scene.transmit_conjugate else (ends[0], leaving.conj())
        matrices[k, q] = np.einsum("ls,lsm,lsn->smn", gains(links)[k, q], *ends)
    return np.einsum("kuls,kulsm->kusm", gains(users), responses), matrices
