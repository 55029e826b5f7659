"""Averages over the beams on which a BS's neighbours transmit. Powers are over the noise."""

from functools import lru_cache
from itertools import product

import numpy as np
from jaxtyping import Float, Int

MAX_COMBINATIONS = 4096  # of the neighbours' beams; beyond it they are sampled
_NODE_STEP = 0.4  # in ln t; the trapezoid rule then errs by about exp(−π² / step)
_GRID_STEP = 0.01  # in ln(signal); interpolation then errs by under 5e-6 bit/s/Hz
_LEVELS_PER_BLOCK = 2**15  # each needs some 60 bytes while it is looked up


def combinations(
    usage: Float[np.ndarray, "J T"],
) -> tuple[Int[np.ndarray, "C J"], Float[np.ndarray, " C"]]:
    """The neighbours' choices of beams, and the chance of each: all, or a fixed sample."""
    return _combinations(tuple(map(tuple, usage.tolist())), usage.shape[1])


@lru_cache(maxsize=4)  # without traffic, every BS and every seed asks for the same
def _combinations(rows: tuple[tuple[float, ...], ...], beams: int) -> tuple[np.ndarray, np.ndarray]:
    usage, neighbours, rng = np.reshape(rows, (-1, beams)), len(rows), np.random.default_rng(0)
    picks: np.ndarray
    used = [np.flatnonzero(chances) for chances in usage]
    if np.prod([float(len(each)) for each in used]) <= MAX_COMBINATIONS:
        picks = np.array(list(product(*used)), int)
        return picks, usage[np.arange(neighbours), picks].prod(axis=1)
    if np.ptp(usage):
        picks = np.stack([rng.choice(beams, MAX_COMBINATIONS, p=p) for p in usage], axis=1)
    else:
        picks = rng.integers(beams, size=(MAX_COMBINATIONS, neighbours))
    return picks, np.full(MAX_COMBINATIONS, 1 / MAX_COMBINATIONS)


def mean_rates(
    signals: Float[np.ndarray, "V S"],
    beams: Int[np.ndarray, " V"],
    leaks: Float[np.ndarray, "J N S T"],
    usage: Float[np.ndarray, "J T"],
) -> Float[np.ndarray, " V"]:
    """Each user's mean log2(1 + SINR) on its beam, over tones and the neighbours' beams.

    By Hamdi's lemma, E ln(1 + s / (1 + Σ_j I_j)) = ∫ (1 − e^(−ts)) e^(−t) Π_j E e^(−t I_j) dt / t
    for independent I_j. So the cost grows with the neighbours, not with their combinations.
    """
    levels, tones = np.log(np.maximum(signals, 1e-12)), signals.shape[1]
    nodes = np.exp(np.arange(np.log(30), -24 - max(levels.max(), 0), -_NODE_STEP))
    if len(leaks) == 1 and len(signals) < leaks.shape[1] * len(nodes):  # the plain mean is cheaper
        ratios = (1 / (1 + leaks[0])).astype(np.float32)[beams]
        ratios *= signals[..., None].astype(np.float32)
        ratios += 1
        return np.einsum("vst,t->v", np.log(ratios, out=ratios), usage[0]) / tones / np.log(2)

    weights = np.tile(np.exp(-nodes) * _NODE_STEP / np.log(2), (*leaks.shape[1:3], 1))
    exponents = -nodes.astype(np.float32)  # single precision is far faster, and errs by 1e-6
    for leak, chances in zip(leaks, usage, strict=True):
        used = np.flatnonzero(chances)
        terms = np.multiply.outer(np.moveaxis(leak[..., used], -1, 0).astype(np.float32), exponents)
        weights *= np.tensordot(chances[used].astype(np.float32), np.exp(terms, out=terms), 1)

    # The rate is smooth in ln(signal), so many users can share a grid of far fewer points.
    points = 2 + int(np.ptp(levels) / _GRID_STEP)
    if points >= levels.size:
        return (-np.expm1(-signals[..., None] * nodes) * weights[beams]).sum(axis=-1).mean(axis=1)
    lowest, rows = levels.min(), max(_LEVELS_PER_BLOCK // tones, 1)
    table = weights.reshape(-1, len(nodes)) @ _saturation(nodes, lowest, points)
    blocks = (slice(first, first + rows) for first in range(0, len(levels), rows))
    return np.concatenate([_looked_up(table, levels[at] - lowest, beams[at]) for at in blocks])


def _looked_up(
    table: Float[np.ndarray, "N_S points"],
    heights: Float[np.ndarray, "V S"],
    beams: Int[np.ndarray, " V"],
) -> Float[np.ndarray, " V"]:
    """The mean over tones of the table's rates, at these heights above its lowest ln s."""
    places, tones = heights / _GRID_STEP, heights.shape[1]
    below = places.astype(int)
    flat = (beams[:, None] * tones + np.arange(tones)) * table.shape[1] + below
    low, high = table.take(flat), table.take(flat + 1)
    return (low + (places - below) * (high - low)).mean(axis=1)


def _saturation(
    nodes: Float[np.ndarray, " Q"], lowest: float, points: int
) -> Float[np.ndarray, "Q points"]:
    """1 − e^(−ts) on the grid of ln s. It depends on ln t + ln s, so rows are shifts of one row."""
    shift = round(_NODE_STEP / _GRID_STEP)
    steps = np.arange(points + shift * (len(nodes) - 1))
    row = -np.expm1(-nodes[-1] * np.exp(lowest + _GRID_STEP * steps))
    return np.lib.stride_tricks.sliding_window_view(row, points)[::-shift].copy()
