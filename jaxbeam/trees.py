"""Helpers for pytrees of arrays."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from flax import serialization


def register_by_class(cls: type, **options: Any) -> None:
    """Like `flax.struct.dataclass`, but `jit` tells the class from others with the same fields.

    JAX 0.10 finds the structures of such dataclasses equal, so its caches now and then give one
    the program that was compiled for another. It does compare the classes of custom nodes.
    """
    fields = dataclasses.fields(dataclasses.dataclass(**{"frozen": True} | options)(cls))
    traced = [field.name for field in fields if field.metadata.get("pytree_node", True)]
    static = [field.name for field in fields if field.name not in traced]

    def flatten(node: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in traced]
        return children, tuple(getattr(node, name) for name in static)

    def unflatten(statics: tuple[Any, ...], children: Any) -> Any:
        return cls(**dict(zip(static + traced, (*statics, *children), strict=True)))

    def settings(node: Any) -> dict[str, Any]:
        return {name: getattr(node, name) for name in traced}

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    serialization.register_serialization_state(
        cls,
        lambda node: serialization.to_state_dict(settings(node)),
        lambda node, state: node.replace(**serialization.from_state_dict(settings(node), state)),
    )
    cls._flax_dataclass = True  # type: ignore[attr-defined]  # `struct.dataclass` then leaves it be


def named_leaves(tree: Any) -> dict[str, Any]:
    """Each leaf under its dotted path, in order. Stored files rely on these names."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}


def take(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], tree)


def assign(tree: Any, index: Any, values: Any) -> None:
    """In place, on the host."""
    for array, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        array[index] = value


def joined(trees: Sequence[Any]) -> Any:
    """On the host, along their first axis."""
    return trees[0] if len(trees) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *trees)


def stacked(trees: Sequence[Any]) -> Any:
    """On the host, along a new first axis."""
    return jax.tree.map(lambda *x: np.stack(x), *trees)


def map_rows(function: Callable[..., Any], *trees: Any) -> Any:
    """`vmap`, but one row runs as it is: that compiles faster, and keeps `cond` a true branch."""
    if len(jax.tree.leaves(trees)[0]) > 1:
        return jax.vmap(function)(*trees)
    return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf)[None], function(*take(trees, 0)))


def updated_if(due: jax.Array | bool, update: Callable[[Any], Any], tree: Any) -> Any:
    """Unlike `cond`, a loop of no turns costs nothing under `vmap`.

    `update` must work from its argument: XLA lifts all else out of the loop, and always runs it.
    """
    if isinstance(due, bool):
        return update(tree) if due else tree
    return jax.lax.fori_loop(0, due.astype(int), lambda _, old: update(old), tree)


def chosen(first: jax.Array, tree: Any, other: Any) -> Any:
    """Like `where` on every leaf, but one branch in place of a kernel for each."""

    def promoted(leaf: Any, beside: Any) -> Any:
        same = leaf.dtype == beside.dtype
        return leaf if same else leaf.astype(jax.numpy.result_type(leaf, beside))

    return jax.lax.cond(
        first,
        lambda: jax.tree.map(promoted, tree, other),
        lambda: jax.tree.map(promoted, other, tree),
    )


def map_in_cache(function: Callable[..., Any], *trees: Any) -> Any:
    """`vmap`, but a CPU takes one row at a time, whose working arrays then stay in its cache."""
    if jax.default_backend() != "cpu":
        return jax.vmap(function)(*trees)
    return jax.lax.map(lambda row: function(*row), trees)
