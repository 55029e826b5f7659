"""Checkpoints of a batch of seeds, written with Orbax. See docs/formats.md."""

import logging
import re
import shutil
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.files import check_format_version, read_json, write_json
from jaxbeam.training.devices import agree, is_leader, tree_bytes
from jaxbeam.trees import named_leaves

FORMAT_VERSION = 2
_KEPT = 2
_SPARE_BYTES = 10**7
_MANIFEST = "manifest.json"
_log = logging.getLogger("jaxbeam")


class Checkpoints:
    """The folder `seeds_FIRST-LAST`, holding the two newest `step_N` folders."""

    def __init__(self, root: Path, seeds: range) -> None:
        self.folder = root.resolve() / f"seeds_{seeds[0]}-{seeds[-1]}"

    def save(self, step: int, tree: Any, sizes: Mapping[str, int] | None = None) -> bool:
        """Write a checkpoint and say whether that worked. Training goes on either way.

        `saved_sizes` gives `sizes` back without reading the arrays.
        """
        failed = False
        if is_leader():
            target = self.folder / f"step_{step}"
            arrays = {name: np.asarray(leaf) for name, leaf in named_leaves(tree).items()}
            try:
                shutil.rmtree(target, ignore_errors=True)
                _check_room(self.folder, tree_bytes(arrays))
                with _without_logging():  # Orbax logs a traceback for every array that fails
                    _checkpointer().save(target, arrays)
                manifest = {"format_version": FORMAT_VERSION, "crc32": _checksums(target)}
                write_json(target / _MANIFEST, manifest | {"sizes": sizes})
            except Exception as error:  # TensorStore reports a full disk as a ValueError
                _log.warning("Could not write the checkpoint %s: %s", target, _gist(error))
                shutil.rmtree(target, ignore_errors=True)
                failed = True
            keep = [self.folder / f"step_{s}" for s in self._steps() if s <= step][:_KEPT]
            for entry in self.folder.glob("step_*"):
                if entry not in keep:
                    shutil.rmtree(entry, ignore_errors=True)
        return not agree(failed)[0]

    def restore(
        self, structure: Any, migrate: Callable[[Any, int], Any] = lambda arrays, _: arrays
    ) -> Any | None:
        """The newest intact checkpoint as a tree of this structure, or None if there is none.

        `migrate` is given the stored arrays and their format version.
        """
        names = list(named_leaves(structure.unflatten([0] * structure.num_leaves)))
        for step in self._steps():
            source = self.folder / f"step_{step}"
            if not _is_intact(source):
                _log.warning("Skipping the unfinished or damaged checkpoint %s.", source)
                if is_leader():  # or it would count as one of the two that are kept
                    shutil.rmtree(source, ignore_errors=True)
                continue
            arrays = {name: np.asarray(a) for name, a in _checkpointer().restore(source).items()}
            arrays = migrate(arrays, _version_of(read_json(source / _MANIFEST)))
            if set(arrays) != set(names):
                raise InputError(f"{source} was written by another kind of agent")
            return structure.unflatten([np.asarray(arrays[name]) for name in names])
        return None

    def _steps(self) -> list[int]:
        found = (re.fullmatch(r"step_(\d+)", entry.name) for entry in self.folder.glob("step_*"))
        return sorted((int(match[1]) for match in found if match), reverse=True)


def saved_batch_size(root: Path) -> int | None:
    """How many seeds the run under `root` trained at once, if it saved anything."""
    found = (re.fullmatch(r"seeds_(\d+)-(\d+)", entry.name) for entry in root.glob("seeds_*"))
    return max((int(match[2]) - int(match[1]) + 1 for match in found if match), default=None)


def saved_sizes(root: Path) -> dict[str, Any] | None:
    """What the run under `root` saved beside its arrays. In version 1, every learner probed."""
    for file in root.glob(f"seeds_*/step_*/{_MANIFEST}"):
        with suppress(TypeError, ValueError):  # a damaged one is skipped later too
            manifest = dict(read_json(file))
            if _version_of(manifest) == 1:
                return {"probing": True}
            sizes = dict(manifest.get("sizes", ()))
            return {name: int(sizes[name]) for name in ("padded_users", "probing") if name in sizes}
    return None


def _version_of(manifest: Mapping[str, Any]) -> int:
    return manifest.get("format_version", 1)


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # slow to import, and only some runs need it

    # Every process holds the whole state, so each reads and writes alone, without barriers.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone, use_compression=False)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _check_room(folder: Path, size: int) -> None:
    """Orbax fails noisily on a full disk, and the results need room more than a checkpoint."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    if shutil.disk_usage(existing).free < 1.1 * size + _SPARE_BYTES:
        raise OSError("the disk is nearly full")


@contextmanager
def _without_logging() -> Iterator[None]:
    """Orbax's loggers alone, since another thread may have something to say."""
    before = {logger: logger.disabled for logger in map(logging.getLogger, ("absl", "asyncio"))}
    try:
        for logger in before:
            logger.disabled = True
        yield
    finally:
        for logger, disabled in before.items():
            logger.disabled = disabled


def _is_intact(folder: Path) -> bool:
    """Checked before Orbax reads it, since Orbax does not notice flipped bits."""
    try:
        manifest, found = dict(read_json(folder / _MANIFEST)), _checksums(folder)
    except (OSError, TypeError, ValueError):
        return False
    check_format_version(folder, manifest, FORMAT_VERSION)
    listed = manifest.get("crc32")
    return isinstance(listed, dict) and listed.items() <= found.items()


def _checksums(folder: Path) -> dict[str, int]:
    checksums = {}
    for file in folder.rglob("*"):
        if file.is_file() and file.name != _MANIFEST:
            checksum = 0
            with file.open("rb") as stream:
                while block := stream.read(2**22):
                    checksum = zlib.crc32(block, checksum)
            checksums[file.relative_to(folder).as_posix()] = checksum
    return checksums


def _gist(error: Exception) -> str:
    """The cause, which TensorStore buries in a page of context."""
    if "No space left" in str(error):
        return "No space left on device"
    return str(error).partition("\n")[0].partition(" [")[0][:300] or type(error).__name__
