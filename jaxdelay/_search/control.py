"""Loops, branches and indexed updates: plain Python for NumPy's arrays, and `lax` for JAX's.

Work is marked as `wanted` in arrays of a fixed size. NumPy drops the rest, and JAX skips it.
All but `while_loop` can be differentiated in reverse.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from jaxdelay._batching import largest_in_batch, namespace
from jaxdelay._calls import together

T = TypeVar("T")
# Filters that run side by side: enough to fill vector registers, few enough to stay in cache.
LANES = 32


def while_loop(unfinished: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
    if namespace(state) is np:
        while unfinished(state):
            state = step(state)
        return state
    return jax.lax.while_loop(unfinished, lambda old: _like(step(old), old), _like(state, state))


def fold(step: Callable[[T, Any], T], state: T, items: Any) -> T:
    """The state after a step for each item, along their first axis."""
    if namespace((state, items)) is np:
        for index in range(_length(items)):
            state = step(state, take(items, index))
        return state
    return jax.lax.scan(
        lambda old, x: (_like(step(old, x), old), None), _like(state, state), items
    )[0]


def cond(wanted: Any, function: Callable[[], T], otherwise: T) -> T:
    """Under `vmap`, the function is still skipped if no member of the batch wants it."""
    if namespace(wanted) is np:
        return function() if wanted else otherwise
    otherwise = _like(otherwise, otherwise)

    def where_wanted() -> T:
        return select(wanted, _like(function(), otherwise), otherwise)

    return jax.lax.cond(largest_in_batch(wanted), where_wanted, lambda: otherwise)


def each(function: Callable[[Any], T], items: Any, wanted: Any = None, otherwise: Any = None) -> T:
    """Heavy work on each item: in threads, or in turn. One that is not wanted gives `otherwise`."""

    def of_item(item_and_flag: tuple) -> T:
        item, flag = item_and_flag
        return function(item) if flag is None else cond(flag, lambda: function(item), otherwise)

    both = items, wanted
    if namespace(both) is np:
        return stack(together(of_item, (take(both, k) for k in range(_length(items)))))
    # On the way back, each item's work is done again and so need not be stored.
    return jax.lax.map(jax.checkpoint(of_item, prevent_cse=False), both)


def rows(function: Callable[..., T], *tables: Any) -> T:
    """Light work on each row of the tables."""
    if namespace(tables) is np:
        return stack([function(*take(tables, k)) for k in range(_length(tables))])
    return jax.vmap(function)(*tables)


def in_blocks(
    function: Callable[[Any, Any], Any],
    items: Any,
    wanted: Bool[Any, " item"],
    otherwise: Any,
    group: Int[Any, " item"] | None = None,
    groups: int = 1,
) -> Any:
    """`function(group, some items)` gives a row for each, and is called for wanted items alone."""
    xp = namespace((items, wanted))
    group = xp.where(wanted, 0 if group is None else group, groups)
    found = xp.zeros((wanted.size, *np.shape(otherwise))) + otherwise
    if xp is np:
        present = np.unique(group[wanted])
        parts = together(lambda k: function(k, items[group == k]), present)
        for k, part in zip(present, parts, strict=True):
            found[group == k] = part
        return found
    owner, places, filled = _blocks(group, groups)
    nothing = xp.zeros((LANES, *np.shape(otherwise)))
    parts = each(lambda x: function(*x), (owner, items[places]), filled[:, 0], nothing)
    return found.at[xp.where(filled, places, wanted.size)].set(parts, mode="drop")


def _blocks(group: jax.Array, groups: int) -> tuple[jax.Array, jax.Array, Any]:
    """For each block: its one group, its items, and which of those are not mere padding."""
    counts = jnp.bincount(group, length=groups + 1)[:-1]
    blocks, number = -(-counts // LANES), np.arange(group.size // LANES + groups)
    owner = jnp.minimum(jnp.sum(blocks.cumsum() <= number[:, None], axis=1), groups - 1)
    rank = LANES * (number - (blocks.cumsum() - blocks)[owner])[:, None] + np.arange(LANES)
    first, count = (counts.cumsum() - counts)[owner, None], counts[owner, None]
    return owner, jnp.argsort(group)[first + jnp.minimum(rank, count - 1)], rank < count


def kept(marked: Bool[Any, " row"], table: T, most: int | None = None) -> tuple[Any, T]:
    """At most so many of the marked rows, in order, and which rows of the result are those.

    JAX fills the rest with copies of the last. NumPy keeps at least one row.
    """
    xp, most = namespace(marked), most or marked.size
    if xp is np:
        places = np.flatnonzero(marked)[:most] if marked.any() else np.zeros(1, int)
        return marked[places], take(table, places)
    (places,) = xp.nonzero(marked, size=most, fill_value=-1)
    return places >= 0, take(table, xp.where(places >= 0, places, places.max().clip(0)))


def room(needed: Any, most: int) -> int:
    """A size for an array: what is needed in NumPy, and the most that could be in JAX."""
    return min(int(needed), most) if namespace(needed) is np else most


def put(array: Any, index: Any, value: Any) -> Any:
    if namespace((array, index, value)) is not np:
        return jnp.asarray(array).at[index].set(value)
    changed = array.copy()
    changed[index] = value
    return changed


def take(table: T, index: Any) -> T:
    xp = namespace(index)
    return jax.tree.map(lambda column: (column if xp is np else xp.asarray(column))[index], table)


def select(flag: Any, chosen: T, otherwise: T) -> T:
    """`flag` is one truth, or one for each row."""
    xp = namespace(flag)
    if xp is np and not np.ndim(flag):
        return chosen if flag else otherwise

    def either(one: Any, other: Any) -> Any:
        return xp.where(flag.reshape(flag.shape + (1,) * (xp.ndim(one) - flag.ndim)), one, other)

    return jax.tree.map(either, chosen, otherwise)


def stack(items: Sequence[T]) -> T:
    xp = namespace(items)
    return jax.tree.map(lambda *leaves: xp.array(leaves), *items)


def concatenate(*tables: T) -> T:
    xp = namespace(tables)
    return jax.tree.map(lambda *columns: xp.concatenate(columns), *tables)


def held(tree: T) -> T:
    """With no derivative."""
    return tree if namespace(tree) is np else jax.lax.stop_gradient(tree)


@jax.custom_jvp
def with_slope_of(value: Any, other: Any) -> Any:
    """The first, with the derivative of the second."""
    return value


with_slope_of.defjvp(lambda values, changes: (values[0], changes[1]))


def _length(table: Any) -> int:
    return len(jax.tree.leaves(table)[0])


def _like(new: T, old: T) -> T:
    """`lax` needs the types of a loop's state to stay just as they were."""

    def cast(value: Any, model: Any) -> jax.Array:
        return jnp.broadcast_to(jnp.asarray(value, jnp.result_type(model)), jnp.shape(model))

    return jax.tree.map(cast, new, old)
