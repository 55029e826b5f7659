"""Two BSs learn in separate processes, at different paces, against a simulated radio on loopback.

`run_station` is the part to copy for real hardware: it knows the radio only by its answers.
See docs/radio.md.
"""

import argparse
import io
import multiprocessing
import secrets
import tempfile
import threading
import time
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path

import numpy as np

import jaxbeam

NOISE_DBM = -90.0
BEAMS, BITS = 16, 3
READINGS, SYMBOLS = 10, 64  # of each kind in a probe; averaged in a reading
LOST = 0.02  # the share of readings that never arrive
PAUSES = (0.0, 0.05)  # seconds that each BS waits after a request


def run_station(
    index: int, address: tuple[str, int], key: bytes, options: argparse.Namespace
) -> None:
    """One BS, which is saved and restored halfway, as after a restart."""
    jaxbeam.Runtime(cpu_devices=1).start()  # turns on the compilation cache
    station = jaxbeam.Station(
        options.antennas,
        NOISE_DBM,
        unit="dBm",
        beams=BEAMS,
        bits=BITS,
        seed=2 * options.seed + index,
    )
    restarted = False
    with Client(address, authkey=key) as radio, tempfile.TemporaryDirectory() as folder:
        while station.probes < options.probes:
            request = station.ask()
            send(
                radio,
                bs=index,
                deployed=station.codebook,
                clusters=station.clusters,
                **vars(request),
            )
            answer = receive(radio)
            if request.kind == "sweep":
                station.tell_sweep(request, answer["powers"])
            else:
                station.tell(request, answer["muted"], answer["active"], answer["users"])
            if not restarted and station.probes >= options.probes / 2:
                station.save(Path(folder) / "station.npz")
                station, restarted = jaxbeam.Station.load(Path(folder) / "station.npz"), True
            time.sleep(PAUSES[index])
        send(radio, bs=index, deployed=station.codebook, kind="done")


class SimulatedRadio:
    """Holds the channels, and answers each BS under the beams that the other has deployed."""

    def __init__(self, site: jaxbeam.Site, seed: int) -> None:
        scale, serving = site.noise_power**-0.5, site.serving_bs()
        self.users = [scale * site.user_channels[k, serving == k] for k in range(2)]
        self.links = [scale * site.bs_channels[k, 1 - k] for k in range(2)]
        self.rngs = np.random.default_rng(seed).spawn(2)
        self.deployed = self.rngs[0].integers(2**BITS, size=(2, BEAMS, site.antennas))
        self.compiled = threading.Barrier(2)

    def serve(self, connection: Connection) -> None:
        try:
            while (request := receive(connection))["kind"] != "done":
                bs = int(request["bs"])
                self.deployed[bs] = request["deployed"]
                if request["number"] == 2:  # compiling takes long; let neither start alone
                    self.compiled.wait()
                if request["kind"] == "sweep":
                    gains = np.abs(self.users[bs] @ weights(request["phases"]).conj().T) ** 2
                    send(connection, powers=self.read(bs, gains))
                else:
                    send(connection, **self.probe(bs, request["phases"], request["clusters"]))
            self.deployed[int(request["bs"])] = request["deployed"]
        finally:
            connection.close()

    def probe(self, bs: int, phases: np.ndarray, clusters: np.ndarray) -> dict[str, np.ndarray]:
        rng, beams = self.rngs[bs], weights(phases).conj()
        shape = (*phases.shape[:2], READINGS)
        leaks = np.abs(beams @ self.links[bs] @ weights(self.deployed[1 - bs]).T) ** 2
        muted, active = (
            np.take_along_axis(leaks, rng.integers(BEAMS, size=shape), axis=-1) for _ in range(2)
        )
        users = np.full(shape, -1)
        for cluster in np.unique(clusters[clusters >= 0]):
            users[cluster] = rng.choice(np.flatnonzero(clusters == cluster), shape[1:])
        signal = np.abs(np.sum(beams[:, :, None] * self.users[bs][users], axis=-1)) ** 2
        active += signal * (users >= 0)
        return {"muted": self.read(bs, muted), "active": self.read(bs, active), "users": users}

    def read(self, bs: int, powers: np.ndarray) -> np.ndarray:
        """Powers over the noise as the radio reports them: noisy, in dBm, and some lost."""
        rng = self.rngs[bs]
        dbm = NOISE_DBM + 10 * np.log10(powers + rng.gamma(SYMBOLS, 1 / SYMBOLS, powers.shape))
        return np.where(rng.random(powers.shape) < LOST, np.nan, dbm)


def weights(phases: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi / 2**BITS * phases) / np.sqrt(phases.shape[-1])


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
            spawn.Process(target=run_station, args=(k, listener.address, key, options), daemon=True)
            for k in range(2)
        ]
        servers = [
            threading.Thread(target=lambda: radio.serve(listener.accept()), daemon=True)
            for _ in stations
        ]
        for worker in (*stations, *servers):
            worker.start()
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
    parser.add_argument("--probes", type=int, default=2000, help="the budget for each beam")
    parser.add_argument("--antennas", type=int, default=16)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jaxbeam.Runtime().start()
    try:
        site = jaxbeam.Street(turn_deg=25, user_spacing=1.0).build(2, options.antennas)
        result = jaxbeam.train(
            site,
            jaxbeam.Surrogate(),
            measure=jaxbeam.Sampled(READINGS, READINGS, SYMBOLS),
            beams=BEAMS,
            bits=BITS,
            probes=options.probes,
            seed=options.seed,
        )
    except jaxbeam.InputError as error:
        parser.error(str(error))
    print(f"vectorized:    {jaxbeam.evaluate(site, result.codebook).mean['rate']:.3f} bit/s/Hz")
    live = jaxbeam.evaluate(site, learn_live(site, options))
    print(f"two processes: {live.mean['rate']:.3f} bit/s/Hz")


if __name__ == "__main__":
    main()
