"""Settings that take one value, or one for each BS.

They are declared as Any, since OmegaConf has no union of a number and a list.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxbeam.errors import InputError

Antennas = int | Sequence[int] | None  # None leaves them to the source


def each_bs(name: str, value: Any, bs: int) -> list[Any]:
    values = as_list(value)
    if len(values) not in (1, bs):
        raise InputError(f"{name} has {len(values)} entries, but the site has {bs} BSs")
    return values * (bs // len(values))


def listed_bs(*settings: Any) -> int | None:
    """The number of BSs that the first list of several entries implies."""
    return next((len(values) for values in map(as_list, settings) if len(values) > 1), None)


def as_list(value: Any) -> list[Any]:
    if hasattr(value, "tolist"):
        value = np.asarray(value).tolist()
    return list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]
