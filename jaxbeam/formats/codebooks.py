"""Codebooks in other tools' formats: .mat, .npy and CSV. See docs/export.md."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.io
from jaxtyping import Complex

from jaxbeam.codebook import FORMAT_VERSION, Codebook, load_codebook, save_codebook
from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.files import PathLike, atomic_write, check_format_version, write_text
from jaxbeam.formats.arrays import Variable, listing, read_variables, split_reference
from jaxbeam.formats.tables import Table, read_table
from jaxbeam.radio.phases import MAX_BITS

EXPORT_SUFFIXES = (".mat", ".npy", ".csv", ".npz")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_INDEX_COLUMNS = ("seed", "bs", "beam")
# How the variables of jaxbeam's exports and of the authors' files hold a beam, best first.
_KNOWN_NAMES = {"beams": "rows", "weights": "rows", "phase_index": "rows", "W_UPA": "columns"}
# Phases saved in single precision or as text lie this near their levels, in radians.
_ON_LEVEL = 2e-4

Weights = Complex[np.ndarray, "seeds K N M"]


def export_codebook(codebook: Codebook, path: PathLike) -> None:
    """Write a codebook in the format that the file's suffix names."""
    suffix = Path(path).suffix.lower()
    check_choice(f"the suffix of {path}", suffix, EXPORT_SUFFIXES)
    if suffix == ".npz":
        save_codebook(codebook, path)
    elif suffix == ".csv":
        write_text(path, _csv_text(codebook))
    else:
        with atomic_write(path) as stream:
            if suffix == ".npy":
                np.save(stream, codebook.weights)
            else:
                scipy.io.savemat(stream, _matlab_variables(codebook))


def import_codebook(
    source: PathLike | Sequence[PathLike],
    bits: int | None = None,
    beams_in: str | None = None,
    antennas: int | None = None,
) -> Codebook | Weights:
    """Read a run folder, FILE or FILE:VARIABLE, or a list of them with one for each BS.

    The result is a Codebook if the beams lie on phase-shifter levels, and unit-norm weights
    otherwise. `bits` is the resolution of bare codes; other beams are rounded to it. `beams_in`
    says whether a matrix has one beam in each of its "rows" or "columns"; `antennas` may tell.
    """
    if bits is not None:
        check_range("bits", bits, 1, MAX_BITS)
    if beams_in is not None:
        check_choice("beams_in", beams_in, ("rows", "columns"))
    sources = list(source) if isinstance(source, list | tuple) else [source]
    parts = [_read(str(each), bits, beams_in, antennas) for each in sources]
    if len(parts) == 1 and isinstance(parts[0], Codebook) and bits in (None, parts[0].bits):
        return parts[0]
    blocks = [part.weights if isinstance(part, Codebook) else part for part in parts]
    if len({block[:, 0].shape for block in blocks}) != 1:
        shapes = [list(block.shape) for block in blocks]
        raise InputError(f"the codebooks {sources} must be of one size, not {shapes}")
    weights = np.concatenate(blocks, axis=1)
    if bits is not None:
        return _rounded(weights, bits)
    fewest = max((part.bits for part in parts if isinstance(part, Codebook)), default=1)
    for resolution in range(fewest, MAX_BITS + 1):
        nearest = _rounded(weights, resolution)
        if np.abs(nearest.weights - weights).max() * np.sqrt(weights.shape[-1]) < _ON_LEVEL:
            return nearest
    return weights


def _matlab_variables(codebook: Codebook) -> dict[str, object]:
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
        "bits": float(codebook.bits),  # MATLAB's integer arithmetic would round 2*pi/2^bits
        "format_version": FORMAT_VERSION,
    }


def _csv_text(codebook: Codebook) -> str:
    *counts, antennas = codebook.phase_index.shape
    header = [*_INDEX_COLUMNS, "bits", *(f"antenna_{m}" for m in range(antennas))]
    rows = ([*at, codebook.bits, *codebook.phase_index[at]] for at in np.ndindex(*counts))
    return "\n".join([",".join(header), *(",".join(map(str, row)) for row in rows), ""])


def _read(
    source: str, bits: int | None, beams_in: str | None, antennas: int | None
) -> Codebook | Weights:
    file, name = split_reference(source)
    if file.is_dir():
        return load_codebook(file / "codebook.npz")
    if file.suffix.lower() in _TEXT_SUFFIXES:
        table = read_table(file)
        if gaps := np.flatnonzero(np.isnan(table.values).any(axis=1)).tolist():
            raise InputError(f"{file}, line {table.lines[gaps[0]]}: a beam has an empty cell")
        if "beam" in (table.header or ()):
            return _from_labelled_rows(table, bits)
        return _from_array(Variable(file, "", table.values), bits, beams_in, antennas)
    if file.suffix.lower() not in EXPORT_SUFFIXES and file.exists():
        raise InputError(f"{file} must be a run folder or end in {', '.join(EXPORT_SUFFIXES)}")
    variables = {variable.name: variable for variable in read_variables(file)}
    if file.suffix.lower() == ".npz" and name is None and "phase_index" in variables:
        return load_codebook(file)
    check_format_version(file, {n: v.values for n, v in variables.items()}, FORMAT_VERSION)
    matrices = [n for n, variable in variables.items() if variable.values.size > 1]
    names = [name] if name else [n for n in _KNOWN_NAMES if n in variables][:1] or matrices
    if len(names) != 1 or names[0] not in variables:
        raise InputError(
            f"{file}: choose the codebook with codebook={file}:NAME. "
            f"Found:{listing(variables.values())}"
        )
    stored = _stored_bits(file, variables["bits"].values) if "bits" in variables else None
    beams = _from_array(variables[names[0]], stored or bits, beams_in, antennas)
    if stored and not isinstance(beams, Codebook):
        nearest = _rounded(beams, stored)
        return nearest if np.allclose(nearest.weights, beams, atol=1e-6) else beams
    return beams


def _from_array(
    variable: Variable, bits: int | None, beams_in: str | None, antennas: int | None
) -> Codebook | Weights:
    values, origin = np.atleast_2d(variable.values), str(variable).rstrip(":")
    if values.ndim > 4 or not np.isfinite(values).all():
        raise InputError(f"{origin} must hold finite numbers along at most four axes")
    in_matlab = variable.file.suffix.lower() == ".mat"
    if in_matlab:
        values = values[(..., *[None] * (4 - values.ndim))].transpose(3, 2, 0, 1)
    values = values[(None,) * (4 - values.ndim)]
    rows, columns = values.shape[2:]
    if beams_in is None and in_matlab:
        beams_in = _KNOWN_NAMES.get(variable.name)
    if beams_in is None and (variable.values.ndim == 4 or variable.name == "beams"):
        beams_in = "rows"
    if beams_in is None and (rows == antennas) != (columns == antennas):
        beams_in = "columns" if rows == antennas else "rows"
    symmetric = np.array_equal(values, values.swapaxes(2, 3))
    if beams_in is None and antennas in (None, rows) and not symmetric:
        raise InputError(
            f"{origin} is {rows} x {columns}, with a beam in each row or in each column: "
            "add beams_in=rows or beams_in=columns"
        )
    values = values.swapaxes(2, 3) if beams_in == "columns" else values
    if values.dtype.kind == "c":
        norms = np.linalg.norm(values.astype(complex), axis=-1, keepdims=True)
        if not norms.all():
            raise InputError(f"{origin} holds a beam whose weights are all zero")
        return values / norms
    return _from_real(values, bits, origin)


def _from_real(values: np.ndarray, bits: int | None, origin: str) -> Codebook | Weights:
    """Whole numbers are phase-shifter codes, and other numbers are radians."""
    whole = not (values % 1).any()
    if whole and bits is not None:
        if values.min() < 0 or values.max() >= 2**bits:
            raise InputError(f"{origin}: codes of {bits} bits must lie in 0..{2**bits - 1}")
        return Codebook(values.astype(int), bits)
    if whole and values.any():
        raise InputError(
            f"{origin} holds whole numbers: if they are phase-shifter codes, add bits=B; "
            "if they are degrees, save them as radians"
        )
    if np.abs(values).max() > 2 * np.pi + _ON_LEVEL:
        raise InputError(f"{origin} holds phases beyond 2π: save them as radians within ±2π")
    return np.exp(1j * values.astype(float)) / np.sqrt(values.shape[-1])


def _from_labelled_rows(table: Table, bits: int | None) -> Codebook | Weights:
    """Rows may come in any order, and labels may start at any number."""
    names = table.header or []
    columns = dict(zip(names, table.values.T, strict=True))
    antennas = {
        int(number[0]): name
        for name in names
        if name not in (*_INDEX_COLUMNS, "bits") and (number := re.search(r"\d+", name))
    }
    if not antennas or max(antennas) - min(antennas) >= len(antennas) or len(columns) < len(names):
        raise InputError(f"{table.file} needs one column each for antenna_0, antenna_1, ...")
    labels = (columns.get(name, np.zeros(len(table.values))) for name in _INDEX_COLUMNS)
    places = [np.unique(label, return_inverse=True)[1] for label in labels]
    shape = [int(place.max()) + 1 for place in places]
    flat = np.ravel_multi_index(places, shape)
    if not len(np.unique(flat)) == len(flat) == np.prod(shape):
        raise InputError(
            f"{table.file} is truncated or repeats a beam: its {len(flat)} rows are not one for "
            f"each of {shape[0]} seeds, {shape[1]} BSs and {shape[2]} beams"
        )
    values = np.stack([columns[antennas[m]] for m in sorted(antennas)], axis=-1)[np.argsort(flat)]
    stored = _stored_bits(table.file, columns["bits"]) if "bits" in columns else None
    return _from_real(values.reshape(*shape, -1), stored or bits, str(table.file))


def _stored_bits(file: Path, values: np.ndarray) -> int:
    found = np.unique(values)
    if len(found) != 1 or found[0] not in range(1, MAX_BITS + 1):
        raise InputError(f"{file}: bits must be one whole number in 1..{MAX_BITS}, not {found}")
    return int(found[0])


def _rounded(weights: Weights, bits: int) -> Codebook:
    levels = np.round(np.round(np.angle(weights) * 2**bits / (2 * np.pi), 6))  # ties go to even
    return Codebook(levels.astype(int) % 2**bits, bits)
