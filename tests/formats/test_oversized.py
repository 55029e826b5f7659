"""Files whose headers declare more than any machine's memory, in every array format."""

import io
import struct
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from site_files import cell, save_v73

from jaxbeam import FileSite, InputError, Station, import_codebook, load_codebook, load_site
from jaxbeam.formats.matlab_headers import declared_v5

SHAPE = (2**20, 2**21, 4)


def npy_header():
    stream = io.BytesIO()
    header = {"descr": "<c16", "fortran_order": False, "shape": SHAPE}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def write_npy(path):
    path.write_bytes(npy_header())


def write_npz(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("user_channels.npy", npy_header())


def write_v5(path, compressed=False):
    scipy.io.savemat(path, {"channels": np.full((3, 5, 7), 1j)})
    data = path.read_bytes().replace(struct.pack("<3i", 3, 5, 7), struct.pack("<3i", *SHAPE))
    if compressed:
        packed = zlib.compress(data[128:])
        data = data[:128] + struct.pack("<2I", 15, len(packed)) + packed
    path.write_bytes(data)


def write_v73(path, name="channels"):
    save_v73(path, {"cells": cell([np.ones(2)])})
    with h5py.File(path, "r+") as file:
        file.create_dataset(name, SHAPE[::-1], complex, chunks=(1, 8, 8))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("x.npy", write_npy),
        ("x.npz", write_npz),
        ("v5.mat", write_v5),
        ("v7.mat", lambda path: write_v5(path, compressed=True)),
        ("v73.mat", write_v73),
        ("in a cell.mat", lambda path: write_v73(path, "#refs#/a")),
    ],
)
def test_an_oversized_file_is_refused_from_its_header(tmp_path, name, write):
    write(path := tmp_path / name)
    readers = [lambda path: FileSite(str(path)).build(), import_codebook]
    readers += [load_site, load_codebook, Station.load] * name.endswith(".npz")
    for read in readers:
        with pytest.raises(
            InputError, match=r"\[1048576, 2097152, 4\], needs about 140,737"
        ) as error:
            read(path)
        assert name in str(error.value) and "damaged" not in str(error.value)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_v5_file_counts_imaginary_parts_and_what_cells_hold(compressed):
    block, stream = np.zeros((100, 50), np.complex64), io.BytesIO()
    variables = {"H": block, "note": "text", "per_station": cell([block, {"h": block}])}
    scipy.io.savemat(stream, variables, do_compression=compressed)
    stream.seek(0)
    sizes = {declared.name: declared.size for declared in declared_v5(stream)}
    expected = {"H": block.nbytes, "note": 8, "per_station": 2 * block.nbytes}
    assert sizes == pytest.approx(expected, abs=400)
