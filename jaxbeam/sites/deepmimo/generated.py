"""The output of DeepMIMO's generators, saved as a .mat file: channels, and usually their paths.

MATLAB's generators write `DeepMIMO_dataset{bs}.user{u}.channel`. The Python generator's dataset,
saved with `scipy.io.savemat`, has `dataset{bs}.user.channel` with the users along the first axis.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxbeam.errors import InputError
from jaxbeam.sites.deepmimo.scenario import Scenario, expecting, number
from jaxbeam.sites.rays import Paths, pad_paths

_PATH_FIELDS = ("power", "phase", "ToA", "DoD_phi", "DoD_theta", "DoA_phi", "DoA_theta")

Struct = dict[str, Any]


class Generated(Scenario):
    """A Scenario of the saved paths, which also gives the saved channels."""

    def __init__(self, file: Path, stations: list[Struct], parameters: Struct) -> None:
        self.file, self.parameters, self._stations = file, parameters, stations
        with expecting(file):
            self._users = [_receivers(station["user"]) for station in stations]
            self._peers = [_receivers(station.get("basestation", [])) for station in stations]
            active = np.ravel(parameters.get("active_BS", [])).astype(int).tolist()
            self.frequency = number(parameters, "carrier_freq")
        counted = list(range(1, len(stations) + 1))
        self.bs_ids: list[int] = active if len(active) == len(stations) else counted
        self.user_count = len(self._users[0])

    @classmethod
    def find(cls, file: Path, contents: Mapping[str, Any]) -> Self | None:
        """The dataset among a file's variables, whatever its name."""
        structs = [value for value in contents.values() if isinstance(value, dict)]
        parameters = next((value for value in structs if "active_BS" in value), {})
        for value in contents.values():
            stations = value if isinstance(value, list) else [value]
            if len(stations) == 1 and isinstance(stations[0], list):  # one dynamic scene
                stations = stations[0]
            if stations and all(isinstance(s, dict) and "user" in s for s in stations):
                return cls(file, stations, parameters)
        return None

    def rows(self) -> list[Int[np.ndarray, " _"]]:
        raise InputError(f"{self.file} has no rows of users: use site.subsample instead")

    def bs_position(self, bs: int) -> Float[np.ndarray, " 3"] | None:
        with expecting(self.file):
            return _position(self._stations[self.bs_ids.index(bs)])

    def user_positions(self) -> Float[np.ndarray, "U 3"] | None:
        with expecting(self.file):
            positions = [_position(user) for user in self._users[0]]
        return None if positions[0] is None else np.array(positions)

    def users(
        self, bs: int, users: Int[np.ndarray, " U"]
    ) -> tuple[Paths, Float[np.ndarray, "U 3"] | None]:
        positions = self.user_positions()
        paths = self._paths(self._users[self.bs_ids.index(bs)])
        return paths[users], None if positions is None else positions[users]

    def links(self, bs: int) -> dict[int, Paths]:
        paths = self._paths(self._peers[self.bs_ids.index(bs)])
        return {self.bs_ids[k]: paths[k : k + 1] for k in range(len(paths.gains))}

    def user_channels(self, subcarrier: int) -> list[Complex[np.ndarray, "U _"]]:
        """For each BS, the saved channels at each user's first antenna."""
        with expecting(self.file):
            saved = [[self._channel(u, subcarrier) for u in users] for users in self._users]
            counts = [max(channel.shape[1] for channel in users) for users in saved]
            # A BS that reaches no user has its size in its links, or else that of the others.
            for (k, q), link in ({} if all(counts) else self.link_channels(subcarrier)).items():
                counts[k], counts[q] = counts[k] or link.shape[0], counts[q] or link.shape[1]
            blocked = [np.zeros(count or max(counts), np.complex64) for count in counts]
            if len({len(users) for users in saved}) > 1:
                raise ValueError("its BSs list different numbers of users")
            return [
                np.array([h[0] if h.size else none for h in users])
                for users, none in zip(saved, blocked, strict=True)
            ]

    def link_channels(self, subcarrier: int) -> dict[tuple[int, int], Complex[np.ndarray, "R T"]]:
        """[k, q] runs from the file's q-th BS to its k-th."""
        with expecting(self.file):
            return {
                (k, q): self._channel(peer, subcarrier)
                for q, peers in enumerate(self._peers)
                for k, peer in enumerate(peers)
                if k != q
            }

    @cached_property
    def in_time_domain(self) -> bool:
        names = ("generate_OFDM_channels", "OFDM_channels")
        return any(number(self.parameters, name) == 0 for name in names)

    @property
    def subcarriers(self) -> int | None:
        """The number over which the generator spread the power, if the file says."""
        if self.in_time_domain:
            return 1
        nested = number(self.parameters.get("OFDM", {}), "subcarriers")
        return int(number(self.parameters, "num_OFDM") or nested or 0) or None

    @property
    def saved_tones(self) -> int:
        with expecting(self.file):
            arrays = (self._array(user) for users in self._users for user in users)
            return next((array.shape[2] for array in arrays if array.size), 1)

    @property
    def bandwidth(self) -> float | None:
        """In Hz."""
        gigahertz = number(self.parameters.get("OFDM", self.parameters), "bandwidth")
        return 1e9 * gigahertz if gigahertz else None

    @property
    def frequencies(self) -> Float[np.ndarray, " S"] | None:
        """Of the saved subcarriers, in Hz from any one frequency, if the file says."""
        step = number(self.parameters, "OFDM_sampling_factor") or 1
        listed = self.parameters.get("OFDM", {}).get("selected_subcarriers")
        listed = self.parameters.get("OFDM_sampling", listed)
        numbers = step * np.arange(self.saved_tones) if listed is None else np.ravel(listed)
        if not (self.bandwidth and self.subcarriers) or len(numbers) != self.saved_tones:
            return None
        return numbers.astype(float) * self.bandwidth / self.subcarriers

    def _array(self, receiver: Struct) -> Complex[np.ndarray, "R M S"]:
        saved = np.asarray(receiver["channel"])
        # The first generator had single-antenna users, and saved [BS antenna, subcarrier].
        first_version = saved.ndim == 2 and not {"rotation", "LoS_status"} & receiver.keys()
        saved = saved[None] if first_version else np.atleast_3d(saved)
        # In the time domain, the last axis lists paths.
        return saved.sum(axis=2, keepdims=True) if self.in_time_domain else saved

    def _channel(self, receiver: Struct, subcarrier: int) -> Complex[np.ndarray, "R M"]:
        saved = self._array(receiver)
        if not saved.size:
            return np.zeros((0, 0))
        subcarrier = 0 if self.in_time_domain else subcarrier
        if subcarrier >= saved.shape[2]:
            raise InputError(
                f"site.subcarrier={subcarrier}, but {self.file} holds {saved.shape[2]} subcarriers"
            )
        return saved[:, :, subcarrier]

    def _paths(self, receivers: list[Struct]) -> Paths:
        if any("path_params" not in receiver for receiver in receivers):
            raise InputError(f"{self.file} holds channels but no paths: read it with site=file")
        with expecting(self.file):
            saved = [receiver["path_params"] for receiver in receivers]
            columns = pad_paths([np.array([np.ravel(s[f]) for f in _PATH_FIELDS]) for s in saved])
        columns[0] = 10 * np.log10(np.where(columns[0] > 0, columns[0], np.nan))
        return Paths.from_columns(columns)


def _receivers(saved: Any) -> list[Struct]:
    """One struct a receiver, as MATLAB's generators have it."""
    if not isinstance(saved, dict):
        return list(saved)
    if "location" not in saved:
        return [saved] if saved else []
    fields = {"channel": saved["channel"], "loc": saved["location"]}
    if "paths" in saved:
        paths = saved["paths"]
        fields["path_params"] = paths if isinstance(paths, list) else [paths]
    rows = zip(*fields.values(), strict=True)
    return [dict(zip(fields, row, strict=True)) for row in rows]


def _position(struct: Struct) -> Float[np.ndarray, " 3"] | None:
    saved = struct.get("loc", struct.get("location"))
    return None if saved is None else np.reshape(saved, 3).astype(float)
