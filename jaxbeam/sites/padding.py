"""BSs with different numbers of antennas, in arrays of one shape. See docs/formats.md.

Each array is padded with zeros to the largest M and scaled by √(M / M_k), so that weights of
modulus 1/√M give the true powers, whatever their phases on the padding.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Complex, Int

from jaxbeam.errors import InputError


def pad_antennas(
    users: Sequence[Complex[np.ndarray, "U *tones _"]],
    links: Mapping[tuple[int, int], Complex[np.ndarray, "*tones _ _"]],
) -> tuple[
    Complex[np.ndarray, "K U *tones M"],
    Complex[np.ndarray, "K K *tones M M"],
    Int[np.ndarray, " K"],
]:
    """A site's `user_channels`, `bs_channels` and `antenna_counts`, from true channels.

    `links[k, q]` runs from BS q to BS k, and is zero if it is absent.
    """
    counts = np.array([channels.shape[-1] for channels in users])
    bs, size, tones = len(users), int(counts.max()), users[0].shape[1:-1]
    scales = np.sqrt(size / counts).tolist()
    kind = np.result_type(np.complex64, *users)
    padded_users = np.zeros((bs, *users[0].shape[:-1], size), kind)
    padded_links = np.zeros((bs, bs, *tones, size, size), complex)
    for k, channels in enumerate(users):
        padded_users[k, ..., : counts[k]] = scales[k] * channels
    for (k, q), link in links.items():
        if link.shape != (shape := (*tones, int(counts[k]), int(counts[q]))):
            raise InputError(
                f"the link from BS {q} to BS {k} must have shape {list(shape)}, "
                f"not {list(link.shape)}"
            )
        padded_links[k, q, ..., : counts[k], : counts[q]] = scales[k] * scales[q] * link
    return padded_users, padded_links, counts
