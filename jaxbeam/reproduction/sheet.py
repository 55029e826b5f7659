"""The folder that receives the figures, and the claims measured along the way."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxbeam.errors import InputError
from jaxbeam.files import check_format_version, read_json, write_json
from jaxbeam.reporting.style import save_figure

FORMAT_VERSION = 1


class Sheet:
    """Adds to claims.json, so that figures can be made a few at a time."""

    def __init__(self, folder: Path, source: Mapping[str, Any]) -> None:
        self.folder, self._file = folder, folder / "claims.json"
        self.claims: dict[str, Any] = {"format_version": FORMAT_VERSION, "source": dict(source)}
        if self._file.exists():
            self.claims = read_json(self._file)
            if not isinstance(self.claims, dict) or "source" not in self.claims:
                raise InputError(f"{self._file} was not written by jaxbeam: choose another `out`")
            check_format_version(self._file, self.claims, FORMAT_VERSION)
            for key, earlier in self.claims["source"].items():
                if source.get(key, earlier) != earlier:
                    raise InputError(
                        f"{folder} holds figures made with {key}={earlier}, not {source[key]}: "
                        "choose another `out`"
                    )

    def draw(self, name: str, figure: Figure, data: Mapping[str, Any]) -> None:
        save_figure(figure, self.folder / name, data=data)
        print(f"Wrote {self.folder / name}.png", flush=True)

    def claim(self, name: str, per_seed: Sequence[float] | np.ndarray | float) -> None:
        """Record a value, or the mean over seeds with `NAME_std` beside it."""
        self.claims[name] = float(np.mean(per_seed))
        if np.ndim(per_seed):
            self.claims[f"{name}_std"] = float(np.std(per_seed))

    def save(self) -> None:
        write_json(self._file, self.claims)
