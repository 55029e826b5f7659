"""The paper's analysis of its decision rule, in float64.

Leading axes are independent draws. `responses` are the transmit array's responses to the L paths,
scaled to unit norm as in the paper's appendix.
"""

import numpy as np
from jaxtyping import Complex, Float, Inexact


def path_overlap(responses: Complex[np.ndarray, "*draws L M"]) -> Complex[np.ndarray, "*draws L L"]:
    """Π[i, j] = a_iᴴ a_j, with a zero diagonal."""
    return (responses.conj() @ responses.swapaxes(-1, -2)) * (1 - np.eye(responses.shape[-2]))


def path_covariance(
    overlap: Complex[np.ndarray, "*draws L L"], antennas: int
) -> Complex[np.ndarray, "*draws L L"]:
    """Σ = E[z zᴴ] = (I + Π) / M, where z = a_tᴴ f and f is a random beam."""
    return (np.eye(overlap.shape[-1]) + overlap) / antennas


def resolution(overlap: Inexact[np.ndarray, "*draws L L"]) -> Float[np.ndarray, "*draws"]:
    """η = λ_min(I + Π) / (1 + ‖Π‖₂)."""
    eigenvalues = np.linalg.eigvalsh(overlap)
    return (1 + eigenvalues[..., 0]) / (1 + np.abs(eigenvalues).max(axis=-1))


def resolution_bound(overlap: Inexact[np.ndarray, "*draws L L"]) -> Float[np.ndarray, "*draws"]:
    """η′ = (1 − ‖Π‖₂) / (1 + ‖Π‖₂), which is at most η."""
    norm = np.abs(np.linalg.eigvalsh(overlap)).max(axis=-1)
    return (1 - norm) / (1 + norm)


def expected_interference(
    xi: Complex[np.ndarray, "*draws L"], covariance: Complex[np.ndarray, "*#draws L L"]
) -> Float[np.ndarray, "*draws"]:
    """E|ξᵀz|² = ξ̃ᴴ Σ ξ̃, where ξ̃ = conj(ξ)."""
    return np.einsum("...i,...ij,...j->...", xi, covariance, xi.conj()).real


def draw_responses(
    rng: np.random.Generator, draws: int, paths: int, antennas: int
) -> Complex[np.ndarray, "draws L M"]:
    """A half-wavelength ULA's responses, with both angles uniform on [0, π] (Proposition 2)."""
    azimuth, polar = rng.uniform(0, np.pi, (2, draws, paths, 1))
    along_array = np.cos(azimuth) * np.sin(polar)
    return np.exp(1j * np.pi * along_array * np.arange(antennas)) / np.sqrt(antennas)


def draw_comparisons(
    rng: np.random.Generator, draws: int, paths: int, antennas: int
) -> dict[str, Float[np.ndarray, " draws"]]:
    """Random links with two Gaussian ξ each: η, η′, ‖ξ‖²/‖ξ′‖² and the ratio of interferences."""
    blocks = np.array_split(np.arange(draws), 1 + draws * paths * antennas // 2**21)
    overlap = np.concatenate(
        [path_overlap(draw_responses(rng, len(block), paths, antennas)) for block in blocks]
    )
    xi = rng.normal(size=(2, draws, paths)) + 1j * rng.normal(size=(2, draws, paths))
    norms = (np.abs(xi) ** 2).sum(axis=-1)
    powers = expected_interference(xi, path_covariance(overlap, antennas))
    return {
        "eta": resolution(overlap),
        "eta_bound": resolution_bound(overlap),
        "norm_ratio": norms[0] / norms[1],
        "power_ratio": powers[0] / powers[1],
    }
