"""`jaxbeam export`: write a codebook for MATLAB, NumPy or a phase-shifter controller."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.codebook import Codebook
from jaxbeam.errors import InputError, check_range
from jaxbeam.formats.codebooks import export_codebook, import_codebook


@dataclass
class ExportConfig:
    codebook: Any = None  # a run folder or a file, or a list with one for each BS
    out: str | None = None  # X.mat, X.npy, X.csv or X.npz
    seed_index: int | None = None  # counted from 0; by default every seed
    bs_index: int | None = None  # counted from 0; by default every BS
    bits: int | None = None  # for bare codes, or to round other beams to
    beams_in: str | None = None  # rows or columns
    overwrite: bool = False


register(ExportConfig, "export")


def run(config: DictConfig) -> None:
    settings: ExportConfig = to_settings(config)
    if not settings.codebook or settings.out is None:
        raise InputError("export needs codebook=RUN_OR_FILE and out=X.mat, X.npy or X.csv")
    out = Path(settings.out).expanduser()
    if out.exists() and not settings.overwrite:
        raise InputError(f"{out} exists: choose another out, or add overwrite=true")
    codebook = import_codebook(settings.codebook, settings.bits, settings.beams_in)
    if not isinstance(codebook, Codebook):
        raise InputError(f"{settings.codebook} is not quantized: add bits=B to round its phases")
    index = codebook.phase_index
    for axis, name in enumerate(("seed_index", "bs_index")):
        if (chosen := getattr(settings, name)) is not None:
            check_range(name, chosen, 0, index.shape[axis] - 1)
            index = index.take([chosen], axis)
    export_codebook(Codebook(index, codebook.bits), out)
    sizes = "seeds={} bs={} beams={} antennas={}".format(*index.shape)
    print(f"Wrote {out}: {sizes} bits={codebook.bits}")
