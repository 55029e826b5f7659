"""Two BSs learn in separate processes, at different paces, against a faulty radio on loopback.

`run_station` is the part to copy for real hardware: it knows the radio only by its answers.
See docs/radio.md.
"""

import argparse
import io
import itertools
import multiprocessing
import secrets
import signal
import tempfile
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path

import jax
import numpy as np

import jaxbeam

NOISE_DBM = -82.0  # as the data sheet has it; the true noise is 2 dB higher
BEAMS, BITS = 16, 3
AIR = jaxbeam.Air.real()
LOST = 0.02  # the share of readings that never arrive
PAUSES = (0.0, 0.02)  # seconds that each BS waits after a schedule
HUNG_UP = (EOFError, ConnectionError)  # the other end has stopped, and says why itself


def run_station(
    index: int, users: int, address: tuple[str, int], key: bytes, options: argparse.Namespace
) -> None:
    """One BS, which is saved and restored halfway, as after a restart."""
    jaxbeam.Runtime(cpu_devices=1).start()  # turns on the compilation cache
    sizes = {"beams": BEAMS, "bits": BITS, "users": users, "seed": 2 * options.seed + index}
    station = jaxbeam.Station(options.antennas, NOISE_DBM, unit="dBm", **sizes)
    restarted = False
    with suppress(*HUNG_UP), Client(address, authkey=key) as radio:
        while station.spent["readings"] + len(station.schedule().users) <= options.readings:
            schedule = station.schedule()
            send(radio, bs=index, deployed=station.codebook, **vars(schedule))
            station.report(schedule, receive(radio)["dbm"])
            if not restarted and station.spent["readings"] >= options.readings / 2:
                with tempfile.TemporaryDirectory() as folder:
                    station.save(Path(folder) / "station.npz")
                    station, restarted = jaxbeam.Station.load(Path(folder) / "station.npz"), True
            time.sleep(PAUSES[index])
        send(radio, bs=index, deployed=station.codebook)


class SimulatedRadio:
    """Holds the channels, and answers each BS under the beams that the other has deployed."""

    def __init__(self, site: jaxbeam.Site, seed: int) -> None:
        key = jax.random.PRNGKey(seed)
        self.network = jaxbeam.Network.of(key, site, AIR, jaxbeam.Sampled(), BITS)
        self.rngs = np.random.default_rng(seed).spawn(2)
        self.deployed = self.rngs[0].integers(2**BITS, size=(2, BEAMS, site.antennas))
        self.compiled = threading.Barrier(2)

    def serve(self, connection: Connection) -> None:
        with suppress(*HUNG_UP), connection:
            for answered in itertools.count():
                request = receive(connection)
                bs = int(request["bs"])
                self.deployed[bs] = request["deployed"]
                if "phases" not in request:
                    return
                if answered == 1:  # compiling takes long; let neither start alone
                    self.compiled.wait()
                send(connection, dbm=self.read(bs, request["phases"], request["users"]))

    def read(self, bs: int, phases: np.ndarray, users: np.ndarray) -> np.ndarray:
        rng = self.rngs[bs]
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        powers = read_air(self.network, key, bs, self.deployed.copy(), phases, users)
        return np.where(rng.random(len(users)) < LOST, np.nan, NOISE_DBM + 10 * np.log10(powers))


@jax.jit
def read_air(
    network: jaxbeam.Network,
    key: jax.Array,
    bs: jax.Array,
    deployed: jax.Array,
    phases: jax.Array,
    users: jax.Array,
) -> jax.Array:
    return network.cell(bs, deployed).read(key, phases, users)


def send(connection: Connection, **arrays: object) -> None:
    """As .npz bytes, since `Connection.send` would pickle."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    connection.send_bytes(buffer.getvalue())


def receive(connection: Connection) -> dict[str, np.ndarray]:
    return dict(np.load(io.BytesIO(connection.recv_bytes()), allow_pickle=False))


def learn_live(site: jaxbeam.Site, options: argparse.Namespace) -> jaxbeam.Codebook:
    radio, key = SimulatedRadio(site, options.seed), secrets.token_bytes(16)
    spawn = multiprocessing.get_context("spawn")
    with Listener(("127.0.0.1", 0), backlog=2, authkey=key) as listener:
        stations = [
            spawn.Process(
                target=run_station, args=(k, users, listener.address, key, options), daemon=True
            )
            for k, users in enumerate(radio.network.user_counts.tolist())
        ]
        servers = [
            threading.Thread(target=lambda: radio.serve(listener.accept()), daemon=True)
            for _ in stations
        ]
        on_ctrl_c = signal.signal(signal.SIGINT, signal.SIG_IGN)  # the stations inherit this
        for worker in (*stations, *servers):
            worker.start()
        signal.signal(signal.SIGINT, on_ctrl_c)
        while any(server.is_alive() for server in servers):
            if any(station.exitcode for station in stations):
                raise SystemExit("error: a station stopped early")
            time.sleep(0.1)
        for station in stations:
            station.join()
    if any(station.exitcode for station in stations):
        raise SystemExit("error: a station stopped early")
    return jaxbeam.Codebook(radio.deployed[None], BITS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    budget = parser.add_mutually_exclusive_group()
    budget.add_argument("--readings", type=int, default=100_000, help="the budget of each BS")
    budget.add_argument("--probes", type=int, help="or of each beam, in probes of 20 readings")
    parser.add_argument("--antennas", type=int, default=16)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.probes is not None:
        options.readings = 20 * BEAMS * options.probes
    jaxbeam.Runtime().start()
    try:
        site = jaxbeam.Street(turn_deg=25, user_spacing=1.0).build(2, options.antennas)
        settings = {"beams": BEAMS, "bits": BITS, "seed": options.seed}
        result = jaxbeam.train(
            site, jaxbeam.Surrogate(), air=AIR, readings=options.readings, **settings
        )
    except jaxbeam.InputError as error:
        parser.error(str(error))

    def rate(codebook: jaxbeam.Codebook) -> float:  # one seed gives both the same hardware
        return jaxbeam.evaluate(site, codebook, AIR, result.shifters).mean["rate"]

    print(f"vectorized:    {rate(result.codebook):.3f} bit/s/Hz")
    print(f"two processes: {rate(learn_live(site, options)):.3f} bit/s/Hz")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        raise SystemExit("interrupted") from None
