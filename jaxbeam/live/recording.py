"""Between a Station and logs: the readings that it keeps, and the fit that it starts from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxbeam.arguments import wrong_kind
from jaxbeam.errors import InputError
from jaxbeam.learners.surrogate.head_start import Knowledge
from jaxbeam.live.powers import MAX_USERS, PowerScale
from jaxbeam.logs.log import ReadingLog, names_a_user
from jaxbeam.readings import Schedule, Setup

if TYPE_CHECKING:
    from jaxbeam.fitting.fit import Fit


class Recording:
    def __init__(self, antennas: int) -> None:
        self._parts: dict[str, list[np.ndarray]] = {
            "phases": [np.zeros((0, antennas), np.uint8)],
            "users": [np.zeros(0, np.int32)],
            "powers": [np.zeros(0, np.float32)],  # over the noise
        }

    @property
    def empty(self) -> bool:
        return not any(map(len, self._parts["users"]))

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate(parts) for name, parts in self._parts.items()}

    def add(self, schedule: Schedule, powers: Float[np.ndarray, " R"]) -> None:
        columns = schedule.phases, schedule.users, powers
        for parts, values in zip(self._parts.values(), columns, strict=True):
            parts.append(np.asarray(values, parts[0].dtype))

    def restore(self, stored: Mapping[str, np.ndarray]) -> None:
        phases, users, powers = (stored[f"recorded.{name}"] for name in self._parts)
        if phases.shape != (len(users), self._parts["phases"][0].shape[1]) or len(users) != len(
            powers
        ):
            raise ValueError("its recorded readings are misshapen")
        self.add(Schedule(phases, users), powers)

    def log(self, bits: int, scale: PowerScale) -> ReadingLog:
        phases, users, powers = self.arrays.values()
        dbm = scale.noise_dbm + 10 * np.log10(np.maximum(powers.astype(float), 1e-10))
        return ReadingLog.of_levels(phases, bits, users, dbm)


def knowledge_of(fit: "Fit", setup: Setup, scale: PowerScale) -> Knowledge:
    """Users keep their numbers if the log names them by number, and else count from 0."""
    from jaxbeam.fitting.fit import Fit  # a Station that needs no fit starts without it

    if not isinstance(fit, Fit):
        raise wrong_kind("fit", fit, "a Fit", "Fit")
    found = (*fit.codebook.phase_index.shape[2:], fit.codebook.bits)
    if found != (wanted := (setup.beams, setup.antennas, setup.bits)):
        raise InputError(
            f"the fit has (beams, antennas, bits) = {found}, but the station has {wanted}: "
            "fit with the station's size= and bits="
        )
    if abs(excess := fit.noise_dbm - scale.noise_dbm) > 60:
        raise InputError(f"the fit's noise is {excess:+.0f} dB from noise_power: check their units")
    heard, gain = fit.log.heard, 10 ** (excess / 20)
    names = [fit.log.names[user] for user in heard]
    numbered = all(name.isdigit() and int(name) < MAX_USERS for name in names)
    counted = np.cumsum(names_a_user(fit.log)) - 1
    same_levels = fit.calibration is not None and fit.calibration.shape[1] == 2**setup.bits
    return Knowledge(
        fit.codebook.phase_index[0, 0],
        np.array(names if numbered else counted[heard]).astype(np.int32),
        gain * fit.user_models.factors[heard],
        gain * fit.interference,
        fit.calibration if same_levels else None,
        fit.activity,
    )
