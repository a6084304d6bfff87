"""Check the batches of a sweep, and group data sets of unequal length into a few sizes."""

from collections.abc import Iterator, Sequence, ValuesView
from typing import Any, NamedTuple

import jax
import numpy as np

from qpejax.batching.keys import keys_to_bits
from qpejax.core.inputs import as_numeric

# One array for each data set: stacked if they came so, and otherwise left uncopied in a list.
Column = np.ndarray | list[np.ndarray]

_SMALLEST_BUCKET = 128  # In rows. Padding to this costs less than compiling for a shorter length.
_COARSE_BUCKETS_UP_TO = 1024  # In rows. Up to here, a bucket is padded to its power of two.


class Batches(NamedTuple):
    """The arguments of a sweep, flattened on the host."""

    structure: Any
    columns: list[Column]
    dtypes: list[np.dtype]
    positions: list[int]  # The argument that each column belongs to.
    padded: list[bool]
    lengths: np.ndarray | None  # Each data set's rows, if these differ.
    mask: Column | None
    size: int


def on_host(name: str, values: Any) -> np.ndarray:
    if isinstance(values, jax.core.Tracer):
        raise TypeError(
            f"`{name}` is traced, but `sweep` and `bootstrap` run on the host and compile for "
            "themselves; inside `jit` or `vmap`, use `jax.vmap`"
        )
    return np.asarray(as_numeric(name, values))


def _is_list(node: Any) -> bool:
    return type(node) in (list, tuple, range)


def _flatten(name: str, batch: Any) -> tuple[list[Column], Any]:
    if isinstance(batch, Iterator | ValuesView):
        raise TypeError(f"`{name}` cannot be indexed; pass `list(...)` of it")
    if not _is_list(batch):
        leaves, structure = jax.tree.flatten(keys_to_bits(batch))
        arrays: list[Any] = [on_host(name, leaf) for leaf in leaves]
        if not arrays or any(np.ndim(leaf) == 0 for leaf in jax.tree.leaves(batch)):
            raise ValueError(
                f"`{name}` has no leading axis to sweep over; bind what all data sets share "
                "with `functools.partial`, or make a batch of keys with `jax.random.split`"
            )
        return arrays, structure
    if len(batch) == 0:
        raise ValueError(f"`{name}` is empty")
    items: list[Any] = [
        jax.tree.flatten(item if _is_list(item) else keys_to_bits(item), is_leaf=_is_list)
        for item in batch
    ]
    for index, (_, structure) in enumerate(items):
        if structure != items[0][1]:
            raise TypeError(f"`{name}[{index}]` is not of the same kind as `{name}[0]`")
    columns = zip(*(leaves for leaves, _ in items), strict=True)
    hosted: list[Column] = [
        [on_host(f"{name}[{index}]", leaf) for index, leaf in enumerate(column)]
        for column in columns
    ]
    return hosted, items[0][1]


def _unequal_lengths(name: str, column: Column) -> np.ndarray | None:
    shapes = {item.shape for item in column} if isinstance(column, list) else {()}
    if len(shapes) == 1:
        return None
    if len({(len(shape), shape[1:]) for shape in shapes}) > 1:
        raise ValueError(
            f"the entries of `{name}` may differ in their number of rows alone, "
            f"but have shapes {', '.join(map(str, sorted(shapes)[:4]))}"
        )
    return np.array([len(item) for item in column])


def _dtype(column: Column) -> np.dtype:
    if isinstance(column, np.ndarray):
        return column.dtype
    return np.result_type(*{item.dtype for item in column})


def as_batches(batches: Sequence[Any], mask: Any) -> Batches:
    if not batches:
        raise TypeError("`sweep` needs at least one batch after `fn`")
    flat = [_flatten(f"batches[{place}]", batch) for place, batch in enumerate(batches)]
    positions = [place for place, (columns, _) in enumerate(flat) for _ in columns]
    columns = [column for columns, _ in flat for column in columns]
    named = [(f"batches[{p}]", column) for p, column in zip(positions, columns, strict=True)]
    masks = None if mask is None else _as_masks(mask)
    named += [] if masks is None else [("mask", masks)]
    size = len(columns[0])
    for name, column in named:
        if len(column) != size:
            raise ValueError(f"`{name}` has {len(column)} entries, but `batches[0]` has {size}")
    if size == 0:
        raise ValueError("`batches[0]` is empty")
    rows = [_unequal_lengths(name, column) for name, column in named]
    lengths = next((each for each in rows if each is not None), None)
    for (name, column), each in zip(named, rows, strict=True):
        if lengths is not None and (each is not None or name == "mask"):
            for index in np.flatnonzero(lengths != [len(item) for item in column]):
                raise ValueError(
                    f"data set {index} has {len(column[index])} rows in `{name}`, "
                    f"but {lengths[index]} in an earlier batch"
                )
    structure = jax.tree_util.treedef_tuple([structure for _, structure in flat])
    padded = [each is not None for each in rows[: len(columns)]]
    if lengths is not None and not any(padded):
        raise ValueError("the entries of `mask` differ in length, but the data sets do not")
    dtypes = [_dtype(column) for column in columns]
    return Batches(structure, columns, dtypes, positions, padded, lengths, masks, size)


def _as_masks(mask: Any) -> Column:
    masks = _flatten("mask", mask)[0][0]
    if isinstance(masks, list):
        masks = [each if each.size else each.astype(bool) for each in masks]  # [] reads as float.
    if _dtype(masks).kind != "b":
        raise TypeError(f"`mask` must be boolean, not {_dtype(masks)}")
    if len(masks) and masks[0].ndim != 1:
        raise ValueError("`mask` must hold one array of shape (n,) for each data set")
    return masks


def buckets(batches: Batches) -> list[tuple[int, np.ndarray]]:
    """Group data sets by length, as (rows to pad to, indices). Each group compiles once."""
    if batches.lengths is None:
        return [(0, np.arange(batches.size))]
    ceilings = 2 ** np.ceil(np.log2(np.maximum(batches.lengths, _SMALLEST_BUCKET))).astype(int)
    groups = []
    for ceiling in np.unique(ceilings).tolist():
        members = np.flatnonzero(ceilings == ceiling)
        groups.append((_padded_rows(int(batches.lengths[members].max()), ceiling), members))
    return groups


def _padded_rows(longest: int, ceiling: int) -> int:
    if ceiling <= _COARSE_BUCKETS_UP_TO:
        return ceiling
    # Some estimators are cubic in n, so large buckets end closer to their longest member. And
    # limits on rows are round numbers, which padding must not push a data set over.
    return min(-(-longest // step) * step for step in (ceiling // 8, 1000))


def stack(column: Column, indices: np.ndarray, dtype: Any, rows: int | None) -> np.ndarray:
    """The chosen data sets as one array, padded with zeros to `rows` if that is given."""
    if isinstance(column, np.ndarray):
        return column[indices]
    if rows is None:
        return np.stack([column[index] for index in indices], dtype=dtype)
    stacked = np.zeros((len(indices), rows, *column[0].shape[1:]), dtype)
    for slot, index in enumerate(indices):
        stacked[slot, : len(column[index])] = column[index]
    return stacked


def stack_masks(batches: Batches, indices: np.ndarray, rows: int) -> np.ndarray | None:
    if batches.mask is not None:
        return stack(batches.mask, indices, bool, None if batches.lengths is None else rows)
    return None if batches.lengths is None else np.arange(rows) < batches.lengths[indices, None]
