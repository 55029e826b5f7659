"""`jaxbeam fit`: a codebook, and predicted powers, from a log of readings."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from omegaconf import MISSING, DictConfig

from jaxbeam.cli.schemas import register, to_settings
from jaxbeam.errors import InputError
from jaxbeam.fitting.fit import fit
from jaxbeam.logs.readers import read_log
from jaxbeam.reporting.fit_report import CONTENTS, describe_log, describe_trust, write_fit
from jaxbeam.training.runtime import Runtime


@dataclass
class FitConfig:
    """The arguments of `read_log` and of `fit`."""

    beams: str | None = None
    powers: str | None = None
    log: str | None = None
    out: str = MISSING
    overwrite: bool = False
    plots: bool = True
    size: int = 16
    bits: int | None = None
    array: str | None = None
    floor_dbm: float | None = None
    noise_dbm: float | None = None
    price: float = 1.0
    seed: int = 0
    unit: str | None = None
    phases: str | None = None
    code_bits: int | None = None
    antennas: int | None = None
    label_columns: int | None = None
    muted_row: int | None = None
    first_beam: int | None = None


register(FitConfig, "fit")


def run(config: DictConfig) -> None:
    settings: FitConfig = to_settings(config)
    out, values = Path(settings.out).expanduser(), asdict(settings)
    held = [out / name for name in CONTENTS if (out / name).exists()]
    if held and not (settings.overwrite and (out / "fit.json").exists()):
        advice = ", or add overwrite=true" * (out / "fit.json").exists()
        raise InputError(f"{out} already holds {held[0].name}: choose another out{advice}")
    sources = (values[name] or "" for name in ("beams", "powers", "log"))
    inputs = {Path(source).expanduser().resolve() for source in sources}
    if clash := [file for file in held if file.resolve() in inputs]:
        raise InputError(f"{clash[0]} would be overwritten: choose another out")
    Runtime().start()
    log = _call(read_log, values | {"code_bits": settings.code_bits or settings.bits})
    out.mkdir(parents=True, exist_ok=True)
    result = _call(fit, values | {"log": log})
    for file in held[1:]:  # fit.json stays, and marks the folder as a fit's
        file.unlink()
    write_fit(out, result, values, settings.plots)
    print(f"{describe_log(result)}\n{describe_trust(result, out)}\nResults are in {out}")


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    return function(**{name: values[name] for name in inspect.signature(function).parameters})
