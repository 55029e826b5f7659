"""The Codebook type and its file format."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Complex, Int, UInt8

from jaxbeam.arguments import checked
from jaxbeam.errors import InputError, check_range
from jaxbeam.files import PathLike, check_format_version, read_npz, write_npz
from jaxbeam.radio.phases import MAX_BITS, host_weights

FORMAT_VERSION = 2  # written only with antenna_counts, which version 1 would overlook


@dataclass(frozen=True, eq=False)
class Codebook:
    """Every BS's quantized beams, for one or more seeds."""

    phase_index: UInt8[np.ndarray, "seeds K N M"]
    bits: int
    # Where the BSs differ: BS k has the first antenna_counts[k] antennas, and the rest is padding.
    antenna_counts: Int[np.ndarray, " K"] | None = None

    def __post_init__(self) -> None:
        index, bits = np.asarray(self.phase_index), np.asarray(self.bits)
        if bits.size != 1 or bits.dtype.kind not in "iuf" or bits.item() % 1:
            raise InputError(f"bits must be one whole number, not {bits}")
        check_range("bits", bits.item(), 1, MAX_BITS)
        if index.ndim != 4 or index.size == 0 or index.dtype.kind not in "iu":
            raise InputError(
                "phase_index must be integers of shape [seeds, BSs, beams, antennas], "
                f"not {index.dtype} of shape {list(index.shape)}"
            )
        top = 2 ** int(bits.item()) - 1
        if index.min() < 0 or index.max() > top:
            raise InputError(f"phase_index must lie in 0..{top} for {bits.item()} bits")
        object.__setattr__(self, "phase_index", index.astype(np.uint8))
        object.__setattr__(self, "bits", int(bits.item()))
        if self.antenna_counts is not None:
            counts = np.asarray(self.antenna_counts)
            _, bs, _, most = index.shape
            whole = counts.shape == (bs,) and counts.dtype.kind in "iu"
            if not (whole and counts.min() >= 1 and counts.max() == most):
                raise InputError(
                    f"antenna_counts must be {bs} positive whole numbers, of which the largest is "
                    f"{most}, not {counts.tolist()}"
                )
            differing = counts.astype(int) if counts.min() < most else None
            object.__setattr__(self, "antenna_counts", differing)
        if self.antenna_counts is None:  # `np.savez(file, **vars(codebook))` would pickle it
            del vars(self)["antenna_counts"]

    def of_bs(self, bs: int) -> "Codebook":
        """One BS's beams on its own antennas, so with weights of 1 / √M_k."""
        antennas = None if self.antenna_counts is None else self.antenna_counts[bs]
        return Codebook(self.phase_index[:, [bs], :, :antennas], self.bits)

    @property
    def weights(self) -> Complex[np.ndarray, "seeds K N M"]:
        """exp(2πj·index / 2^bits) / √M, in float64. Padding is included, as a Site needs."""
        return host_weights(self.phase_index, self.bits)


def check_arrays(name: str, codebook: Codebook, antennas: int | list[int]) -> None:
    """Padding would pass for phases, so beams for mixed arrays fit only those arrays."""
    counts = codebook.antenna_counts
    if counts is not None and counts.tolist() != antennas:
        raise InputError(
            f"{name} is for antennas={counts.tolist()}, but the site has antennas={antennas}"
        )


@checked
def save_codebook(codebook: Codebook, path: PathLike) -> None:
    """Write codebook.npz."""
    write_npz(path, {**vars(codebook), "format_version": format_version(codebook)})


def format_version(codebook: Codebook) -> int:
    """The earliest that can hold the codebook."""
    return 2 if "antenna_counts" in vars(codebook) else 1


def codebook_file(path: PathLike) -> Path:
    """The file itself, or the one in a run's or a fit's folder."""
    path = Path(path).expanduser()
    return path / "codebook.npz" if path.is_dir() else path


def load_codebook(path: PathLike) -> Codebook:
    """Read codebook.npz."""
    arrays = read_npz(path)
    check_format_version(path, arrays, FORMAT_VERSION)
    if missing := [key for key in ("phase_index", "bits") if key not in arrays]:
        raise InputError(f"{path} lacks {', '.join(missing)}; it holds {', '.join(arrays)}")
    try:
        return Codebook(arrays["phase_index"], arrays["bits"], arrays.get("antenna_counts"))  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
