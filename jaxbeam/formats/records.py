"""Complex numbers that a file stores as records."""

import numpy as np


def join_parts(array: np.ndarray) -> np.ndarray:
    """A record array of real and imaginary parts as a complex one; any other array unchanged."""
    if array.dtype.names in (("real", "imag"), ("re", "im"), ("r", "i")):
        real, imaginary = array.dtype.names
        return array[real] + 1j * array[imaginary]
    return array
