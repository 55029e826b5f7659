"""Which variables hold the users' channels and the BS-to-BS links."""

import re
from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path

import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.formats.arrays import Variable, listing
from jaxbeam.sites.plain.axes import link_readings, user_readings
from jaxbeam.sites.site import ARRAY_AXES

_OTHER_KEYS = set(ARRAY_AXES) - {"user_channels", "bs_channels"}  # of the site format
_DELAYS = re.compile(r"tau|delay|toa", re.IGNORECASE)
_NO_BS = re.compile(  # a date, or a number with a unit
    r"20\d\d[-_.]\d\d[-_.]\d\d|\d+(?:[ck]?m|[gm]hz|dbm?|deg)(?![a-z\d])", re.IGNORECASE
)


def infer_users(pool: list[Variable], origin: str) -> list[Variable]:
    """One array, or one for each BS if their names differ only by a number."""
    found = [v for v in pool if v.name == "user_channels"]
    if not found:
        pool = [v for v in pool if v.name not in ("bs_channels", *_OTHER_KEYS)]
        found = [v for v in pool if v.values.dtype.kind == "c" and v.values.size > 1]
        found = found or [v for v in pool if user_readings(v)]
        found = [v for v in found if not link_readings(v)] or found
        others = [v for v in found if not _named_as_link(v)]
        found = [v for v in found if not _joins_unequal(v, others)]
    if len({re.sub(r"\d+", "#", _label(v)) for v in found}) != 1 or any(
        link_readings(v) for v in found[1:]
    ):
        problem = "several arrays could be" if found else "no complex array could be"
        raise InputError(
            f"{origin}: {problem} the user channels. Name them with site.users=NAME, or with "
            f"site.users=[NAME1,NAME2] for one a BS. Found:{listing(found or pool)}"
        )
    return sorted(found, key=lambda variable: _numbers(_label(variable)))


def infer_links(pool: list[Variable], users: list[Variable]) -> list[Variable]:
    named = [v for v in pool if v.name == "bs_channels"]
    pool = [v for v in pool if v.name not in _OTHER_KEYS]
    return named or [v for v in pool if link_readings(v) or _joins_unequal(v, users)]


def with_delays(pool: list[Variable]) -> list[Variable]:
    """Give each complex array the delays, named like Sionna's `tau`, that fit its shape."""
    delays = [v for v in pool if _DELAYS.search(v.name) and v.values.dtype.kind == "f"]

    def completed(variable: Variable) -> Variable:
        values = variable.values
        if variable.file.suffix.lower() == ".mat" and values.ndim == 5:  # MATLAB drops a last 1
            values = values[..., None]
        shape = values.shape
        fitting = [v for v in delays if _aligned(v.values, shape) is not None]
        # Among several, `tau_2` belongs to `a_2`.
        for same in (lambda v: v.file, lambda v: _numbers(v.name), lambda v: _numbers(v.file.stem)):
            fitting = [v for v in fitting if same(v) == same(variable)] or fitting
        if variable.values.dtype.kind != "c" or len(fitting) != 1:
            return variable
        return replace(variable, values=values, delays=_aligned(fitting[0].values, shape))

    pool = list(map(completed, pool))
    # Delays with an axis of length 2 must not pass for the parts of a complex array.
    in_use = any(v.delays is not None for v in pool)
    return [v for v in pool if not (in_use and v in delays)]


def link_pairs(
    links: list[Variable], users: list[Variable], bs: int, listed: bool
) -> list[tuple[int, int]]:
    """The (receiving, sending) BS of each matrix: by its name, as in `H12`, or by its place."""
    # The BSs' own numbers are the first in which their arrays' names differ.
    columns = zip(*(_numbers(_label(variable)) for variable in users), strict=False)
    own = next((list(column) for column in columns if len(set(column)) == bs), [])
    for names in ([v.name for v in links], [v.file.stem for v in links]):
        ends = [_ends(name) for name in names]
        if listed and all(e and e[0] == e[1] for e in ends):  # as in run2_pos2, which names no BS
            continue
        for numbering in (own, list(range(1, bs + 1)), list(range(bs))):
            if len(set(ends)) == len(ends) and all(e and {*e} <= {*numbering} for e in ends):
                return [(numbering.index(k), numbering.index(q)) for k, q in filter(None, ends)]
    for pairs in (list(combinations(range(bs), 2)), list(permutations(range(bs), 2))):
        if len(pairs) == len(links) and (listed or len(links) == 1):
            return pairs
    raise InputError(
        f"cannot tell which of {bs} BSs each link joins. List them with site.links=[...], one "
        f"for each pair in the order 12, 13, ..., 23, .... Found:{listing(links)}"
    )


def named(pool: list[Variable], name: str, origin: str | Path) -> Variable:
    found = [variable for variable in pool if variable.name == name]
    if len(found) != 1:
        problem = "several arrays, so write FILE:NAME for one" if found else "no array"
        raise InputError(f"{origin}: {name!r} names {problem}. Found:{listing(found or pool)}")
    return found[0]


def _aligned(delays: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """Delays lack the gains' last axis, which is time, and perhaps both axes of antennas."""
    forms = {shape: shape, shape[:-1]: (*shape[:-1], 1)}
    if len(shape) >= 6:
        *batch, receivers, _, senders, _, paths, _ = shape
        forms[*batch, receivers, senders, paths] = (*batch, receivers, 1, senders, 1, paths, 1)
    if delays.shape not in forms:
        return None
    return np.broadcast_to(delays.reshape(forms[delays.shape]), shape)


def _named_as_link(variable: Variable) -> bool:
    return bool(_ends(variable.name if _numbers(variable.name) else variable.file.stem))


def _joins_unequal(variable: Variable, users: list[Variable]) -> bool:
    """Whether it is the rectangular link, such as H12, between two of the users' BSs."""
    shape, *shapes = (sorted(v.values.squeeze().shape) for v in (variable, *users))
    if variable.values.dtype.kind != "c" or len(shape) != 2 or shape in shapes:
        return False
    return _named_as_link(variable) and any(
        shape[0] in one and shape[1] in other and one != other
        for one, other in permutations(shapes, 2)
    )


def _label(variable: Variable) -> str:
    return f"{variable.file.stem}:{variable.name}"


def _numbers(text: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", text)]


def _ends(name: str) -> tuple[int, int] | None:
    numbers = re.findall(r"\d+", _NO_BS.sub("", name))
    ends = numbers[0] if len(numbers) == 1 and len(numbers[0]) == 2 else numbers
    return (int(ends[-2]), int(ends[-1])) if len(ends) > 1 else None
