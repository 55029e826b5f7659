"""A table of what each level of each phase shifter really does: checked, and drawn."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Complex
from numpy.typing import ArrayLike

from jaxbeam.errors import InputError
from jaxbeam.radio.phases import MAX_BITS, nominal_weights, phasor_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def checked_calibration(
    table: ArrayLike, shape: tuple[int, int]
) -> Complex[np.ndarray, "M levels"]:
    """Without each antenna's own gain, which a learner takes for part of the channels."""
    errors = _errors(table)
    if errors.shape != shape:
        raise InputError(
            f"the calibration is for [antennas, levels] = {list(errors.shape)}, "
            f"but the station has {list(shape)}"
        )
    return (errors * nominal_weights(*shape)).astype(np.complex64)


def plot_calibration(table: ArrayLike) -> "Figure":
    """Each level's error in phase and in gain, from `station.calibration`."""
    from jaxbeam.reporting.calibration import plot_level_errors  # matplotlib is slow to import

    return plot_level_errors(_errors(table))


def _errors(table: ArrayLike) -> Complex[np.ndarray, "M levels"]:
    """Each weight over its nominal one and its antenna's mean."""
    weights = np.asarray(table)
    sizes = [2**bits for bits in range(1, MAX_BITS + 1)]
    usable = weights.ndim == 2 and weights.shape[1] in sizes and weights.dtype.kind in "fc"
    if not (usable and weights.size and np.isfinite(weights).all()):
        raise InputError(
            "a calibration must be finite complex weights of shape [antennas, 2^bits], "
            f"not {weights.dtype} of shape {list(weights.shape)}"
        )
    ratios = weights / phasor_table(sizes.index(weights.shape[1]) + 1)
    gains = ratios.mean(axis=1, keepdims=True)
    if len(odd := np.flatnonzero(np.abs(gains[:, 0]) <= 0.5 * np.abs(ratios).mean(axis=1))):
        raise InputError(
            f"in the calibration, antenna {odd[0]}'s level l is nowhere near a phase of "
            "2π·l / 2^bits: are the levels in order, and the weights not conjugated?"
        )
    return ratios / gains
