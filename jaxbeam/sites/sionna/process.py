"""Starts Sionna's processes with a usable LLVM, shows their progress and caches their rays."""

import hashlib
import json
import logging
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from jaxbeam.errors import InputError
from jaxbeam.files import cache_folder, read_npz, write_json, write_npz
from jaxbeam.sites.sionna.scene_files import scene_files

TRACER = Path(__file__).with_name("tracer.py")
DROP = Path(__file__).with_name("drop.py")
LLVM_VARIABLE = "DRJIT_LIBLLVM_PATH"
_LIBRARY_FOLDERS = ("/usr/lib", "/usr/lib64", "/usr/local/lib")
_LLVM_ADVICE = (
    "On a CPU, Sionna RT needs a recent LLVM (19 works, 15 does not): run "
    f"`apt-get install libllvm19` on Debian or Ubuntu, or set {LLVM_VARIABLE} to the library"
)

log = logging.getLogger(__name__)


def sionna_package() -> metadata.Distribution:
    """Found without importing it, which could abort this process."""
    try:
        return metadata.distribution("sionna-rt")
    except metadata.PackageNotFoundError:
        raise InputError(
            "this needs the 'sionna-rt' package: run `pip install '.[sionna]'` in the jaxbeam "
            "checkout"
        ) from None


def channel_model_version() -> str:
    for package in ("sionna-no-rt", "sionna"):
        with suppress(metadata.PackageNotFoundError):
            if int((version := metadata.version(package)).partition(".")[0]) >= 2:
                return version
    raise InputError(
        "site=urban needs the 'sionna-no-rt' package, version 2: run `pip install '.[urban]'` in "
        "the jaxbeam checkout"
    )


def traced_rays(request: dict[str, Any], cache: str | None) -> dict[str, np.ndarray]:
    """The tracer's result, from the cache if it has seen this request and these scene files."""
    bs, users = len(request["stations"]), len(request["users"])
    links, task = bs * users + bs * (bs - 1) // 2, f"Sionna RT could not trace {request['scene']}"
    return _cached(
        {**request, "scene": sionna_package().version},
        [TRACER, *scene_files(Path(request["scene"]))],
        cache,
        partial(_run, TRACER, request, links, task),
    )


def drawn_rays(request: dict[str, Any], cache: str | None, links: int) -> dict[str, np.ndarray]:
    """A drop of the TR 38.901 model, likewise."""
    run = partial(_run, DROP, request, links, "Sionna could not draw the network")
    return _cached({**request, "version": channel_model_version()}, [DROP], cache, run)


def _cached(
    settings: dict[str, Any],
    files: list[Path],
    folder: str | None,
    find: Callable[[], dict[str, np.ndarray]],
) -> dict[str, np.ndarray]:
    cache = Path(folder).expanduser() if folder else cache_folder("sionna")
    digest = hashlib.sha256(json.dumps(settings).encode())
    for file in files:
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    cached = cache / f"{digest.hexdigest()[:32]}.npz"
    try:
        return read_npz(cached)
    except InputError:  # absent or damaged
        rays = find()
    try:
        write_npz(cached, rays)
    except OSError as error:
        log.warning(f"the traced rays could not be cached in {cache}: {error}")
    return rays


def newest_llvm(folders: tuple[str, ...] = _LIBRARY_FOLDERS) -> Path | None:
    """Dr.Jit's own search can settle on an old LLVM when several are installed."""
    versions = {
        library: int(version[1])
        for folder in folders
        for pattern in ("libLLVM*.so*", "*-linux-gnu/libLLVM*.so*")
        for library in sorted(Path(folder).glob(pattern))
        if (version := re.match(r"libLLVM(?:-|\.so\.)(\d+)", library.name)) and library.exists()
    }
    return max(versions, key=versions.__getitem__, default=None)


def tracer_environment() -> dict[str, str]:
    environment = {**os.environ, "PYTHONUTF8": "1"}
    if LLVM_VARIABLE not in environment and (library := newest_llvm()):
        environment[LLVM_VARIABLE] = str(library)
    return environment


def _run(script: Path, request: dict[str, Any], links: int, failure: str) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as scratch:
        asked, answer, errors = (Path(scratch, name) for name in ("in.json", "out.npz", "errors"))
        write_json(asked, request)
        with (
            errors.open("wb") as stderr,
            tqdm(desc="Tracing", total=links, unit="link") as progress,
            subprocess.Popen(
                [sys.executable, "-P", script, asked, answer],
                stdout=subprocess.PIPE,
                stderr=stderr,
                env=tracer_environment(),
            ) as process,
        ):
            try:
                for line in process.stdout or ():
                    if count := re.search(rb"traced (\d+)$", line.strip()):
                        progress.update(int(count[1]))
            except BaseException:
                process.kill()
                raise
        if process.returncode == 0:
            return read_npz(answer)
        output = errors.read_text(errors="replace").strip()
    reason = (
        _root_cause(output.splitlines()[-1])[:500]
        if output
        else f"exit status {process.returncode}"
    )
    advice = f"\n{_LLVM_ADVICE}" if "llvm" in output.lower() else ""
    raise InputError(f"{failure}: {reason}{advice}")


def _root_cause(message: str) -> str:
    """Mitsuba wraps an error from one of Sionna's Python plugins in that error's traceback."""
    _, wrapped, inner = message.rpartition("Traceback (most recent call last):")
    causes = re.split(r"\b\w*(?:Error|Exception): ", inner) if wrapped else [message]
    return causes[-1]
