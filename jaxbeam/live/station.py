"""One BS's learner behind an interface of NumPy arrays."""

import logging
import math
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Int, UInt8
from numpy.typing import ArrayLike

from jaxbeam.air.settings import Sampled
from jaxbeam.arguments import checked
from jaxbeam.driver.driver import Agent, Driver
from jaxbeam.driver.spending import Spent, air_time
from jaxbeam.driver.surveys import Sweep
from jaxbeam.errors import InputError, check_range
from jaxbeam.files import PathLike
from jaxbeam.learners.protocol import Learner
from jaxbeam.learners.surrogate import Surrogate
from jaxbeam.live import steps, storage
from jaxbeam.live.calibration import checked_calibration
from jaxbeam.live.powers import MAX_USERS, PowerScale, checked_users, user_numbers
from jaxbeam.live.recording import Recording, knowledge_of
from jaxbeam.live.rows import Slots
from jaxbeam.logs.log import ReadingLog
from jaxbeam.meter import MeterWatch
from jaxbeam.radio.phases import MAX_BITS, random_phases
from jaxbeam.readings import NOBODY, Schedule
from jaxbeam.search.levels import nominal_table

if TYPE_CHECKING:
    from jaxbeam.fitting.fit import Fit

_SENSING, _CLUSTERING, _LEARNING, _FIRST_CODEBOOK = range(4)  # random streams
_log = logging.getLogger("jaxbeam")
_MIN_ROWS = 64
_SIZES = {
    "antennas": (1, 2**16),
    "beams": (1, 4096),
    "bits": (1, MAX_BITS),
    "sensing_beams": (2, 4096),
    "seed": (0, 2**31 - 1),
    "users": (0, MAX_USERS),
}


@dataclass(frozen=True, eq=False)
class Request:
    """Phase settings to measure, as level indices."""

    kind: str  # "sweep": phases are [B, M]; "probes": [N, A, M], a row for each cluster
    phases: UInt8[np.ndarray, "... M"]
    number: int  # how many requests were answered before this one


class Station:
    """One BS that says what to measure, and learns its codebook from the answers.

    With `schedule` and `report`, it chooses who transmits. With `ask` and `tell`, you do.
    Powers, `noise_power` included, are in `unit`: "W" or "dBm". NaN marks a lost reading. A call
    that raises InputError leaves the station as it was.
    """

    @checked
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
        learner: Learner | None = None,
        seed: int = 0,
        users: int = 0,
        floor: float | None = None,
        saturation: float | None = None,
        measure: Sampled | None = None,
        calibration: ArrayLike | None = None,
        record: bool = False,
    ) -> None:
        sizes = dict(zip(_SIZES, (antennas, beams, bits, sensing_beams, seed, users), strict=True))
        for name, size in sizes.items():
            check_range(name, size, *_SIZES[name])
        learner, measure = Surrogate() if learner is None else learner, measure or Sampled()
        learner.validate()
        measure.validate()
        self._scale = PowerScale(noise_power, unit)
        setup = replace(
            measure.setup(int(antennas), int(beams), int(bits)),
            anonymous=bool(anonymous),
            floor=self._scale.limit("floor", floor, 0.0),
            ceiling=self._scale.limit("saturation", saturation, math.inf),
        )
        if setup.floor >= setup.ceiling:
            raise InputError("floor must lie below saturation")
        powers = {"noise_power": noise_power, "floor": floor, "saturation": saturation}
        self._settings: dict[str, Any] = {
            **{name: int(size) for name, size in sizes.items()},
            **{name: None if power is None else float(power) for name, power in powers.items()},
            **{"unit": unit, "anonymous": setup.anonymous, "measure": asdict(measure)},
            "record": bool(record),
        }
        self._driver = Driver.of(learner, setup, int(sensing_beams))
        self._driver.shapes(_MIN_ROWS)  # the learner refuses sizes that it cannot handle
        self._calibration = None  # as it was given
        if calibration is not None:
            self._require_surrogate("a calibration")
            self._calibration = checked_calibration(calibration, (setup.antennas, 2**setup.bits))
        self._recording = Recording(setup.antennas) if record else None
        self._meter = MeterWatch(setup.ceiling)
        self._agents: Any = None  # until the first sweep or schedule
        self._present: np.ndarray = np.ones(users, bool)
        self._clusters: np.ndarray = np.zeros(0, np.int32)
        self._answered, self._probes, self._sweep_due = 0, 0.0, True
        self._holds_sweep = False  # the state is one for `ask` and `tell`

    @property
    def codebook(self) -> UInt8[np.ndarray, "N M"]:
        """The beams to deploy now. Beam n's weights are exp(2πj·codebook[n] / 2^bits) / √M."""
        if self._answered:
            driver = self._driver.replace(probing=self._holds_sweep)
            return np.array(steps.codebook(driver, self._agents))
        setup = self._driver.setup
        shape = (setup.beams, setup.antennas)
        return np.array(random_phases(self._key(_FIRST_CODEBOOK, 0), shape, setup.bits))

    @property
    def clusters(self) -> Int[np.ndarray, " U"]:
        """The cluster of each row of the latest sweep; -1 if most of its readings were lost."""
        return self._clusters.copy()

    @property
    def probes(self) -> int:
        """Probes a beam so far. A repeated sweep counts as one for each sensing beam."""
        return int(self._probes)

    @property
    def spent(self) -> dict[str, float]:
        """All `readings` and `setting_changes` so far, and their `nr_symbols` and `seconds`."""
        spent = self._agents.spent if self._answered else Spent.nothing()
        readings, swept, changes = (int(total.sum()) for total in spent.totals())
        counts = {"readings": readings + swept, "setting_changes": changes}
        return counts | air_time(**counts)

    @property
    def calibration(self) -> Complex[np.ndarray, "M levels"]:
        """The weight with which each level of each antenna receives, as learned so far."""
        self._require_surrogate("a calibration")
        if self._answered:
            return np.array(self._agents.state.interference.shifters.table[0])
        if self._calibration is not None:
            return self._calibration.copy()
        return np.array(nominal_table(self._driver.setup.antennas, self._driver.setup.bits))

    @property
    def learned_noise_power(self) -> float:
        """In `unit`: the power in the deepest nulls, which is too high if none is deep enough."""
        self._require_surrogate("a learned noise power")
        ratio = float(self._agents.state.interference.noise[0]) if self._answered else 1.0
        return self._scale.absolute(ratio)

    @property
    def log(self) -> ReadingLog:
        """With `record=True`, every reading that was reported. `log.save(path)` writes a CSV."""
        if self._recording is None or self._recording.empty:
            raise InputError("nothing is recorded: make the Station with record=True, and `report`")
        return self._recording.log(self._driver.setup.bits, self._scale)

    def start_from(self, fit: "Fit") -> None:
        """Begin with the codebook and the models that `jaxbeam.fit` found in a log."""
        self._require_surrogate("models to start from")
        if self._answered or self._driver.probing:
            raise InputError("only a new Station that chooses its readings can start from a fit")
        known = knowledge_of(fit, self._driver.setup, self._scale)
        if self._calibration is not None:
            known = known._replace(table=None)
        if not len(self._present):
            self.join(known.users)
        self.schedule()
        self._agents, self._answered = steps.inform(self._agents, known), 1

    def schedule(self) -> Schedule:
        """The readings to take next, one a row. They stay the same until they are reported."""
        if self._driver.probing:
            return self._slots().schedule
        self._check_users()
        if self._agents is None:
            fresh = steps.start(self._driver, self._agent_keys(), _padded(self._present))
            self._agents = self._calibrated(fresh)
        elif self._holds_sweep:
            self._agents = steps.enrol(self._driver, self._agents, _padded(self._present))
            self._holds_sweep, self._sweep_due = False, True
        return jax.tree.map(np.array, steps.schedule(self._driver, self._agents))

    def report(self, schedule: Schedule, powers: ArrayLike) -> None:
        """`powers[r]` was read on `schedule.phases[r]` while `schedule.users[r]` transmitted."""
        if not isinstance(schedule, Schedule):
            raise InputError("the first argument must be the Schedule that `schedule` returned")
        slots, setup = self._slots() if self._driver.probing else None, self._driver.setup
        pending = self.schedule() if slots is None else slots.schedule
        if not all(map(np.array_equal, jax.tree.leaves(schedule), jax.tree.leaves(pending))):
            raise InputError(
                "this schedule is reported already, withdrawn or another station's: "
                "call `schedule` again"
            )
        relative = self._scale.relative("powers", powers, np.shape(pending.users))
        if self._recording is not None:
            self._recording.add(pending, relative)
        silent, settings = np.asarray(pending.users) == NOBODY, np.asarray(pending.phases)
        relative = self._meter.checked(relative, silent, settings)
        if slots is None:
            self._agents = steps.report(self._driver, self._agents, relative)
            self._answered += 1
            self._probes += len(relative) / setup.readings_per_probe / setup.beams
        elif self._sweep_due:
            self._take_sweep(slots.shaped(relative).T, self._present)
        else:
            muted = setup.muted_readings
            quiet, loud = np.split(slots.shaped(relative), [muted], axis=-1)
            self._take_probes(quiet, loud, slots.users[..., muted:])

    def join(self, users: ArrayLike) -> None:
        """These users can now be asked to transmit. A pending schedule is withdrawn."""
        self._enrol(user_numbers(users), True)

    def leave(self, users: ArrayLike) -> None:
        """These users can no longer be asked. Their numbers may be given to others later."""
        self._enrol(user_numbers(users), False)

    def ask(self) -> Request:
        """What to measure next. It stays the same until it is answered."""
        if self._recording is not None:
            raise InputError("record=True needs `schedule` and `report`, not `ask` and `tell`")
        if self._sweep_due:
            return Request("sweep", np.array(self._sweep(self._present).phases), self._answered)
        probes = steps.ask(self._prober, self._agents)
        if not np.array_equal(probes.clusters, np.arange(self._driver.setup.beams)):
            raise InputError("this learner does not probe each cluster in turn: use `schedule`")
        return Request("probes", np.array(probes.phases), self._answered)

    def tell_sweep(self, request: Request, powers: ArrayLike) -> None:
        """`powers[u, b]` was received from user u alone on sensing beam b."""
        phases = self._pending(request, "sweep").phases
        relative = self._scale.relative("powers", powers, ("users", len(phases)))
        self._take_sweep(relative, np.ones(len(relative), bool))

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
        if self._driver.setup.anonymous != (users is None):
            raise InputError("pass `users`, or make the Station with anonymous=True, but not both")
        if users is None:
            senders = np.full(loud.shape, NOBODY, np.int32)
        else:
            senders = checked_users(users, loud.shape, self._clusters)
        self._take_probes(self._meter.checked_probes(quiet, loud), loud, senders)

    def sweep_again(self) -> None:
        """Make the next request a sweep, as when users have come, gone or moved."""
        self._sweep_due = True

    def save(self, path: PathLike) -> None:
        """Write everything to one .npz file, atomically."""
        header = {
            "settings": self._settings,
            **storage.describe_learner(self._driver.learner),
            "answered": self._answered,
            "probes": self._probes,
            "sweep_due": self._sweep_due,
            "holds_sweep": self._holds_sweep,
        }
        arrays = {"clusters": self._clusters, "present": self._present, "agents": self._agents}
        arrays["calibration"] = self._calibration
        arrays["recorded"] = self._recording and self._recording.arrays
        storage.write_station(path, header, arrays)

    @classmethod
    @checked
    def load(cls, path: PathLike, learner: Learner | None = None) -> "Station":
        """A station that goes on exactly as the saved one would have.

        A file never makes Python import anything, so pass the `learner` if it is your own.
        """
        header, arrays = storage.read_station(path)
        given, learner = learner is not None, storage.saved_learner(path, header, learner)
        with storage.blaming(path, given):
            measure = Sampled(**header["settings"].pop("measure", {}))
            table = arrays.get("calibration")
            station = cls(**header["settings"], measure=measure, learner=learner, calibration=table)
            if table is not None:  # exactly, without being normalized again
                station._calibration = table.astype(np.complex64)
            if station._recording is not None:
                station._recording.restore(arrays)
            header, arrays = storage.migrated(station._driver, header, arrays)
            station._answered, station._probes = int(header["answered"]), float(header["probes"])
            station._sweep_due = bool(header["sweep_due"]) or not station._answered
            station._holds_sweep = bool(header["holds_sweep"])
            driver = station._driver.replace(probing=station._holds_sweep)
            begun = station._answered or "agents.spent.low" in arrays
            # A learner that probes meets new users only in its next sweep.
            known = arrays["clusters" if driver.probing else "present"]
            shapes = {
                "clusters": jax.ShapeDtypeStruct((len(arrays["clusters"]),), jnp.int32),
                "present": jax.ShapeDtypeStruct((len(arrays["present"]),), bool),
                "agents": driver.shapes(len(_padded(known))) if begun else None,
            }
            saved = storage.filled_like(shapes, storage.with_longer_logs(shapes, arrays))
        station._clusters, station._present = saved["clusters"], saved["present"]
        station._agents = jax.device_put(saved["agents"])
        return station

    @property
    def _prober(self) -> Driver:
        driver = self._driver
        return Driver.of(driver.learner, driver.setup, driver.sensing_beams, "`Station.ask`")

    def _sweep(self, present: Bool[np.ndarray, " U"]) -> Sweep:
        # Other learners' beams must be matched to the new clusters; the surrogate does that itself.
        matched = self._answered and not isinstance(self._driver.learner, Surrogate)
        deployed = jnp.asarray(self.codebook) if matched else None
        return self._prober.sweep(self._key(_SENSING, self._answered), _padded(present), deployed)

    def _slots(self) -> Slots:
        self._check_users()
        if self._sweep_due:
            return Slots.of_sweep(np.array(self._sweep(self._present).phases), self._present)
        probes, key = steps.ask(self._driver, self._agents), self._key(_SENSING, self._answered)
        senders = steps.senders(self._driver, key, _padded(self._clusters, -1), probes)
        phases, listen, senders = jax.device_get((probes.phases, probes.listen, senders))
        return Slots.of_probes(phases, listen, self._driver.setup.muted_readings, senders)

    def _take_sweep(self, powers: np.ndarray, present: Bool[np.ndarray, " U"]) -> None:
        key, answer = (
            self._key(_CLUSTERING, self._answered),
            (self._sweep(present), _padded(powers)),
        )
        agents: Agent
        if self._answered:
            agents, labels = steps.regroup(self._prober, key, self._agents, *answer)
            self._probes += powers.shape[1]
        else:
            agents, labels = steps.start_from_sweep(self._prober, key, self._agent_keys(), *answer)
            agents = self._calibrated(agents)
        self._agents, self._present, self._holds_sweep = agents, present, True
        self._clusters = np.array(labels, np.int32)[: len(present)]
        clustered, swept = np.sum(self._clusters >= 0), present.sum()
        self._answered, self._sweep_due = self._answered + 1, not clustered
        if 2 * clustered < swept:
            advice = "until you call `sweep_again`" if clustered else "so the sweep is repeated"
            _log.warning(
                f"{swept - clustered} of {swept} users lost most of their sweep. "
                f"They have no cluster and are not asked to transmit, {advice}."
            )

    def _take_probes(self, muted: np.ndarray, active: np.ndarray, senders: np.ndarray) -> None:
        self._agents, wanted = steps.tell(self._prober, self._agents, muted, active, senders)
        self._answered, self._sweep_due = self._answered + 1, bool(wanted)
        self._probes += muted.shape[1]

    def _enrol(self, users: Int[np.ndarray, " count"], here: bool) -> None:
        known = max(users.max(initial=-1) + 1, len(self._present)) if here else len(self._present)
        if len(strangers := users[users >= known]):
            raise InputError(f"user {strangers[0]} never joined")
        present = np.pad(self._present, (0, known - len(self._present)))
        present[users] = here
        if np.array_equal(present, self._present):
            return
        if not self._answered:
            self._agents = None
        elif not self._holds_sweep:
            self._agents = steps.enrol(self._driver, self._agents, _padded(present))
        self._present, self._sweep_due = present, True

    def _calibrated(self, agents: Agent) -> Agent:
        return agents if self._calibration is None else steps.calibrate(agents, self._calibration)

    def _require_surrogate(self, what: str) -> None:
        if not isinstance(learner := self._driver.learner, Surrogate):
            raise InputError(f"only the Surrogate has {what}, and not {type(learner).__name__}")

    def _check_users(self) -> None:
        if not len(self._present):
            raise InputError(
                "`schedule` needs users: make the Station with users=U, or `join` some"
            )
        if self._driver.probing and not self._present.any():
            raise InputError("every user has left, and this learner needs one: `join` some")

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
        return jax.random.fold_in(jax.random.PRNGKey(self._settings["seed"]), 4 * index + stream)

    def _agent_keys(self) -> Array:
        return jnp.stack([self._key(_LEARNING, agent) for agent in range(len(self._driver.owned))])


def _padded(rows: np.ndarray, blank: int = 0) -> Any:
    """To a power of two, so that a changing number of users seldom recompiles the learner."""
    length = max(_MIN_ROWS, 1 << max(len(rows) - 1, 0).bit_length())
    widths = [(0, length - len(rows))] + [(0, 0)] * (rows.ndim - 1)
    return np.pad(rows, widths, constant_values=blank)
