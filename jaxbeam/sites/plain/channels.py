"""Channels out of the chosen variables, their axes inferred where only one reading fits."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Complex

from jaxbeam.errors import InputError
from jaxbeam.formats.arrays import Variable, listing
from jaxbeam.sites.plain.axes import LINK_AXES, USER_AXES, arrange, link_readings, user_readings
from jaxbeam.sites.plain.variables import link_pairs

Links = dict[tuple[int, int], Complex[np.ndarray, "M M"]]  # by (receiving, sending) BS

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Channels:
    """A file's channels as they were saved, before they have a noise power."""

    users: Complex[np.ndarray, "K U M"]
    links: Links
    stored: dict[str, Any] = field(default_factory=dict)  # other fields of Site
    subcarriers: int = 1  # the power is spread over this many


@dataclass(frozen=True)
class Hints:
    """What is known about the arrays, from the overrides and the other variables."""

    bs: int | None
    users: int | None
    antennas: int | None
    axes: str | None
    link_axes: str | None
    subcarrier: int
    same_users: bool | None
    links_listed: bool
    links_optional: bool


def read_channels(
    users: list[Variable], links: list[Variable], hints: Hints
) -> tuple[Complex[np.ndarray, "K U M"], Links]:
    sizes = _link_sizes(links, hints)
    blocks = [_user_block(variable, len(users) == 1, sizes, hints) for variable in users]
    antennas = blocks[0].shape[2]
    if any(block.shape[2] != antennas for block in blocks):
        raise InputError(f"the BSs must have the same number of antennas:{listing(users)}")
    channels = _joined(blocks, users, hints.same_users)
    matrices = [_link_block(variable, len(channels), antennas, hints) for variable in links]
    if not matrices:
        return channels, {}
    whole = len(matrices) == 1 and (len(matrices[0]) > 1 or links[0].name == "bs_channels")
    bs = len(channels)
    if bs == 1:
        bs = len(matrices[0]) if whole else hints.bs or 2
    if bs > len(channels):
        log.warning(f"{users[0]} holds one BS's users, so the other BSs only interfere")
        channels = np.pad(channels, [(0, bs - 1), (0, 0), (0, 0)])
    if whole and len(matrices[0]) == bs:
        found = {pair: (links[0], matrices[0][pair]) for pair in np.ndindex(bs, bs)}
    elif any(len(matrix) > 1 for matrix in matrices) or whole:
        raise InputError(f"the links must be [K, K, M, M] or [M, M] for K={bs}:{listing(links)}")
    else:
        pairs = link_pairs(links, users, bs, hints.links_listed)
        found = {p: (v, m[0, 0]) for p, v, m in zip(pairs, links, matrices, strict=True)}
    return channels, {(k, q): _blocked_as_zero(*found[k, q], (0, 1)) for k, q in found if k != q}


def _link_sizes(links: list[Variable], hints: Hints) -> set[tuple[int, int]] | None:
    """The (BSs, antennas) that the links allow, where 0 BSs means any number."""
    if not links:
        return None
    if hints.link_axes:
        shapes: Any = [arrange(links[0], hints.link_axes, LINK_AXES, hints.subcarrier).shape]
    else:
        shapes = link_readings(links[0]).values()
    if not shapes:
        raise InputError(
            f"a link must be a complex [M, M] or [K, K, M, M] array; name any other axes with "
            f"site.link_axes, as in site.link_axes=rts:{listing(links[:1])}"
        )
    any_number = 2 if len(links) == 1 and not hints.links_optional else 0
    return {(k if k > 1 else any_number, antennas) for k, _, antennas, _ in shapes}


def _user_block(
    variable: Variable, alone: bool, link_sizes: set[tuple[int, int]] | None, hints: Hints
) -> Complex[np.ndarray, "_ U M"]:
    axes = hints.axes or _user_axes(variable, alone, link_sizes, hints)
    return _blocked_as_zero(variable, arrange(variable, axes, USER_AXES, hints.subcarrier), (2,))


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
        lambda bs, users, antennas: antennas == hints.antennas,
        lambda bs, users, antennas: bs == hints.bs,
        lambda bs, users, antennas: users == hints.users,
        _usual,
    ):
        readings = {a: sizes for a, sizes in readings.items() if clue(*sizes)} or readings
    if variable.name == "user_channels" and "kum" in readings:
        return "kum"
    if len(readings) > 1:
        _refuse(variable, "axes", {a: _described(*sizes) for a, sizes in readings.items()})
    return next(iter(readings))


def _link_block(
    variable: Variable, bs: int, antennas: int, hints: Hints
) -> Complex[np.ndarray, "_ _ M M"]:
    def read(axes: str) -> np.ndarray:
        return arrange(variable, axes, LINK_AXES, hints.subcarrier if "s" in axes else 0)

    orders = [hints.link_axes] if hints.link_axes else link_readings(variable)
    readings = {a: m for a in orders if (m := read(a)).shape[2:] == (antennas, antennas)}
    readings = {a: m for a, m in readings.items() if len(m) in (1, bs)} or readings
    first = next(iter(readings.values()), None)
    if first is None or first.shape[0] != first.shape[1]:
        raise InputError(
            f"the users' channels have {antennas} antennas, and this link does not fit them; "
            f"set site.axes or site.link_axes if they were misread:{listing([variable])}"
        )
    if variable.name == "bs_channels" and "kqrt" in readings:
        return readings["kqrt"]
    apart = ~np.eye(len(first), dtype=bool) | (len(first) == 1)
    if not all(m.shape == first.shape and _same(m[apart], first[apart]) for m in readings.values()):
        words = {"k": "receiving BS", "q": "sending BS", "r": "receiving antenna"}
        words |= {"t": "sending antenna", "c": "part"}
        _refuse(variable, "link_axes", {a: ", ".join(words[x] for x in a) for a in readings})
    return first


def _joined(
    blocks: list[np.ndarray], variables: list[Variable], same_users: bool | None
) -> Complex[np.ndarray, "K U M"]:
    """Arrays of equal length list the same users. Otherwise each BS has users of its own."""
    counts = [block.shape[1] for block in blocks]
    if len(set(counts)) == 1 and same_users is not False:
        return np.concatenate(blocks)
    if same_users:
        raise InputError(f"site.same_users=true, but the lengths differ:{listing(variables)}")
    ends = np.cumsum(counts)
    widths = [
        [(0, 0), (end - n, ends[-1] - end), (0, 0)] for n, end in zip(counts, ends, strict=True)
    ]
    return np.concatenate([np.pad(b, width) for b, width in zip(blocks, widths, strict=True)])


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


def _described(bs: int, users: int, antennas: int) -> str:
    return f"{bs} BS{'s' * (bs > 1)}, {users} users, {antennas} antennas"


def _refuse(variable: Variable, setting: str, meanings: Mapping[str, str]) -> None:
    choices = "".join(f"\n  site.{setting}={axes}  ({text})" for axes, text in meanings.items())
    raise InputError(
        f"{variable}, of shape {list(variable.values.shape)}, can be read in more than one way. "
        f"Add one of:{choices}"
    )
