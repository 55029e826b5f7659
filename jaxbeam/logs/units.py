"""What the numbers in a log mean. Where the file does not settle it, a setting must."""

import logging
import re

import numpy as np
from jaxtyping import Complex, Float

from jaxbeam.errors import InputError
from jaxbeam.formats.codebook_readers import ON_LEVEL

_DB_OVER_MILLIWATT = {"dBm": 0, "dBW": 30, "W": 30, "mW": 0, "uW": -30, "nW": -60, "pW": -90}
POWER_UNITS, PHASE_UNITS = tuple(_DB_OVER_MILLIWATT), ("codes", "radians", "degrees", "weights")
_POWER_WORDS = {unit.lower(): unit for unit in POWER_UNITS} | {"watt": "W", "watts": "W"}
_PHASE_WORDS = {"code": "codes", "codes": "codes", "level": "codes", "rad": "radians"}
_PHASE_WORDS |= {"radians": "radians", "deg": "degrees", "degrees": "degrees", "°": "degrees"}
_TOO_MANY_WATTS = 1e-3  # no receiver reads this much
_log = logging.getLogger("jaxbeam")


def words(name: str) -> list[str]:
    """A micro sign in a legacy code page was not decoded, and PdBW has lost its capitals."""
    spaced = re.sub(r"(p|power|rssi?)dbw", r"\1 dbw", name)
    return re.findall(r"[a-z]+|°", re.sub("[µμ\ufffd]w", "uw", spaced))


def to_dbm(
    powers: np.ndarray, unit: str | None, names: list[str], floor_dbm: float | None, origin: str
) -> Float[np.ndarray, "..."]:
    """No power at all, and anything under `floor_dbm`, reads as that floor."""
    if np.isnan(powers).all():
        raise InputError(f"{origin} must hold powers, but every cell for them is empty")
    if powers.dtype.kind == "c":
        raise InputError(f"{origin} must hold powers, as real numbers")
    unit = unit or _named(names, _POWER_WORDS) or _power_unit(powers[~np.isnan(powers)], origin)
    if not unit.startswith("dB"):
        if (powers < 0).any():
            raise InputError(f"{origin} holds negative powers: if they are dBm, add unit=dBm")
        with np.errstate(divide="ignore"):
            powers = 10 * np.log10(powers)
    powers = powers + _DB_OVER_MILLIWATT[unit]
    if floor_dbm is None and np.isneginf(powers).any():
        raise InputError(
            f"{origin} has readings of no power: add floor_dbm=, the least it can read"
        )
    return powers if floor_dbm is None else np.maximum(powers, floor_dbm)


def to_weights(
    values: np.ndarray, unit: str | None, names: list[str], bits: int | None, origin: str
) -> Complex[np.ndarray, "S M"]:
    if values.dtype.kind == "c":
        return values
    unit = unit or _named(names, _PHASE_WORDS) or _phase_unit(values, names, bits, origin)
    if unit == "weights":
        return values.astype(complex)
    if unit != "codes":
        return np.exp(1j * (np.radians(values) if unit == "degrees" else values))
    if bits is None:
        raise InputError(f"{origin} holds phase-shifter codes: add code_bits=B")
    if (values % 1).any() or values.min() < 0 or values.max() >= 2**bits:
        raise InputError(f"{origin}: codes of {bits} bits are whole numbers in 0..{2**bits - 1}")
    return np.exp(2j * np.pi * values / 2**bits)


def _named(names: list[str], units: dict[str, str]) -> str | None:
    """The unit that every column's name has."""
    each = [{units[word] for word in words(name) if word in units} for name in names]
    found = set.intersection(*each)
    return found.pop() if len(found) == 1 else None


def _power_unit(powers: Float[np.ndarray, " R"], origin: str) -> str:
    if np.median(powers) < -1:
        return "dBm"
    if powers.min() >= 0 and powers.max() < _TOO_MANY_WATTS:
        _log.warning("Read %s as watts. If they are milliwatts, add unit=mW.", origin)
        return "W"
    raise InputError(
        f"{origin} holds powers from {powers.min():g} to {powers.max():g}: "
        "add unit=dBm, unit=W or unit=mW"
    )


def _phase_unit(
    values: Float[np.ndarray, "S M"], names: list[str], bits: int | None, origin: str
) -> str:
    if not (values % 1).any():
        codes = bits is not None and values.min() >= 0 and values.max() < 2**bits
        round_degrees = not (values % 45).any()
        if codes and not (round_degrees and values.max() >= 180):
            return "codes"
        other_codes = bits is not None and np.abs(values).max() <= 2**bits  # signed, or from 1
        large = np.abs(values).max() > 255 or values.min() < -7
        if (large and not other_codes) or (round_degrees and not codes):
            return "degrees"
        if values.min() != -1 or values.max() != 1:
            raise InputError(
                f"{origin} holds whole numbers: add phases=codes code_bits=B, or phases=degrees"
            )
    # As radians, every beam would point much the same way.
    if np.abs(values).max() <= 1 and not {"phase", "phi"} & {*words(names[0])}:
        raise InputError(f"{origin} holds numbers within ±1: add phases=weights or phases=radians")
    if np.abs(values).max() <= 2 * np.pi + ON_LEVEL:
        return "radians"
    # Unwrapped radians can be large too, but not from one antenna to the next.
    if np.abs(np.diff(values, axis=1)).max(initial=0) > 30:
        return "degrees"
    raise InputError(f"{origin} holds phases beyond 2π: add phases=radians or phases=degrees")
