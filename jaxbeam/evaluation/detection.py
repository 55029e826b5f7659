"""The ROC of the paper's decision rule: of two beams, which suppresses interference better?"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Float

from jaxbeam.radio.phases import nominal_weights
from jaxbeam.sites.site import Site


@dataclass(frozen=True)
class Trials:
    """Pairs of random beams (w, w′), and the ratio of their mean interference readings."""

    better: Bool[np.ndarray, " pairs"]  # H0: ‖ξ‖² < ‖ξ′‖²
    ratio: Float[np.ndarray, "counts pairs"]  # one row for each number of readings P

    def rates(self, thresholds: Float[np.ndarray, " G"]) -> Float[np.ndarray, "2 counts G"]:
        """TPR and FPR of deciding H0 when the ratio is below each threshold γ."""
        groups = (np.sort(self.ratio[:, truth]) for truth in (self.better, ~self.better))
        return np.array([[np.searchsorted(r, thresholds) / len(r) for r in g] for g in groups])


def interfered_stations(site: Site) -> list[int]:
    return [k for k in range(site.bs) if site.bs_channels[k].any()]


def run_trials(
    site: Site,
    counts: Sequence[int],
    codebook: Complex[np.ndarray, "*K T M"] | None,
    bits: int,
    pairs: int,
    seed: int,
) -> Trials:
    """Noise-free readings as in the paper, at every BS that hears a neighbour.

    Neighbours draw a beam of their `codebook` for each reading, or a random beam if it is None.
    """
    rng, table = np.random.default_rng(seed), nominal_weights(site.antennas, 2**bits)
    stations = interfered_stations(site)
    if codebook is not None:
        codebook = np.broadcast_to(codebook, (site.bs, *codebook.shape[-2:]))
    shape = (2, -(-pairs // len(stations)))

    def random_beams() -> np.ndarray:
        return table[rng.integers(len(table), size=(*shape, site.antennas), dtype=np.uint8)]

    better, ratios = [], []
    for k in stations:
        beams = random_beams()
        leak = true_leak(site, k, beams)
        rows = {q: beams.conj() @ link for q, link in enumerate(site.bs_channels[k]) if link.any()}
        total, ratio = np.full(shape, 1e-100), {}
        for reading in range(1, max(counts) + 1):
            for q, row in rows.items():
                sent = random_beams() if codebook is None else rng.choice(codebook[q], shape)
                sent = sent.conj() if site.transmit_conjugate else sent
                total = total + np.abs(np.einsum("...m,...m", row, sent)) ** 2
            ratio[reading] = total[0] / total[1]
        better.append(leak[0] < leak[1])
        ratios.append([ratio[count] for count in counts])
    return Trials(np.concatenate(better), np.concatenate(ratios, axis=1))


def paths_fit_links(site: Site) -> bool:
    """Whether each link arrives along its `link_paths`, which an edit of the site leaves behind."""
    assert site.link_paths is not None
    paths = site.link_paths.swapaxes(2, 3).astype(complex)
    rest = site.bs_channels - paths @ np.linalg.pinv(paths, rcond=1e-6) @ site.bs_channels
    return bool(np.linalg.norm(rest) <= 3e-3 * np.linalg.norm(site.bs_channels))


def true_leak(
    site: Site, bs: int, beams: Complex[np.ndarray, "*batch M"]
) -> Float[np.ndarray, "*batch"]:
    """‖ξ‖² = Σ |α wᴴa_r|² over all paths into the BS or, without rays, ‖wᴴH‖² / M.

    The two are equal when the paths leave the neighbours in orthogonal directions.
    """
    if site.link_paths is not None:
        vectors = np.delete(site.link_paths[bs], bs, axis=0)
    else:
        vectors = site.bs_channels[bs].swapaxes(1, 2) / np.sqrt(site.antennas)
    return (np.abs(beams.conj() @ vectors.reshape(-1, site.antennas).T) ** 2).sum(axis=-1)
