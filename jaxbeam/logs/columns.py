"""Which columns of a sheet are antennas, powers and labels."""

import logging
import re

import numpy as np
from jaxtyping import Complex

from jaxbeam.errors import InputError
from jaxbeam.formats.codebook_readers import stored_bits
from jaxbeam.formats.numbered_columns import (
    antenna_columns,
    has_repeats,
    is_unbroken,
    numbered_families,
)
from jaxbeam.formats.sheets import Sheet
from jaxbeam.logs.units import to_weights, words

USER_WORDS = {"user", "users", "ue", "position", "pos", "sender", "tx"}
POWER_WORDS = {"power", "powers", "dbm", "rss", "rssi", "rsrp", "watts"}
BEAM_WORDS = {"beam", "beams", "beamid", "beamidx", "beamindex", "setting", "sector"}
LABEL_WORDS = USER_WORDS | {"id", "index", "label", "name", "time", "angle", "x", "y", "z"}
ID_WORDS = {"id", "idx", "index", "codeword", "number", "no", "label", "name"}
ANGLE_WORDS = {"angle", "angles", "azimuth"}
USER_HEADINGS = {"user", "users", "user_id", "ue"}
_PARTS = {
    "real": {"re", "real"},
    "imaginary": {"im", "imag"},
    "amplitude": {"amp", "amplitude", "amplitudes", "mag", "magnitude"},
}
_log = logging.getLogger("jaxbeam")


def named(sheet: Sheet, wanted: set[str]) -> list[int]:
    return [index for index, name in enumerate(sheet.names) if wanted & set(words(name))]


def user_columns(sheet: Sheet) -> list[int]:
    """Those whose whole name says that they name the users."""
    return [index for index, name in enumerate(sheet.names) if name in USER_HEADINGS]


def is_counter(values: np.ndarray) -> bool:
    """0, 1, 2, ... or 1, 2, 3, ..."""
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def trimmed(sheet: Sheet, columns: list[int], least: int = 1) -> list[int]:
    """Without the unnamed, empty columns that spreadsheets leave at either side."""
    columns = list(columns)
    for side in (-1, 0):
        while len(columns) > least and not sheet.names[columns[side]]:
            if not np.isnan(sheet.columns[columns[side]]).all():
                break
            columns.pop(side)
    return columns


def weights_in(
    sheet: Sheet, columns: list[int], unit: str | None, bits: int | None, antennas: int | None
) -> Complex[np.ndarray, "S M"]:
    """One beam a row, from those of `columns` that are antennas."""
    parts = _parts(sheet, columns)
    if not parts:
        numeric = trimmed(sheet, [index for index in columns if index in sheet.numeric])
        numeric = [index for index in numeric if sheet.names[index] != "bits"]
        if antennas is None and len(numeric) > 1 and is_counter(sheet.columns[numeric[0]]):
            _log.warning("Took the first column of %s for the beams' numbers.", sheet.origin)
            numeric = numeric[1:]
        first = numeric[-(antennas or len(numeric)) :][:1]
        parts = {"phase": list(range(first[0], numeric[-1] + 1)) if first else []}
    sizes = {len(part) for part in parts.values()}
    if len(sizes) > 1 or 0 in sizes or antennas not in (None, *sizes):
        found = " and ".join(f"{len(part)} of {kind}" for kind, part in parts.items())
        raise InputError(f"{sheet.origin} needs a column for each antenna, and has {found}")
    values = {kind: sheet.numbers(part) for kind, part in parts.items()}
    if len(gaps := np.flatnonzero(~np.isfinite(sum(values.values())).all(axis=1))):
        raise InputError(f"{sheet.place(gaps[0])}: a beam has an empty cell")
    if "phase" not in values:
        return values["real"] + 1j * values["imaginary"]
    names = sheet.titles(parts["phase"])
    weights = to_weights(values["phase"], unit, names, _bits_column(sheet) or bits, sheet.origin)
    sizes_named = [sheet.names[index] for index in parts.get("amplitude", [])]
    if any("db" in words(name) for name in sizes_named):
        return weights * 10 ** (values["amplitude"] / 20)
    return weights * values.get("amplitude", 1)


def _parts(sheet: Sheet, columns: list[int]) -> dict[str, list[int]]:
    """Columns whose names differ only in a number are one for each antenna."""
    by_kind: dict[str, dict[str, list[int]]] = {}
    for name, family in numbered_families([sheet.names[index] for index in columns]).items():
        if not is_unbroken(family):
            if re.search(r"N.*\d", name):  # labels, such as s11_28ghz and s21_28ghz
                continue
            problem = "repeats" if has_repeats(family) else "lacks"
            raise InputError(f"{sheet.origin} {problem} one of the columns {name}")
        if len(family) > 1:
            kind = next((kind for kind, marks in _PARTS.items() if marks & {*words(name)}), "phase")
            by_kind.setdefault(kind, {})[name] = [columns[place] for _, place in family]
    if {"real", "imaginary"} <= set(by_kind):
        by_kind.pop("phase", None)
    parts = {kind: antenna_columns(sheet.origin, found) for kind, found in by_kind.items()}
    if {"real", "imaginary"} <= set(parts):
        return {kind: parts[kind] for kind in ("real", "imaginary")}
    if parts and "phase" not in parts:
        raise InputError(f"{sheet.origin} needs the antennas' phases, or both re and im columns")
    return {kind: parts[kind] for kind in ("phase", "amplitude") if kind in parts}


def _bits_column(sheet: Sheet) -> int | None:
    if "bits" not in sheet.names:
        return None
    return stored_bits(sheet.origin, sheet.columns[sheet.names.index("bits")])
