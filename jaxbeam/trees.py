"""The names under which checkpoints and saved stations store a pytree's arrays."""

from typing import Any

import jax


def named_leaves(tree: Any) -> dict[str, Any]:
    """Each leaf under its dotted path, in order. Stored files rely on these names."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}
