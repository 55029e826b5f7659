"""A codebook as .mat, .npy and CSV, with each BS's own antennas only. See docs/export.md."""

from typing import IO

import numpy as np
import scipy  # which loads `scipy.io` on first use

from jaxbeam.codebook import Codebook, format_version

INDEX_COLUMNS = ("seed", "bs", "beam")


def write_mat(stream: IO[bytes], codebook: Codebook) -> None:
    """BSs that differ in size get a cell each."""
    if codebook.antenna_counts is None:
        variables = _matlab_arrays(codebook)
    else:
        each = [_matlab_arrays(own) for own in _each_bs(codebook)]
        variables = {name: np.empty(len(each), object) for name in each[0]}
        for name, cell in variables.items():
            for k, arrays in enumerate(each):
                cell[k] = arrays[name]
    bits = float(codebook.bits)  # MATLAB's integer arithmetic would round 2*pi/2^bits
    scipy.io.savemat(
        stream, {**variables, "bits": bits, "format_version": format_version(codebook)}
    )


def write_npy(stream: IO[bytes], codebook: Codebook) -> None:
    """A smaller BS's weights end in zeros, since a ragged array would have to be pickled."""
    weights = np.zeros(codebook.phase_index.shape, complex)
    for k, own in enumerate(_each_bs(codebook)):
        weights[:, [k], :, : own.phase_index.shape[-1]] = own.weights
    np.save(stream, weights)


def write_csv(stream: IO[bytes], codebook: Codebook) -> None:
    """A smaller BS's rows end in empty cells, and a column tells those from lost ones."""
    *sizes, most = codebook.phase_index.shape
    counts = codebook.antenna_counts
    labels = [*INDEX_COLUMNS, "bits", *["antennas"] * (counts is not None)]
    rows = [[*labels, *(f"antenna_{m}" for m in range(most))]]
    for at in np.ndindex(*sizes):
        codes = codebook.phase_index[at].tolist()
        if counts is not None:
            own = counts[at[1]]
            codes = [own, *codes[:own], *[""] * (most - own)]
        rows.append([*at, codebook.bits, *codes])  # type: ignore[list-item]
    stream.write("".join(",".join(map(str, row)) + "\n" for row in rows).encode())


WRITERS = {".mat": write_mat, ".npy": write_npy, ".csv": write_csv}


def _each_bs(codebook: Codebook) -> list[Codebook]:
    return [codebook.of_bs(k) for k in range(codebook.phase_index.shape[1])]


def _matlab_arrays(codebook: Codebook) -> dict[str, np.ndarray]:
    def matlab_order(array: np.ndarray) -> np.ndarray:
        """[beam, antenna, BS, seed], so that `beams(:, :, k)` has the authors' layout."""
        array = array.transpose(2, 3, 1, 0)
        while array.ndim > 2 and array.shape[-1] == 1:
            array = array[..., 0]
        return array

    turns = codebook.phase_index / 2**codebook.bits
    return {
        "beams": matlab_order(2 * np.pi * (turns - (turns > 0.5))),
        "weights": matlab_order(codebook.weights),
        "phase_index": matlab_order(codebook.phase_index),
    }
