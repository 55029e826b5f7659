"""`jaxbeam export`: write a codebook for MATLAB, NumPy or a phase-shifter controller."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from jaxbeam.cli.numbering import numbering_of_runs, rows_to_use
from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.codebook import Codebook
from jaxbeam.errors import InputError, check_range
from jaxbeam.formats.arrays import split_reference
from jaxbeam.formats.codebooks import export_codebook, import_codebook
from jaxbeam.sites.settings import as_list


@dataclass
class ExportConfig:
    codebook: Any = None  # a run folder or a file, or a list with one for each BS
    out: str | None = None  # X.mat, X.npy, X.csv or X.npz
    seed_index: int | None = None  # counted from 0; by default every seed
    bs_index: int | None = None  # counted from 0; by default every BS
    bits: int | None = None  # for bare codes, or to round other beams to
    beams_in: str | None = None  # rows or columns
    overwrite: bool = False
    element_order: str | None = None  # of the file to write; down_columns is Sionna's
    source_order: str | None = None  # of the codebook that is read; a run folder knows its own
    rows: Any = None  # of the planar arrays: one number, or one for each BS


register(ExportConfig, "export")


def run(config: DictConfig) -> None:
    settings: ExportConfig = to_settings(config)
    if not settings.codebook or settings.out is None:
        raise InputError("export needs codebook=RUN_OR_FILE and out=X.mat, X.npy or X.csv")
    out = Path(settings.out).expanduser()
    if out.exists() and not settings.overwrite:
        raise InputError(f"{out} exists: choose another out, or add overwrite=true")
    source_order, rows = _source_numbering(settings)
    codebook = import_codebook(
        settings.codebook, settings.bits, settings.beams_in, element_order=source_order, rows=rows
    )
    if not isinstance(codebook, Codebook):
        raise InputError(f"{settings.codebook} is not quantized: add bits=B to round its phases")
    seeds, bs, beams, _ = codebook.phase_index.shape
    if settings.seed_index is not None:
        check_range("seed_index", settings.seed_index, 0, seeds - 1)
        codebook = replace(codebook, phase_index=codebook.phase_index[[settings.seed_index]])
    if settings.bs_index is not None:
        check_range("bs_index", settings.bs_index, 0, bs - 1)
        codebook = codebook.of_bs(settings.bs_index)
        rows = rows[settings.bs_index] if isinstance(rows, list) and len(rows) == bs else rows
    export_codebook(codebook, out, element_order=settings.element_order or "along_rows", rows=rows)
    seeds, bs, beams, most = codebook.phase_index.shape
    antennas = most if codebook.antenna_counts is None else codebook.antenna_counts.tolist()
    print(f"Wrote {out}: {seeds=} {bs=} {beams=} {antennas=} bits={codebook.bits}")


def _source_numbering(settings: ExportConfig) -> tuple[str, Any]:
    """Its order and rows. With no order stated, the antennas stay as they are."""
    known = None
    if settings.element_order or settings.source_order:
        sources = as_list(settings.codebook)
        known = numbering_of_runs([split_reference(str(source))[0] for source in sources])
    order = settings.source_order or (known.order if known else "along_rows")
    return order, rows_to_use(settings.rows, known)
