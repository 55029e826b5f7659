"""Small scenarios and MATLAB files, written as DeepMIMO and MATLAB write them."""

import json
from dataclasses import dataclass

import h5py
import numpy as np
import scipy.io

FREQUENCY = 28e9
WAVELENGTH = 299_792_458 / FREQUENCY
STATIONS = np.array([[0, 0, 6.0], [30, 25, 6.0], [-20, 40, 9.0]])
V4_MATRICES = ("power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el")


@dataclass
class Scene:
    """Each table is [7, paths], its rows in the order of V4_MATRICES."""

    stations: np.ndarray
    users: np.ndarray  # a grid of 4 rows of 3
    to_users: list
    to_stations: list


def direct_path(start, end):
    def angles(vector):
        return np.degrees([np.arctan2(vector[1], vector[0]), np.arccos(vector[2] / distance)])

    distance = np.linalg.norm(end - start)
    if distance == 0:
        return np.empty((7, 0))
    power = 20 * np.log10(WAVELENGTH / (4 * np.pi * distance))
    phase = -360 * (distance / WAVELENGTH % 1)
    delay = distance / 299_792_458
    return np.array([[power, phase, delay, *angles(end - start), *angles(start - end)]]).T


def free_space_scene():
    """Users 0 and 1 stand just behind BS 0 and BS 1, as the other BS sees them."""
    stations = STATIONS[:2]
    users = np.concatenate([stations + 1e-3 * (stations - stations[::-1]), user_grid()[2:]])
    return line_of_sight_scene(stations, users)


def line_of_sight_scene(stations, users):
    stations, users = np.array(stations, float), np.array(users, float)
    paths = [
        [[direct_path(s, end) for end in ends] for s in stations] for ends in (users, stations)
    ]
    return Scene(stations, users, *paths)


def multipath_scene(seed=0):
    """Three BSs. Users 0 and 5 are blocked, BS 1 and 2 have no path, and BSs hear themselves."""
    rng = np.random.default_rng(seed)

    def table(paths):
        low, high = [-120, -180, 1e-7, -180, 20, -180, 20], [-90, 180, 9e-7, 180, 160, 180, 160]
        return rng.uniform(low, high, (paths, 7)).T.astype(np.float32).astype(float)

    to_users = [[table(u % 5 and rng.integers(1, 5)) for u in range(12)] for _ in STATIONS]
    to_stations = [[table(2) for _ in STATIONS] for _ in STATIONS]
    to_stations[0][1] = to_stations[1][0] = table(0)
    for k, q in ((0, 2), (1, 2)):
        to_stations[q][k] = to_stations[k][q][[0, 1, 2, 5, 6, 3, 4]]
    return Scene(STATIONS, user_grid(), to_users, to_stations)


def user_grid():
    return np.array([[5.0 + x, 8.0 + y, 1.5] for y in range(4) for x in range(3)])


def ula(azimuth_deg, polar_deg, antennas, rotation_deg=0.0):
    """[paths, antennas]: the textbook response of a half-wavelength ULA along y."""
    sine = np.sin(np.radians(polar_deg)) * np.sin(np.radians(azimuth_deg - rotation_deg))
    return np.exp(1j * np.pi * np.outer(sine, np.arange(antennas)))


def _parameters(scene):
    return {
        "carrier_freq": FREQUENCY,
        "transmit_power": 5.0,
        "user_grids": [[1, 4, 3]],
        "num_BS": len(scene.stations),
        "dual_polar_available": 0,
        "doppler_available": 0,
    }


def write_v2(folder, scene, links=True):
    def save(part, array):
        scipy.io.savemat(folder / f"{folder.name}.{part}.mat", {"array_full": array})

    def places(points):
        return np.column_stack([1 + np.arange(len(points)), points, np.ones((len(points), 2))])

    def save_rays(pattern, tables):
        for kind, rows in {"CIR": [1, 2, 0], "DoD": [3, 4, 0], "DoA": [5, 6, 0]}.items():
            stream = [len(tables)]
            for receiver, table in enumerate(tables, start=1):
                stream += [receiver, table.shape[1]]
                for number, path in enumerate(table[rows].T, start=1):
                    stream += [number, *(path + [0, 0, 5])]
            save(pattern.format(kind), np.array(stream, float))
        save(pattern.format("LoS"), np.ones(len(tables) + 1))
        save(pattern.format("PL"), np.ones((len(tables), 2)))

    folder.mkdir(parents=True)
    scipy.io.savemat(folder / f"{folder.name}.params.mat", _parameters(scene))
    save("Loc", places(scene.users))
    save("TX_Loc", places(scene.stations))
    for k in range(len(scene.stations)):
        save_rays(f"{k + 1}.{{}}", scene.to_users[k])
        if links:
            save_rays(f"{k + 1}.{{}}.BSBS", scene.to_stations[k])
            save("BSBS.RX_Loc", places(scene.stations))
    return folder


def write_v3(folder, scene, links=True, save=scipy.io.savemat):
    """Each BS's users are split over three files, whose names do not sort in order."""

    def save_rays(name, tables, points, station):
        rows = [np.vstack([t[[1, 2]], t[:1] + 5, t[[5, 6, 3, 4]], 0 * t[:1]]) for t in tables]
        places = np.column_stack([points, np.ones((len(points), 2))])
        channels = cell({"p": table} for table in rows)
        save(folder / name, {"channels": channels, "rx_locs": places, "tx_loc": station})

    folder.mkdir(parents=True)
    save(folder / "params.mat", _parameters(scene))
    for k, station in enumerate(scene.stations):
        for first, end in ((0, 2), (2, 11), (11, 12)):
            tables, points = scene.to_users[k][first:end], scene.users[first:end]
            save_rays(f"BS{k + 1}_UE_{first}-{end}.mat", tables, points, station)
        if links:
            save_rays(f"BS{k + 1}_BS.mat", scene.to_stations[k], scene.stations, station)
    return folder


def write_v4(folder, scene, links=True, padding=np.nan, names=None, splits=()):
    """The first sets have the users, divided at `splits`, and each BS has a set of its own."""
    parts = np.split(np.arange(len(scene.users)), splits)

    def save_rays(k, rx_set, tables, points):
        columns = np.full((7, len(tables), 4), padding, np.float32)
        for receiver, table in enumerate(tables):
            columns[:, receiver, : table.shape[1]] = table
        matrices = dict(zip(V4_MATRICES, columns, strict=True))
        for name, matrix in {**matrices, "rx_pos": points, "tx_pos": scene.stations[[k]]}.items():
            np.savez(
                folder / f"{name}_t{k + len(parts):03}_tx000_r{rx_set:03}.npz", **{name: matrix}
            )

    folder.mkdir(parents=True)
    sets = [{"id": i, "is_tx": False, "num_points": len(part)} for i, part in enumerate(parts)]
    for k in range(len(scene.stations)):
        sets.append({"id": len(sets), "is_tx": True, "is_rx": links, "num_points": 1})
        sets[-1] |= {"name": names[k]} if names else {}
        for i, part in enumerate(parts):
            save_rays(k, i, [scene.to_users[k][u] for u in part], scene.users[part])
        for q in range(len(scene.stations) * links):
            save_rays(k, q + len(parts), [scene.to_stations[k][q]], scene.stations[[q]])
    sets = {f"txrx_set_{entry['id']}": entry for entry in sets}
    parameters = {"txrx_sets": sets, "rt_params": {"frequency": FREQUENCY}}
    (folder / "params.json").write_text(json.dumps(parameters))
    return folder


def write_generated(file, scene, links=True, antennas=None, tones=1, bandwidth=50e6):
    """A MATLAB generator's output at the first of 64 subcarriers, without the late paths."""
    antennas = antennas or [4] * len(scene.stations)

    def receiver(table, place, sending, receiving=1):
        turns = np.outer(table[2] * bandwidth / 64, np.arange(tones))
        gains = 10 ** (table[0] / 20) * np.exp(1j * np.radians(table[1])) / 8
        gains = (gains * (table[2] * bandwidth < 64))[:, None] * np.exp(-2j * np.pi * turns)
        ends = ula(*table[5:], receiving), ula(*table[3:5], sending)
        fields = ("power", "phase", "ToA", "DoD_phi", "DoD_theta", "DoA_phi", "DoA_theta")
        paths = dict(zip(fields, [10 ** (table[0] / 10), *table[1:]], strict=True))
        channel = np.einsum("ls,lr,lt->rts", gains, *ends)
        return {"channel": channel, "path_params": paths, "loc": place, "rotation": np.zeros(3)}

    stations = []
    for k, (place, m) in enumerate(zip(scene.stations, antennas, strict=True)):
        users = zip(scene.to_users[k], scene.users, strict=True)
        stations.append({"loc": place, "user": cell(receiver(*user, m) for user in users)})
        if links:
            peers = zip(scene.to_stations[k], scene.stations, antennas, strict=True)
            stations[-1]["basestation"] = cell(receiver(t, p, m, n) for t, p, n in peers)
    parameters = {"active_BS": 1 + np.arange(len(stations)), "carrier_freq": FREQUENCY}
    parameters |= {"num_OFDM": 64, "bandwidth": bandwidth / 1e9, "OFDM_limit": tones}
    file = file.with_suffix(".mat")
    file.parent.mkdir(parents=True, exist_ok=True)
    scipy.io.savemat(file, {"DeepMIMO_dataset": cell(stations), "params": parameters})
    return file


WRITERS = {"v2": write_v2, "v3": write_v3, "v4": write_v4}


def cell(items):
    items = list(items)
    array = np.empty(len(items), object)
    for index, item in enumerate(items):
        array[index] = item
    return array


def save_v73(path, variables):
    """MATLAB's `save -v7.3`: HDF5 after a 512-byte header, with every array's axes reversed."""

    def put(parent, name, value):
        if isinstance(value, dict):
            node, kind = parent.create_group(name), "struct"
            for field, child in value.items():
                put(node, field, child)
        elif (array := np.atleast_2d(value)).dtype == object:
            store = parent.file.require_group("#refs#")
            references = [put(store, str(next(counter)), item).ref for item in array.ravel()]
            node = parent.create_dataset(name, data=[references], dtype=h5py.ref_dtype)
            kind = "cell"
        elif array.size == 0:
            node, kind = parent.create_dataset(name, data=np.array(array.shape, "u8")), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            if array.dtype.kind == "c":
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            node, kind = parent.create_dataset(name, data=array.T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    counter = iter(range(10**9))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def relative_error(found, expected):
    """The largest over all users; a blocked user must be exactly zero."""
    assert found.shape == expected.shape
    error, size = (np.linalg.norm(x, axis=-1) for x in (found - expected, expected))
    assert not error[size == 0].any()
    return np.max(error[size > 0] / size[size > 0])


def null_depths(site, k, q, user):
    """What is left of the links when BS k's beam nulls `user`: receiving, and transmitting."""
    channel = site.user_channels[k, user].astype(complex)
    beam = [1, 1j] @ np.random.default_rng(0).normal(size=(2, site.antennas))
    beam -= channel * np.vdot(channel, beam) / np.vdot(channel, channel)
    beam /= np.linalg.norm(beam)
    sent = beam.conj() if site.transmit_conjugate else beam
    incoming, outgoing = site.bs_channels[k, q], site.bs_channels[q, k]
    return (
        np.linalg.norm(beam.conj() @ incoming) / np.linalg.norm(incoming),
        np.linalg.norm(outgoing @ sent) / np.linalg.norm(outgoing),
    )
