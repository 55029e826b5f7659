"""Checkpoints of a batch of seeds, written with Orbax. See docs/formats.md."""

import logging
import re
import shutil
import zlib
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxbeam.errors import InputError
from jaxbeam.files import check_format_version
from jaxbeam.training.devices import agree, is_leader

FORMAT_VERSION = 1
_KEPT = 2
_log = logging.getLogger("jaxbeam")


class Checkpoints:
    """The folder `seeds_FIRST-LAST`, holding the two newest `step_N` folders."""

    def __init__(self, root: Path, seeds: range) -> None:
        self.folder = root.resolve() / f"seeds_{seeds[0]}-{seeds[-1]}"

    def save(self, step: int, tree: Any) -> bool:
        """Write a checkpoint and say whether that worked. Training goes on either way."""
        failed = False
        if is_leader():
            target = self.folder / f"step_{step}"
            arrays = {name: np.asarray(leaf) for name, leaf in _named_leaves(tree).items()}
            header = {"format_version": FORMAT_VERSION, "checksum": _checksum(arrays)}
            try:
                shutil.rmtree(target, ignore_errors=True)
                _checkpointer().save(target, {**arrays, **header})
            except Exception as error:  # TensorStore reports a full disk as a ValueError
                _log.warning("Could not write the checkpoint %s: %s", target, _gist(error))
                failed = True
            keep = [self.folder / f"step_{s}" for s in self._steps() if s <= step][:_KEPT]
            for entry in self.folder.glob("step_*"):
                if entry not in keep:
                    shutil.rmtree(entry, ignore_errors=True)
        return not agree(failed)[0]

    def restore(self, structure: Any) -> Any | None:
        """The newest intact checkpoint as a tree of this structure, or None if there is none."""
        names = list(_named_leaves(structure.unflatten([0] * structure.num_leaves)))
        for step in self._steps():
            source = self.folder / f"step_{step}"
            try:
                arrays = _checkpointer().restore(source)
                check_format_version(source, arrays, FORMAT_VERSION)
                del arrays["format_version"]
                if arrays.pop("checksum") != _checksum(arrays):
                    raise ValueError("its checksum does not match")
            except InputError:
                raise
            except Exception as error:  # damage surfaces as almost any type
                _log.warning("Skipping the damaged checkpoint %s: %s", source, _gist(error))
                continue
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


def _checkpointer() -> Any:
    import orbax.checkpoint as ocp  # slow to import, and only some runs need it

    # Every process holds the whole state, so each reads and writes alone, without barriers.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    handler = ocp.PyTreeCheckpointHandler(multiprocessing_options=alone, use_compression=False)
    return ocp.Checkpointer(handler, multiprocessing_options=alone)


def _named_leaves(tree: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def _checksum(arrays: dict[str, Any]) -> int:
    checksum = 0
    for name in sorted(arrays):
        checksum = zlib.crc32(np.ascontiguousarray(arrays[name]).data, checksum)
    return checksum


def _gist(error: Exception) -> str:
    return str(error).partition("\n")[0].partition(" [")[0][:300] or type(error).__name__
