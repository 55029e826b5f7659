"""The folder that holds one run. See docs/formats.md."""

import contextlib
import logging
import platform
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import yaml

from jaxbeam.air.settings import IDEAL_AIR
from jaxbeam.air.shifters import Shifters
from jaxbeam.codebook import Codebook, load_codebook, save_codebook
from jaxbeam.errors import InputError
from jaxbeam.files import (
    PathLike,
    check_format_version,
    existing_file,
    read_json,
    read_npz,
    write_json,
    write_npz,
    write_text,
)
from jaxbeam.history import Result
from jaxbeam.sites.site import Site
from jaxbeam.sites.storage import load_site, save_site

FORMAT_VERSION = 2
_CONTENTS = (
    "config.yaml",
    "site.npz",
    "site_before.npz",
    "codebook.npz",
    "history.npz",
    "shifters.npz",
    "metrics.json",
    "checkpoints",
    "plots",
    "logs",
)
_PACKAGES = ("jaxbeam", "jax", "jaxlib", "flax", "optax", "numpy", "hydra-core", "orbax-checkpoint")
_log = logging.getLogger("jaxbeam")


class RunFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser()
        self.checkpoints = self.path / "checkpoints"
        self.plots = self.path / "plots"

    @property
    def started(self) -> bool:
        return (self.path / "config.yaml").is_file()

    @property
    def finished(self) -> bool:
        return (self.path / "metrics.json").is_file()

    def check_free(self, resume: bool) -> None:
        """Refuse to write over anything but the run that is being resumed."""
        held = [name for name in _CONTENTS if (self.path / name).exists()]
        if self.started and not resume:
            raise InputError(
                f"{self.path} holds an earlier run: add resume=true to continue it, "
                "or choose another `out`"
            )
        if held and not self.started:
            raise InputError(f"{self.path} already holds {held[0]}: choose another `out`")

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Create the folder, and keep other runs out of it for the duration."""
        lock = filelock.FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(NotImplementedError):  # some cluster file systems cannot lock
                lock.acquire()
        except filelock.Timeout:
            raise InputError(f"another run is writing to {self.path}") from None
        except OSError as error:
            raise InputError(f"cannot write to out={self.path}: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()

    def set_results_aside(self, name: str) -> None:
        """A run that is being extended is unfinished, and these are of its earlier budget."""
        aside = self.path / "earlier" / name
        aside.mkdir(parents=True, exist_ok=True)
        if (codebook := self.path / "codebook.npz").exists():  # stays, until there is a new one
            shutil.copy(codebook, aside)
        for result in (self.path / "metrics.json", self.path / "per_bs.csv", self.plots):
            if result.exists():
                result.replace(aside / result.name)

    def write_config(self, config: Mapping[str, Any]) -> None:
        record = {**config, "versions": package_versions(), "format_version": FORMAT_VERSION}
        text = yaml.safe_dump(record, sort_keys=False, allow_unicode=True)
        write_text(self.path / "config.yaml", text)

    def write_sites(self, site: Site, changed: Site | None) -> None:
        """site.npz is the site at the end, on which the codebook is scored, and comes last."""
        if changed is not None:
            save_site(site, self.path / "site_before.npz")
        save_site(changed or site, self.path / "site.npz")

    def write_codebook(self, result: Result) -> "RunFolder":
        """Returns the folder that took it: a rescue folder if this one is full or unwritable."""
        return self._or_rescue(lambda folder: folder._write_codebook(result))

    def write_metrics(self, result: Result, metrics: Mapping[str, Any]) -> "RunFolder":
        """Marks the run as finished. Returns the folder that took them, and has the codebook."""

        def write(folder: RunFolder) -> None:
            if folder is not self:
                folder._write_codebook(result)
            write_json(folder.path / "metrics.json", metrics)

        return self._or_rescue(write)

    def config(self) -> dict[str, Any]:
        file = existing_file(self.path / "config.yaml")
        try:
            config = yaml.safe_load(file.read_bytes())
        except yaml.YAMLError:
            config = None
        if not isinstance(config, dict) or not {"overrides", "versions"} <= set(config):
            raise InputError(f"{file} is damaged, or is not the config of a jaxbeam run")
        check_format_version(file, config, FORMAT_VERSION)
        if "air" not in config:  # version 1 had only the ideal one
            config |= {"air": vars(IDEAL_AIR).copy(), "readings": None, "record": False}
            config["choices"] = {**config.get("choices", {}), "air": "ideal"}
        return config

    def sites(self) -> tuple[Site, Site | None] | None:
        """What `write_sites` was given, or None if it never finished."""
        before = self.path / "site_before.npz"
        if not (self.path / "site.npz").exists():
            return None
        return (load_site(before), self.site()) if before.exists() else (self.site(), None)

    def site(self) -> Site:
        return load_site(self.path / "site.npz")

    def codebook(self) -> Codebook:
        return load_codebook(self.path / "codebook.npz")

    def shifters(self) -> Shifters | None:
        """Each seed's true phase levels, if the air gave them errors."""
        file = self.path / "shifters.npz"
        if not file.exists():
            return None
        arrays = read_npz(file)
        check_format_version(file, arrays, FORMAT_VERSION)
        if not {"receiving", "sending"} <= set(arrays):
            raise InputError(f"{file} lacks `receiving` or `sending`")
        return Shifters(arrays["receiving"], arrays["sending"])

    def metrics(self) -> dict[str, Any]:
        metrics = read_json(self.path / "metrics.json")
        if not isinstance(metrics, dict) or "per_seed" not in metrics:
            raise InputError(f"{self.path / 'metrics.json'} is not the metrics of a jaxbeam run")
        check_format_version(self.path / "metrics.json", metrics, FORMAT_VERSION)
        return metrics

    def _write_codebook(self, result: Result) -> None:
        save_codebook(result.codebook, self.path / "codebook.npz")
        (self.path / "metrics.json").unlink(missing_ok=True)  # of a finished run that is resumed
        header = {"bits": result.codebook.bits, "format_version": FORMAT_VERSION}
        write_npz(self.path / "history.npz", {**vars(result.history), **header})
        if result.shifters is not None:
            learned = {} if result.calibration is None else {"learned": result.calibration}
            write_npz(self.path / "shifters.npz", {**vars(result.shifters), **learned, **header})

    def _or_rescue(self, write: Callable[["RunFolder"], None]) -> "RunFolder":
        try:
            write(self)
            return self
        except OSError as error:
            for parent in (tempfile.gettempdir(), Path.home(), Path.cwd()):
                with contextlib.suppress(OSError):
                    rescue = RunFolder(tempfile.mkdtemp(prefix="jaxbeam-rescue-", dir=parent))
                    write(rescue)
                    _log.warning(
                        "Could not write to %s: %s. Using %s.",
                        self.path,
                        error.strerror,
                        rescue.path,
                    )
                    return rescue
            raise


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
