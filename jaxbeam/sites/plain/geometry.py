"""Element positions for arrays that a file or its settings describe."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxbeam.radio.panels import element_numbers, rows_of_each
from jaxbeam.sites.settings import each_bs
from jaxbeam.sites.traced import planar_elements


def element_positions(
    counts: Sequence[int],
    rows: int | Sequence[int],
    spacing: float | Sequence[float],
    orientations: Float[np.ndarray, "K 3"],
    order: str = "along_rows",
) -> Float[np.ndarray, "K M 3"]:
    """Planar arrays of `counts` antennas, padded with zeros to the largest."""
    heights = rows_of_each(rows, len(counts), "site.")
    positions = np.zeros((len(counts), max(counts), 3))
    steps = each_bs("site.spacing", spacing, len(counts))
    for k, (count, height) in enumerate(np.broadcast(counts, heights)):
        numbers = element_numbers(order, int(count), int(height), "site.")
        elements = planar_elements(int(count), int(height), steps[k], orientations[[k]])
        positions[k, :count] = elements[0, numbers]
    return positions
