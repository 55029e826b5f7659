"""The Codebook type and its file format."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, UInt8

from jaxbeam.errors import InputError, check_range
from jaxbeam.files import PathLike, check_format_version, read_npz, write_npz
from jaxbeam.radio.phases import MAX_BITS, host_weights

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Codebook:
    """Every BS's quantized beams, for one or more seeds."""

    phase_index: UInt8[np.ndarray, "seeds K N M"]
    bits: int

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

    @property
    def weights(self) -> Complex[np.ndarray, "seeds K N M"]:
        """exp(2πj·index / 2^bits) / √M, in float64."""
        return host_weights(self.phase_index, self.bits)


def save_codebook(codebook: Codebook, path: PathLike) -> None:
    """Write codebook.npz."""
    write_npz(path, {**vars(codebook), "format_version": FORMAT_VERSION})


def load_codebook(path: PathLike) -> Codebook:
    """Read codebook.npz."""
    arrays = read_npz(path)
    check_format_version(path, arrays, FORMAT_VERSION)
    if missing := [key for key in ("phase_index", "bits") if key not in arrays]:
        raise InputError(f"{path} lacks {', '.join(missing)}; it holds {', '.join(arrays)}")
    try:
        return Codebook(arrays["phase_index"], arrays["bits"])  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
