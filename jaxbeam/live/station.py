"""One BS's learner behind an ask/tell interface of NumPy arrays."""

from dataclasses import asdict, dataclass
from functools import partial
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt8
from numpy.typing import ArrayLike

from jaxbeam.errors import InputError, check_range
from jaxbeam.files import PathLike
from jaxbeam.learners.protocol import Readings, Setup, Survey
from jaxbeam.learners.surrogate import Surrogate
from jaxbeam.live.powers import PowerScale, checked_users
from jaxbeam.live.storage import filled_like, read_station, write_station
from jaxbeam.live.sweeps import padded_rows, survey_of
from jaxbeam.radio.phases import MAX_BITS, random_phases

_SENSING, _CLUSTERING, _LEARNING, _FIRST_CODEBOOK = range(4)  # random streams
_SIZES = {
    "antennas": (1, 2**16),
    "beams": (1, 4096),
    "bits": (1, MAX_BITS),
    "sensing_beams": (2, 4096),
    "seed": (0, 2**31 - 1),
}


@dataclass(frozen=True, eq=False)
class Request:
    """Phase settings to measure, as level indices."""

    kind: str  # "sweep": phases are [B, M]; "probes": [N, A, M], a row for each cluster
    phases: UInt8[np.ndarray, "... M"]
    number: int  # how many requests were answered before this one


class Station:
    """One BS that asks for measurements and learns its codebook from the answers.

    Powers, `noise_power` included, are in `unit`: "W" or "dBm". NaN marks a lost reading. A call
    that raises InputError leaves the station as it was.
    """

    def __init__(
        self,
        antennas: int,
        noise_power: float,
        *,
        unit: str = "W",
        beams: int = 16,
        bits: int = 3,
        sensing_beams: int = 32,
        anonymous: bool = False,
        learner: Surrogate | None = None,
        seed: int = 0,
    ) -> None:
        sizes = dict(zip(_SIZES, (antennas, beams, bits, sensing_beams, seed), strict=True))
        for name, size in sizes.items():
            if not isinstance(size, Integral):
                raise InputError(f"{name} must be a whole number, not {size!r}")
            check_range(name, size, *_SIZES[name])
        self._learner = Surrogate() if learner is None else learner
        if not isinstance(self._learner, Surrogate):
            raise InputError(f"learner must be a Surrogate, not {type(learner).__name__}")
        self._learner.validate()
        self._scale = PowerScale(noise_power, unit)
        self._sizes = {name: int(size) for name, size in sizes.items()}
        self._setup = Setup(
            int(antennas),
            int(beams),
            int(bits),
            noise_floor=1.0,
            exact=False,
            anonymous=bool(anonymous),
        )
        self._state: Any = None  # until the first sweep
        self._clusters: np.ndarray = np.zeros(0, np.int32)
        self._answered, self._probes, self._sweep_due = 0, 0, True
        self._state_shapes(0)  # the learner refuses sizes that it cannot handle

    @property
    def codebook(self) -> UInt8[np.ndarray, "N M"]:
        """The beams to deploy now. Beam n's weights are exp(2πj·codebook[n] / 2^bits) / √M."""
        if self._state is None:
            return self._random_phases(self._key(_FIRST_CODEBOOK, 0), self._setup.beams)
        return np.array(self._learner.codebook(self._state))

    @property
    def clusters(self) -> Int[np.ndarray, " U"]:
        """The cluster of each row of the latest sweep; -1 if most of its readings were lost."""
        return self._clusters.copy()

    @property
    def probes(self) -> int:
        """Probes a beam so far. A repeated sweep counts as one for each sensing beam."""
        return self._probes

    def ask(self) -> Request:
        """What to measure next. It stays the same until it is answered."""
        if self._sweep_due:
            key = self._key(_SENSING, self._answered)
            phases = self._random_phases(key, self._sizes["sensing_beams"])
            return Request("sweep", phases, self._answered)
        return Request("probes", np.array(self._learner.ask(self._state).phases), self._answered)

    def tell_sweep(self, request: Request, powers: ArrayLike) -> None:
        """`powers[u, b]` was received from user u alone on sensing beam b."""
        phases = self._pending(request, "sweep").phases
        relative = self._scale.relative("powers", powers, ("users", len(phases)))
        key = self._key(_CLUSTERING, self._answered)
        survey = survey_of(key, phases, relative, self._setup.beams)
        if self._state is None:
            self._state = _start(self._learner, self._key(_LEARNING, 0), self._setup, survey)
        else:
            self._state = _resurvey(self._learner, self._state, survey)
            self._probes += len(phases)
        self._clusters = np.array(survey.labels)[: len(relative)]
        self._answered, self._sweep_due = self._answered + 1, False

    def tell(
        self, request: Request, muted: ArrayLike, active: ArrayLike, users: ArrayLike | None = None
    ) -> None:
        """Readings on `request.phases[n, a]`, any number of each kind.

        `muted[n, a, :]` were taken with the BS's users silent, and `active[n, a, q]` with user
        `users[n, a, q]` of cluster n transmitting. An anonymous station takes no `users`.
        """
        shape = self._pending(request, "probes").phases.shape[:2]
        quiet = self._scale.relative("muted", muted, (*shape, "P"))
        loud = self._scale.relative("active", active, (*shape, "Q"))
        if self._setup.anonymous != (users is None):
            raise InputError("pass `users`, or make the Station with anonymous=True, but not both")
        if users is None:
            senders = np.full(loud.shape, -1, np.int32)
        else:
            senders = checked_users(users, loud.shape, self._clusters)
        state, alarmed = _learn(self._learner, self._state, quiet, loud, senders)
        self._state, self._sweep_due = state, bool(alarmed)
        self._answered, self._probes = self._answered + 1, self._probes + shape[1]

    def sweep_again(self) -> None:
        """Make the next request a sweep, as when users have come, gone or moved."""
        self._sweep_due = True

    def save(self, path: PathLike) -> None:
        """Write everything to one .npz file, atomically."""
        header = {
            "settings": {
                **self._sizes,
                "noise_power": float(self._scale.noise_power),
                "unit": self._scale.unit,
                "anonymous": self._setup.anonymous,
            },
            "learner": {name: np.asarray(v).item() for name, v in asdict(self._learner).items()},
            "answered": self._answered,
            "probes": self._probes,
            "sweep_due": self._sweep_due,
        }
        write_station(path, header, {"clusters": self._clusters, "state": self._state})

    @classmethod
    def load(cls, path: PathLike) -> "Station":
        """A station that goes on exactly as the saved one would have."""
        header, arrays = read_station(path)
        try:
            station = cls(**header["settings"], learner=Surrogate(**header["learner"]))
            station._answered, station._probes = int(header["answered"]), int(header["probes"])
            station._sweep_due = bool(header["sweep_due"]) or not station._answered
            users = len(arrays["clusters"])
            shapes = {
                "clusters": jax.ShapeDtypeStruct((users,), jnp.int32),
                "state": station._state_shapes(users) if station._answered else None,
            }
            saved = filled_like(shapes, arrays)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is a damaged station file ({error})") from None
        station._clusters, station._state = saved["clusters"], jax.device_put(saved["state"])
        return station

    def _pending(self, request: Request, kind: str) -> Request:
        pending = self.ask()
        if not isinstance(request, Request):
            raise InputError("the first argument must be the Request that `ask` returned")
        if request.number != pending.number or not np.array_equal(request.phases, pending.phases):
            raise InputError(
                f"request {request.number} is answered already, withdrawn or another station's: "
                "ask again"
            )
        if pending.kind != kind:
            right = "tell_sweep" if pending.kind == "sweep" else "tell"
            raise InputError(f"a request of the kind {pending.kind!r} is answered with `{right}`")
        return pending

    def _key(self, stream: int, index: int) -> Array:
        return jax.random.fold_in(jax.random.PRNGKey(self._sizes["seed"]), 4 * index + stream)

    def _random_phases(self, key: Array, count: int) -> UInt8[np.ndarray, "count M"]:
        return np.array(random_phases(key, (count, self._setup.antennas), self._setup.bits))

    def _state_shapes(self, users: int) -> Any:
        setup, rows, sensing = self._setup, padded_rows(users), self._sizes["sensing_beams"]
        survey = Survey(
            np.zeros((sensing, setup.antennas), np.uint8),  # type: ignore[arg-type]
            np.zeros((rows, sensing), np.float32),  # type: ignore[arg-type]
            np.zeros(rows, np.int32),  # type: ignore[arg-type]
            np.zeros(setup.beams, np.int32),  # type: ignore[arg-type]
        )
        return _start.eval_shape(self._learner, self._key(_LEARNING, 0), setup, survey)


@partial(jax.jit, static_argnames="setup")
def _start(learner: Surrogate, key: Array, setup: Setup, survey: Survey) -> Any:
    return learner.init(key, setup, survey)


_resurvey = jax.jit(Surrogate.resurvey)


@jax.jit
def _learn(
    learner: Surrogate, state: Any, muted: Array, active: Array, users: Array
) -> tuple[Any, Array]:
    readings = Readings.from_samples(muted, active, users, state.setup.noise_floor)
    state = learner.tell(state, learner.ask(state), readings)
    return state, learner.wants_survey(state)
