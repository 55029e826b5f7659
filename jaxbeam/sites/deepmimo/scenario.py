"""What a reader of one DeepMIMO version provides, and the helpers that the readers share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxbeam.errors import InputError
from jaxbeam.formats.matlab import read_mat
from jaxbeam.sites.rays import Paths

_SAME_PLACE = 0.01  # metres


class Grid(NamedTuple):
    """A block of users, stored row by row or column by column."""

    rows: int
    per_row: int
    by_column: bool = False

    def split(self, users: Int[np.ndarray, " U"]) -> list[Int[np.ndarray, " _"]]:
        """The users of each row."""
        return list(users.reshape(self.rows, self.per_row, order="F" if self.by_column else "C"))


class Scenario(Protocol):
    """BSs have DeepMIMO's numbers, and users are counted from 0."""

    bs_ids: list[int]  # those whose user rays are present
    user_count: int
    frequency: float | None

    def rows(self) -> list[Int[np.ndarray, " _"]]:
        """The users of each row."""
        ...

    def bs_name(self, bs: int) -> str:
        return f"BS{bs}"

    def bs_position(self, bs: int) -> Float[np.ndarray, " 3"] | None: ...

    def user_positions(self) -> Float[np.ndarray, "U 3"] | None:
        """Of all users, with NaN where a position is not known."""
        ...

    def users(
        self, bs: int, users: Int[np.ndarray, " U"]
    ) -> tuple[Paths, Float[np.ndarray, "U 3"] | None]:
        """The paths to users, given in rising order, and the users' positions."""
        ...

    def links(self, bs: int) -> dict[int, Paths]:
        """The paths from `bs` to each BS that was traced as a receiver."""
        ...


@dataclass(frozen=True)
class Parameters:
    """The params.mat of v2 and v3."""

    frequency: float | None
    transmit_power_dbm: float
    grids: list[Grid]

    @property
    def user_count(self) -> int:
        return sum(grid.rows * grid.per_row for grid in self.grids)

    def rows(self) -> list[Int[np.ndarray, " _"]]:
        ends = np.cumsum([grid.rows * grid.per_row for grid in self.grids])
        blocks = np.split(np.arange(self.user_count), ends[:-1])
        return [
            row for grid, users in zip(self.grids, blocks, strict=True) for row in grid.split(users)
        ]


def same_place(
    points: Float[np.ndarray, "*batch 3"], place: Float[np.ndarray, " 3"]
) -> Bool[np.ndarray, "*batch"]:
    return np.abs(points - place).max(axis=-1) < _SAME_PLACE


def read_parameters(file: Path) -> Parameters:
    contents = read_mat(file)
    with expecting(file):
        frequency, power = (number(contents, name) for name in ("carrier_freq", "transmit_power"))
        return Parameters(frequency, power or 0.0, grids_from(contents["user_grids"]))


def grids_from(table: np.ndarray) -> list[Grid]:
    """Each row holds the first row, the last row, the users a row and perhaps the order."""
    rows = np.atleast_2d(table).astype(int).tolist()
    return [Grid(last - first + 1, width, any(order)) for first, last, width, *order in rows]


def number(contents: Mapping[str, Any], name: str) -> float | None:
    return float(np.ravel(contents[name])[0]) if name in contents else None


@contextmanager
def expecting(file: Path) -> Iterator[None]:
    """Blame `file` if its contents do not have DeepMIMO's structure."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{file} lacks {error}: it is truncated or not DeepMIMO's") from None
    except (IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{file} is truncated or not laid out as DeepMIMO's ({error})") from None
