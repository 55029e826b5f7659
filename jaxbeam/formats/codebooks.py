"""Codebooks in other tools' formats: .mat, .npy and CSV. See docs/export.md."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxbeam.arguments import checked
from jaxbeam.codebook import Codebook, save_codebook
from jaxbeam.errors import InputError, check_choice, check_range
from jaxbeam.files import PathLike, atomic_write
from jaxbeam.formats.codebook_readers import ON_LEVEL, Weights, read_parts, rounded
from jaxbeam.formats.codebook_writers import WRITERS
from jaxbeam.radio.panels import element_numbers, rows_of_each
from jaxbeam.radio.phases import MAX_BITS


@checked
def export_codebook(
    codebook: Codebook,
    path: PathLike,
    *,
    element_order: str = "along_rows",
    rows: int | Sequence[int] | None = None,
) -> None:
    """Write a codebook in the format that the file's suffix names.

    The file numbers the antennas in `element_order`. Any but jaxbeam's own needs the arrays'
    `rows`: one number for all BSs, or one for each.
    """
    suffix = Path(path).suffix.lower()
    check_choice(f"the suffix of {path}", suffix, (*WRITERS, ".npz"))
    index = codebook.phase_index
    numbers = _numbers(_counts(codebook), element_order, rows)
    codebook = replace(codebook, phase_index=np.take_along_axis(index, numbers, axis=-1))
    if suffix == ".npz":
        save_codebook(codebook, path)
    else:
        with atomic_write(path) as stream:
            WRITERS[suffix](stream, codebook)


@checked
def import_codebook(
    source: PathLike | Sequence[PathLike],
    bits: int | None = None,
    beams_in: str | None = None,
    antennas: int | Sequence[int] | None = None,
    *,
    element_order: str = "along_rows",
    rows: int | Sequence[int] | None = None,
    site_order: str = "along_rows",
) -> Codebook | Weights:
    """Read a run folder, FILE or FILE:VARIABLE, or a list of them with one for each BS.

    The result is a Codebook if the beams lie on phase-shifter levels, and unit-norm weights
    otherwise. `bits` is the resolution of bare codes; other beams are rounded to it. `beams_in`
    says whether a matrix has one beam in each of its "rows" or "columns"; `antennas`, for all BSs
    or for each, may tell. `element_order` and `rows` describe the file, as in `export_codebook`,
    and the result is numbered in `site_order`. Where the BSs differ in size, weights are padded,
    and scaled by √(M_k / M) as a Site needs.
    """
    if bits is not None:
        check_range("bits", bits, 1, MAX_BITS)
    if beams_in is not None:
        check_choice("beams_in", beams_in, ("rows", "columns"))
    sources = list(source) if isinstance(source, list | tuple) else [source]
    expected = [] if antennas is None else np.ravel(antennas).tolist()
    hints = [[m] for m in expected] if len(expected) == len(sources) else [expected] * len(sources)
    parts = [
        part
        for each, hint in zip(sources, hints, strict=True)
        for part in read_parts(str(each), bits, beams_in, hint)
    ]
    counts = [count for part in parts for count in _counts(part)]
    differing = len(set(counts)) > 1 or len(set(expected)) > 1
    if expected and differing and counts != expected:
        raise InputError(
            f"the codebook {', '.join(map(str, sources))} is for antennas={counts}, "
            f"but the site has antennas={expected}"
        )
    numbers = renumbering(counts, element_order, site_order, rows)
    weights = np.take_along_axis(_joined(parts, max(counts), sources), numbers, axis=-1)
    own = np.arange(max(counts)) < np.array(counts)[:, None, None]
    fewest = max((part.bits for part in parts if isinstance(part, Codebook)), default=1)
    for resolution in range(fewest, MAX_BITS + 1) if bits is None else [bits]:
        nearest = rounded(weights, resolution)
        miss = np.abs((nearest.weights - weights) * own).max() * np.sqrt(max(counts))
        if bits is not None or miss < ON_LEVEL:
            return replace(nearest, antenna_counts=np.array(counts))
    return weights


def renumbering(
    counts: list[int], element_order: str, site_order: str, rows: int | Sequence[int] | None
) -> np.ndarray:
    """[1, K, 1, M]: the number in `element_order` of each of the site's antennas."""
    numbers = _numbers(counts, element_order, rows).argsort(axis=-1)
    return np.take_along_axis(numbers, _numbers(counts, site_order, rows), axis=-1)


def _counts(part: Codebook | Weights) -> list[int]:
    if isinstance(part, Codebook) and part.antenna_counts is not None:
        return part.antenna_counts.tolist()
    _, bs, _, antennas = (part.phase_index if isinstance(part, Codebook) else part).shape
    return [antennas] * bs


def _joined(parts: list[Codebook | Weights], most: int, sources: object) -> Weights:
    blocks = [part.weights if isinstance(part, Codebook) else part for part in parts]
    if len({block[:, 0, :, 0].shape for block in blocks}) != 1:
        raise InputError(
            f"the codebooks {sources} must agree in their numbers of seeds and beams, "
            f"and have the shapes {[list(block.shape) for block in blocks]}"
        )
    padded = [
        np.pad(block, [(0, 0)] * 3 + [(0, most - block.shape[3])]) * np.sqrt(block.shape[3] / most)
        for block in blocks
    ]
    return np.concatenate(padded, axis=1)


def _numbers(counts: list[int], order: str, rows: int | Sequence[int] | None) -> np.ndarray:
    """[1, K, 1, M]: jaxbeam's number for each antenna of a file. Padding stays where it is."""
    each = rows_of_each(1 if rows is None else rows, len(counts))
    numbers = np.tile(np.arange(max(counts)), (len(counts), 1))
    for k, (count, height) in enumerate(np.broadcast(counts, each)):
        numbers[k, :count] = element_numbers(order, int(count), int(height))
    if rows is None and order != "along_rows":
        raise InputError(f"the element order {order} needs the array's number of rows: add rows=R")
    return numbers[None, :, None]
