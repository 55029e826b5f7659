"""The beams in one file, however it holds them. See docs/export.md."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Complex

from jaxbeam.codebook import FORMAT_VERSION, Codebook, codebook_file, load_codebook
from jaxbeam.errors import InputError
from jaxbeam.files import check_format_version
from jaxbeam.formats.arrays import SUFFIXES, Variable, listing, read_variables, split_reference
from jaxbeam.formats.codebook_writers import INDEX_COLUMNS
from jaxbeam.formats.numbered_columns import (
    antenna_columns,
    has_repeats,
    is_unbroken,
    numbered_families,
)
from jaxbeam.formats.tables import Table, read_table
from jaxbeam.radio.phases import MAX_BITS

# Phases saved in single precision or as text lie this near their levels, in radians.
ON_LEVEL = 2e-4
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
# How the variables of jaxbeam's exports and of the authors' files hold a beam, best first.
_KNOWN_NAMES = {"beams": "rows", "weights": "rows", "phase_index": "rows", "W_UPA": "columns"}
_log = logging.getLogger("jaxbeam")

Weights = Complex[np.ndarray, "seeds K N M"]


def read_parts(
    source: str, bits: int | None, beams_in: str | None, antennas: list[int]
) -> list[Codebook | Weights]:
    """One part for all BSs, or one for each. `antennas` is for all, for each, or empty."""
    file, name = split_reference(source)
    most = max(antennas, default=None)
    if file.is_dir():
        codebook = load_codebook(codebook_file(file))
        if (file / "config.yaml").exists() and not (file / "metrics.json").exists():
            _log.warning("%s is unfinished, so its codebook may be of an earlier budget.", file)
        return [codebook]
    if file.suffix.lower() in _TEXT_SUFFIXES:
        table = read_table(file)
        names = table.header or []
        if "bits" in names and "beam" not in names and not _is_title(names):
            numbered = np.c_[np.arange(len(table.values)), table.values]
            table = replace(table, header=["beam", *names], values=numbered)
        if "beam" in (table.header or ()):
            return _from_labelled_rows(table, bits)
        table = _numbered_antennas(_without_counters(table), beams_in, most)
        _refuse_rows(table, np.isnan(table.values), "a beam has an empty cell")
        return [_from_array(Variable(file, "", table.values), bits, beams_in, most)]
    if file.suffix.lower() not in SUFFIXES and file.exists():
        raise InputError(f"{file} must be a run folder or end in .csv, {', '.join(SUFFIXES)}")
    variables = {variable.name: variable for variable in read_variables(file)}
    if file.suffix.lower() == ".npz" and name is None and "phase_index" in variables:
        return [load_codebook(file)]
    check_format_version(file, {n: v.values for n, v in variables.items()}, FORMAT_VERSION)
    chosen = _chosen(file, variables, name)
    if file.suffix.lower() == ".npy" and len(antennas) != 1:
        chosen = _without_padding(chosen[0])
    stored = stored_bits(file, variables["bits"].values) if "bits" in variables else None
    parts = []
    for k, variable in enumerate(chosen):
        hint = antennas[k] if len(antennas) == len(chosen) else most
        beams = _from_array(variable, stored or bits, beams_in, hint)
        if stored and not isinstance(beams, Codebook):
            nearest = rounded(beams, stored)
            beams = nearest if np.allclose(nearest.weights, beams, atol=1e-6) else beams
        parts.append(beams)
    return parts


def _chosen(file: Path, variables: dict[str, Variable], name: str | None) -> list[Variable]:
    """One array, or the entries of a cell array, which are one for each BS."""
    if name in variables:
        return [variables[name]]
    groups: dict[str, list[Variable]] = {}
    for variable in variables.values():
        plain = re.sub(r"\{\d+\}$", "", variable.name)
        groups.setdefault(plain, []).append(replace(variable, name=plain))
    # MATLAB stores a plain number as 1 × 1.
    matrices = [n for n, (v, *_) in groups.items() if v.values.size > 1 or v.values.ndim > 2]
    names = [name] if name else [n for n in _KNOWN_NAMES if n in groups][:1] or matrices
    if len(names) != 1 or names[0] not in groups:
        raise InputError(
            f"{file}: choose the codebook with codebook={file}:NAME. "
            f"Found:{listing(variables.values())}"
        )
    return groups[names[0]]


def _without_padding(variable: Variable) -> list[Variable]:
    """In an exported .npy, all beams of a smaller BS end in zeros."""
    weights = variable.values
    if weights.ndim != 4 or weights.dtype.kind != "c":
        return [variable]
    most = weights.shape[-1]
    counts = most - np.argmax(weights[..., ::-1].any(axis=(0, 2)), axis=1)
    if not counts.min() < counts.max() == most:
        return [variable]
    return [replace(variable, values=weights[:, [k], :, :count]) for k, count in enumerate(counts)]


def _is_title(names: list[str]) -> bool:
    """Such as `antennas,4,bits,3`."""
    return all(name.isdecimal() == (at % 2 == 1) for at, name in enumerate(filter(None, names)))


def _without_counters(table: Table) -> Table:
    """pandas heads a matrix with 0, 1, 2, ..., and leaves a gap above its rows' numbers."""
    first, rest = table.values[0], table.values[1:]
    indexed = int(np.isnan(first[0]))
    counted = len(first) > 2 + indexed and (first[indexed:] == range(len(first) - indexed)).all()
    if table.header or not counted or not len(rest):
        return table
    if not (indexed or (rest % 1 > 0).any()):  # among codes, it may well be a beam
        _log.warning("Read the first row of %s as codes. If it is a header, remove it.", table.file)
        return table
    _log.warning("Took the first row of %s for the columns' numbers.", table.file)
    return replace(table, values=rest[:, indexed:], lines=table.lines[1:])


def _numbered_antennas(table: Table, beams_in: str | None, antennas: int | None) -> Table:
    """Only antenna_0, antenna_1, ..., and in that order: a column such as `angle` is no phase."""
    header = table.header or []
    kinds = [re.sub(r"\d+", "N", name) for name in header]
    repeated = [kind for kind in set(kinds) if re.match("[a-z].*N", kind) and kinds.count(kind) > 1]
    if len(repeated) > 1 and beams_in != "columns" and antennas != len(kinds):
        most = max(map(kinds.count, repeated))  # such as gain_N beside phase_N
        plain = (kind for kind in repeated if re.match(r"(ant|antenna|phase|code)_?N", kind))
        repeated = [kind for kind in plain if kinds.count(kind) == most]
    if len(repeated) != 1:
        return table
    kept = [column for column, kind in enumerate(kinds) if kind == repeated[0]]
    only_rows_fit = beams_in is None and len(kept) == antennas != len(table.values)
    if not (beams_in == "rows" or only_rows_fit or re.match(r"ant|el|phase|code_?N", repeated[0])):
        return table  # the columns may be beams, and one of them named otherwise
    if others := [name for column, name in enumerate(header) if column not in kept]:
        _log.warning("Left out the columns %s of %s.", others, table.file)
    family, *more = numbered_families([header[column] for column in kept]).values()
    ordered = [kept[place] for _, place in family]
    unsigned = "-N" not in repeated[0] or (is_unbroken(family) and family[0][0] <= 1)
    if not more and unsigned and not has_repeats(family) and ordered != kept:
        _log.warning("Put the columns of %s in the order of their numbers.", table.file)
        kept = ordered
    return replace(table, header=[header[column] for column in kept], values=table.values[:, kept])


def _refuse_rows(table: Table, faults: np.ndarray, problem: str) -> None:
    if rows := np.flatnonzero(faults.any(axis=1)).tolist():
        raise InputError(f"{table.file}, line {table.lines[rows[0]]}: {problem}")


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
    if np.abs(values).max() > 2 * np.pi + ON_LEVEL:
        raise InputError(f"{origin} holds phases beyond 2π: save them as radians within ±2π")
    return np.exp(1j * values.astype(float)) / np.sqrt(values.shape[-1])


def _from_labelled_rows(table: Table, bits: int | None) -> list[Codebook | Weights]:
    """Rows may come in any order, and labels may start at any number."""
    names = table.header or []
    columns = dict(zip(names, table.values.T, strict=True))
    antennas = _antennas_among(names, table.file)
    if not names[-1]:
        _log.warning(
            "Left out the last column of %s, which has no name. If its header lacks the first "
            "name instead, add one.",
            table.file,
        )
    values = np.stack([columns[name] for name in antennas], axis=-1)
    counts = columns.get("antennas", np.zeros(len(values)))
    if "antennas" not in columns or not (np.ptp(counts) or np.isnan(values).any()):
        counts = np.full(len(values), len(antennas))  # only mixed sizes give that column a meaning
    own = np.arange(len(antennas)) < counts[:, None]
    # A gap in any other column that is in use may be a lost cell, which shifts the rest.
    used = np.isin(names, [*INDEX_COLUMNS, "bits", "antennas"]) | ~np.isnan(table.values).all(0)
    others = table.values[:, used & ~np.isin(names, antennas)]
    _refuse_rows(
        table, np.isnan(np.c_[others, np.where(own, values, 0)]), "a beam has an empty cell"
    )
    _refuse_rows(
        table,
        (~np.isnan(values)).sum(axis=1, keepdims=True) != np.maximum(counts, 1)[:, None],
        "the number in the column `antennas` is not that of the beam's codes",
    )
    labels = (columns.get(name, np.zeros(len(table.values))) for name in INDEX_COLUMNS)
    places = [np.unique(label, return_inverse=True)[1] for label in labels]
    shape = [int(place.max()) + 1 for place in places]
    flat = np.ravel_multi_index(places, shape)
    if not len(np.unique(flat)) == len(flat) == np.prod(shape):
        raise InputError(
            f"{table.file} is truncated or repeats a beam: its {len(flat)} rows are not one for "
            f"each of {shape[0]} seeds, {shape[1]} BSs and {shape[2]} beams"
        )
    values, counts = (rows[np.argsort(flat)].reshape(*shape, -1) for rows in (values, counts))
    stored = stored_bits(table.file, columns["bits"]) if "bits" in columns else None
    if np.ptp(counts, axis=(0, 2, 3)).any():
        raise InputError(f"{table.file}: the beams of one BS differ in their number of antennas")
    if counts.min() == len(antennas):
        return [_from_real(values, stored or bits, str(table.file))]
    blocks = (values[:, [k], :, : int(count)] for k, count in enumerate(counts[0, :, 0, 0]))
    return [_from_real(block, stored or bits, str(table.file)) for block in blocks]


def _antennas_among(names: list[str], file: Path) -> list[str]:
    """In the order of their numbers. Names of several kinds count if no two have one number."""
    families = numbered_families(names)
    family = sorted(column for own in families.values() for column in own)
    if has_repeats(family):
        family = antenna_columns(file, families)
    elif len(families) > 1 and is_unbroken(family):
        _log.warning("Read the columns %s of %s as antennas.", " and ".join(families), file)
    if not (family and is_unbroken(family)) or len(set(names)) < len(names):
        raise InputError(f"{file} needs one column each for antenna_0, antenna_1, ...")
    return [names[column] for _, column in family]


def stored_bits(file: Path | str, values: np.ndarray) -> int:
    found = np.unique(values)
    if len(found) != 1 or found[0] not in range(1, MAX_BITS + 1):
        raise InputError(f"{file}: bits must be one whole number in 1..{MAX_BITS}, not {found}")
    return int(found[0])


def rounded(weights: Weights, bits: int) -> Codebook:
    levels = np.round(np.round(np.angle(weights) * 2**bits / (2 * np.pi), 6))  # ties go to even
    return Codebook(levels.astype(int) % 2**bits, bits)
