"""Helpers for pytrees of arrays."""

from collections.abc import Callable
from typing import Any

import jax


def named_leaves(tree: Any) -> dict[str, Any]:
    """Each leaf under its dotted path, in order. Stored files rely on these names."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def map_rows(function: Callable[..., Any], *trees: Any) -> Any:
    """`vmap`, but one row runs as it is: that compiles faster, and keeps `cond` a true branch."""
    if len(jax.tree.leaves(trees)[0]) > 1:
        return jax.vmap(function)(*trees)
    return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[None], function(*take(trees, 0)))


def updated_if(due: jax.Array | bool, update: Callable[[Any], Any], tree: Any) -> Any:
    """Unlike `cond`, a loop of no turns costs nothing under `vmap`."""
    if isinstance(due, bool):
        return update(tree) if due else tree
    return jax.lax.fori_loop(0, due.astype(int), lambda _, old: update(old), tree)


def map_in_cache(function: Callable[..., Any], *trees: Any) -> Any:
    """`vmap`, but a CPU takes one row at a time, whose working arrays then stay in its cache."""
    if jax.default_backend() != "cpu":
        return jax.vmap(function)(*trees)
    return jax.lax.map(lambda row: function(*row), trees)
