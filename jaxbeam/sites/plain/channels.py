"""Channels out of the chosen variables, their axes inferred where only one reading fits."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from jaxbeam.errors import InputError
from jaxbeam.formats.arrays import Variable, listing
from jaxbeam.sites.plain.axes import (
    LINK_AXES,
    USER_AXES,
    arrange,
    lettered,
    link_readings,
    sionna_readings,
    user_readings,
)
from jaxbeam.sites.plain.variables import link_pairs
from jaxbeam.sites.settings import Antennas

Links = dict[tuple[int, int], Complex[np.ndarray, "R T"]]  # by (receiving, sending) BS
_WORDS = {"k": "receiving BS", "q": "sending BS", "r": "receiving antenna", "t": "sending antenna"}
_WORDS |= {"c": "part", "s": "subcarrier", "p": "path", "x": "first entry"}

log = logging.getLogger(__name__)


class Tone(NamedTuple):
    """The channels at one frequency, as they were saved."""

    users: list[Complex[np.ndarray, "U _"]]  # for each BS, at its own antennas
    links: Links


@dataclass(frozen=True, eq=False)
class Channels:
    """A file's channels, before they have a noise power."""

    # From the number of a saved subcarrier, and from an offset in Hz for paths that have delays.
    read: Callable[[int, float], Tone]
    stored: dict[str, Any] = field(default_factory=dict)  # other fields of Site
    subcarriers: int | None = 1  # the power is spread over this many; None if that is not known
    saved_tones: int | None = 1  # None for paths with delays, which give any tone
    frequencies: np.ndarray | None = None  # of the saved tones in Hz, if the file says
    from_sionna: bool = False


@dataclass(frozen=True)
class Hints:
    """What is known about the arrays, from the overrides and the other variables."""

    bs: int | None
    users: int | None
    antennas: Antennas
    axes: str | None
    link_axes: str | None
    subcarrier: int
    same_users: bool | None
    links_listed: bool
    links_optional: bool


@dataclass(frozen=True, eq=False)
class _Array:
    """A variable whose axes are settled."""

    variable: Variable
    axes: str
    wanted: str

    def at(self, subcarrier: int, offset: float = 0.0) -> np.ndarray:
        variable = self.variable
        if offset and self.tones is None and variable.delays is not None:
            turns = np.exp(-2j * np.pi * offset * variable.delays.astype(float))
            variable = replace(variable, values=variable.values * turns)
        flat_link = self.wanted == LINK_AXES and "s" not in self.axes
        return arrange(variable, self.axes, self.wanted, 0 if flat_link else subcarrier)

    @property
    def tones(self) -> int | None:
        if "s" in self.axes:
            return lettered(self.variable, self.axes, self.wanted).shape[self.axes.index("s")]
        return None if "p" in self.axes and self.variable.delays is not None else 1


def read_channels(
    users: list[Variable], links: list[Variable], hints: Hints, stored: dict[str, Any]
) -> Channels:
    sizes = _link_sizes(links, len(users) > 1, hints)
    blocks = [
        _Array(v, hints.axes or _user_axes(v, len(users) == 1, sizes, hints), USER_AXES)
        for v in users
    ]
    shapes = [block.at(hints.subcarrier).shape for block in blocks]
    counts = [antennas for bs, _, antennas in shapes for _ in range(bs)]
    matrices = [_link_array(variable, counts, hints) for variable in links]
    bs, places = _link_places(matrices, users, len(counts), hints)
    if bs > len(counts):
        log.warning(f"{users[0]} holds one BS's users, so the other BSs only interfere")

    def read(subcarrier: int, offset: float) -> Tone:
        parts = [_blocked_as_zero(b.variable, b.at(subcarrier, offset), (2,)) for b in blocks]
        channels = _joined(parts, users, hints.same_users)
        channels += [np.zeros_like(channels[0])] * (bs - len(counts))
        arrays = {matrix: matrix.at(subcarrier, offset) for matrix in matrices}
        found = {}
        for (k, q), (matrix, index) in places.items():
            found[k, q] = _blocked_as_zero(matrix.variable, arrays[matrix][index], (0, 1))
            check_link(found[k, q], channels, k, q, str(matrix.variable))
        return Tone(channels, found)

    tones = {array.tones for array in blocks + matrices}
    if len(tones) > 1:
        log.warning(
            "the channels and links are not all given at the same subcarriers, so the site is "
            f"narrowband:{listing(users + links)}"
        )
    layouts = sionna_readings(users[0], USER_AXES)
    from_sionna = bool(layouts) and hints.axes in (None, *layouts)
    shape = users[0].values.shape  # DeepMIMO's is [..., users, 1, antennas, subcarriers]
    shared_out = "s" in blocks[0].axes or (len(shape) in (4, 5) and shape[-3] == shape[-1] == 1)
    subcarriers = None if shared_out and not from_sionna else 1
    saved = tones.pop() if len(tones) == 1 else 1
    return Channels(read, stored, subcarriers, saved, from_sionna=from_sionna)


def check_link(link: np.ndarray, users: list[np.ndarray], k: int, q: int, origin: str) -> None:
    expected = [users[k].shape[1], users[q].shape[1]]
    if list(link.shape) != expected:
        raise InputError(
            f"{origin}: the link into BS {k} from BS {q} (counted from 0) must have the shape "
            f"{expected}, with a row for each receiving antenna, not {list(link.shape)}"
        )


def _link_places(
    matrices: list[_Array], users: list[Variable], bs: int, hints: Hints
) -> tuple[int, dict[tuple[int, int], tuple[_Array, tuple[int, int]]]]:
    """The number of BSs, and for each pair the array and the index there that hold its link."""
    if not matrices:
        return bs, {}
    links = [matrix.variable for matrix in matrices]
    lengths = [len(matrix.at(0)) for matrix in matrices]
    whole = len(matrices) == 1 and (lengths[0] > 1 or links[0].name == "bs_channels")
    if bs == 1:
        bs = lengths[0] if whole else hints.bs or 2
    if whole and lengths[0] == bs:
        found = {(k, q): (matrices[0], (k, q)) for k, q in np.ndindex(bs, bs)}
    elif max(lengths) > 1 or whole:
        raise InputError(f"the links must be [K, K, M, M] or [M, M] for K={bs}:{listing(links)}")
    else:
        pairs = link_pairs(links, users, bs, hints.links_listed)
        found = {pair: (matrix, (0, 0)) for pair, matrix in zip(pairs, matrices, strict=True)}
    return bs, {(k, q): place for (k, q), place in found.items() if k != q}


def _link_sizes(links: list[Variable], per_bs: bool, hints: Hints) -> set[tuple[int, int]] | None:
    """The (BSs, antennas) that the links allow, where 0 BSs means any number."""
    if not links:
        return None
    shapes: list[tuple[int, ...]] = []
    for link in links if per_bs else links[:1]:
        if hints.link_axes:
            shapes.append(_Array(link, hints.link_axes, LINK_AXES).at(hints.subcarrier).shape)
        elif readings := link_readings(link, square=not per_bs):
            shapes += readings.values()
        else:
            raise InputError(
                f"a link must be a complex [M, M] or [K, K, M, M] array; name any other axes with "
                f"site.link_axes, as in site.link_axes=rts:{listing([link])}"
            )
    any_number = 2 if len(links) == 1 and not hints.links_optional else 0
    return {(k if k > 1 else any_number, m) for k, _, *ends in shapes for m in ends}


def _user_axes(
    variable: Variable, alone: bool, link_sizes: set[tuple[int, int]] | None, hints: Hints
) -> str:
    def fits_links(bs: int, _: int, antennas: int) -> bool:
        if link_sizes is None:
            return bs == 1 or hints.links_optional
        return any(m == antennas and (k in (0, bs) or bs == 1) for k, m in link_sizes)

    readings = {a: s for a, s in user_readings(variable).items() if alone or s[0] == 1}
    if not readings:
        raise InputError(
            "user channels must be complex, with axes for users, antennas and perhaps BSs. Name "
            "the axes with site.axes, as in site.axes=ums (s: subcarriers) or site.axes=umc "
            f"(c: real and imaginary parts):{listing([variable])}"
        )
    # A clue that no reading fits is a contradiction, which a later check reports in full.
    for clue in (
        fits_links,
        lambda bs, users, antennas: antennas in np.ravel(hints.antennas or 0),
        lambda bs, users, antennas: bs == hints.bs,
        lambda bs, users, antennas: users == hints.users,
        _usual,
    ):
        readings = {a: sizes for a, sizes in readings.items() if clue(*sizes)} or readings
    if variable.name == "user_channels" and "kum" in readings:
        return "kum"
    if len(readings) > 1:
        _refuse(variable, "axes", {a: _described(a, *sizes) for a, sizes in readings.items()})
    return next(iter(readings))


def _link_array(variable: Variable, counts: list[int], hints: Hints) -> _Array:
    orders = [hints.link_axes] if hints.link_axes else link_readings(variable, square=False)
    readings = {a: _Array(variable, a, LINK_AXES).at(hints.subcarrier) for a in orders}
    readings = {a: m for a, m in readings.items() if {*m.shape[2:]} <= {*counts}}
    readings = {a: m for a, m in readings.items() if len(m) in (1, len(counts))} or readings
    first = next(iter(readings.values()), None)
    if first is None or first.shape[0] != first.shape[1]:
        antennas = " and ".join(map(str, sorted({*counts})))
        raise InputError(
            f"the users' channels have {antennas} antennas, and this link does not fit them; "
            f"set site.axes or site.link_axes if they were misread:{listing([variable])}"
        )
    if variable.name == "bs_channels" and "kqrt" in readings:
        return _Array(variable, "kqrt", LINK_AXES)
    apart = ~np.eye(len(first), dtype=bool) | (len(first) == 1)
    if not all(m.shape == first.shape and _same(m[apart], first[apart]) for m in readings.values()):
        _refuse(variable, "link_axes", {a: ", ".join(_WORDS[x] for x in a) for a in readings})
    return _Array(variable, next(iter(readings)), LINK_AXES)


def _joined(
    blocks: list[np.ndarray], variables: list[Variable], same_users: bool | None
) -> list[Complex[np.ndarray, "U _"]]:
    """Arrays of equal length list the same users. Otherwise each BS has users of its own."""
    counts = [block.shape[1] for block in blocks]
    if len(set(counts)) > 1 or same_users is False:
        if same_users:
            raise InputError(f"site.same_users=true, but the lengths differ:{listing(variables)}")
        ends = np.cumsum(counts)
        blocks = [
            np.pad(block, [(0, 0), (end - count, ends[-1] - end), (0, 0)])
            for block, count, end in zip(blocks, counts, ends, strict=True)
        ]
    return [channels for block in blocks for channels in block]


def _blocked_as_zero(variable: Variable, values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """A channel that is NaN at every antenna has no path."""
    values = np.where(np.isnan(values).all(axis=axes, keepdims=True), 0, values)
    if not np.isfinite(values).all():
        raise InputError(
            f"{variable} holds NaN or infinite values at some antennas; only a channel that is "
            "NaN at every antenna counts as blocked"
        )
    return values


def reciprocity(links: Links) -> bool | None:
    """`transmit_conjugate`, if the links' two directions show it: Hᵀ for True, Hᴴ for False."""
    both = [(links[k, q], links[q, k].T) for k, q in links if (q, k) in links]
    transposed = all(_same(there, back) for there, back in both)
    conjugated = all(_same(there, back.conj()) for there, back in both)
    return None if transposed == conjugated else transposed


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    """Loosely: the two directions of a link are often traced separately."""
    first, second = np.nan_to_num(first), np.nan_to_num(second)
    return bool(np.linalg.norm(first - second) <= 1e-2 * np.linalg.norm(first))


def _usual(bs: int, users: int, antennas: int) -> bool:
    """Any [2, U, 16] array also fits 16 BSs of 2 antennas, which nobody means."""
    return bs <= users and bs <= (antennas if antennas < 4 else 2 * antennas)


def _described(axes: str, bs: int, users: int, antennas: int) -> str:
    paths = ", paths added up" * ("p" in axes)
    return f"{bs} BS{'s' * (bs > 1)}, {users} users, {antennas} antennas{paths}"


def _refuse(variable: Variable, setting: str, meanings: Mapping[str, str]) -> None:
    choices = "".join(f"\n  site.{setting}={axes}  ({text})" for axes, text in meanings.items())
    raise InputError(
        f"{variable}, of shape {list(variable.values.shape)}, can be read in more than one way. "
        f"Add one of:{choices}"
    )
