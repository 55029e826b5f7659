"""Columns whose names differ only in a number, such as `phase_0` and `phase_1`."""

import logging
import re
from collections import Counter
from pathlib import Path
from typing import Any

from jaxbeam.errors import InputError

Family = list[tuple[int, int]]  # each column's number and its place, in the order of the numbers

_log = logging.getLogger("jaxbeam")


def numbered_families(names: list[str]) -> dict[str, Family]:
    """Under names such as `phase_N`. Of several numbers in a name, the one that varies counts."""
    readings = [
        [
            (f"{name[: n.start()]}N{name[n.end() :]}", int(n[0]))
            for n in re.finditer(r"\d{1,9}", name)
        ]
        for name in names
    ]
    sizes = Counter(kind for own in readings for kind, _ in own)
    families: dict[str, Family] = {}
    for column, own in enumerate(readings):
        if own:
            kind, number = max(own, key=lambda reading: sizes[reading[0]])
            families.setdefault(kind, []).append((number, column))
    return {kind: sorted(family) for kind, family in families.items()}


def has_repeats(family: Family) -> bool:
    return len({number for number, _ in family}) < len(family)


def is_unbroken(family: Family) -> bool:
    """With no number left out, and none twice."""
    return all(number == family[0][0] + at for at, (number, _) in enumerate(family))


def antenna_columns(file: Path | str, families: dict[str, list[Any]]) -> list[Any]:
    """Of families of numbered columns, the longest. Among equals, only a name can decide."""
    longest = [n for n in families if len(families[n]) == max(map(len, families.values()))]
    chosen = [name for name in longest if re.search("phase|code", name)] or longest
    if len(chosen) > 1:
        raise InputError(
            f"{file} has the columns {' and '.join(chosen)}: "
            "name those of the antennas phase_0, phase_1, ..."
        )
    if others := [name for name in families if name not in chosen and len(families[name]) > 1]:
        _log.warning("Read %s in %s, and left out %s.", chosen[0], file, " and ".join(others))
    return families[chosen[0]]
