"""The two ends of an experiment: a grid of settings to sweep, and a table of the results."""

import math
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from qpejax.batching.keys import keys_to_bits
from qpejax.core.status import Status

if TYPE_CHECKING:
    import pandas as pd


def grid(**axes: Any) -> dict[str, Any]:
    """Every combination of the axes' values, as one batch for `sweep`. The last varies fastest.

    Args:
        **axes: Each is a list, an array or random keys, with k values along its first axis.

    Returns:
        For each name, an array whose first axis is as long as the product of all the k.

    Example:
        >>> settings = grid(bandwidth=[0.25, 0.5], seed=range(3))
        >>> settings["bandwidth"].tolist(), settings["seed"].tolist()
        ([0.25, 0.25, 0.25, 0.5, 0.5, 0.5], [0, 1, 2, 0, 1, 2])
    """
    if not axes:
        raise TypeError("`grid` needs at least one axis, as in `grid(bandwidth=[0.1, 0.2])`")
    arrays = {name: _as_axis(name, values) for name, values in axes.items()}
    shape = tuple(map(len, arrays.values()))
    places = np.unravel_index(np.arange(math.prod(shape)), shape)
    return {name: arrays[name][at] for name, at in zip(arrays, places, strict=True)}


def _as_axis(name: str, values: Any) -> Any:
    if isinstance(values, list | tuple) and values and isinstance(values[0], jax.Array):
        values = jax.numpy.stack(values)  # NumPy cannot hold keys.
    array = values if isinstance(values, jax.Array) else np.asarray(values)
    if array.ndim == 0 or len(array) == 0:
        raise ValueError(f"`{name}` must list at least one value, not be {values!r}")
    return array


def to_pandas(results: Any, /, **labels: Any) -> "pd.DataFrame":
    """A table with a row for each of b data sets: the labels, and then the results' fields.

    A status is given by its name, and an entry of a dict as in `terms.entropy`. A field that has
    more axes, such as an order, gets an array in each cell.

    Args:
        results: What `sweep`, `bootstrap` or `vmap` gave, with a leading axis of length b.
        **labels: Each has b entries, as those of `grid` do, or is one value for all rows.

    Example:
        >>> import qpejax
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> settings = grid(bandwidth=[0.25, -1.0])
        >>> found = qpejax.sweep(lambda at: qpejax.qpe_k(x, x**2 + noise, **at), settings)
        >>> to_pandas(found, **settings)[["bandwidth", "status"]]
           bandwidth           status
        0       0.25               OK
        1      -1.00  INVALID_SETTING
    """
    import pandas as pd

    fields = {}
    for path, leaf in jax.tree.leaves_with_path(keys_to_bits(results)):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "result"
        is_status = path[-1:] == (jax.tree_util.GetAttrKey("status"),)
        fields[name] = _STATUS_NAMES[np.asarray(leaf)] if is_status else np.asarray(leaf)
    lengths = {field.shape[:1] for field in fields.values()}
    if len(lengths) != 1 or () in lengths:
        raise ValueError("`results` must be stacked along a leading axis, as `sweep` gives them")
    [(rows,)] = lengths
    for name in labels.keys() & fields.keys():
        raise ValueError(f"the label `{name}` is also a field of the results; rename it")
    columns = {name: _as_label(name, label, rows) for name, label in labels.items()} | fields
    return pd.DataFrame(
        {name: list(each) if np.ndim(each) > 1 else each for name, each in columns.items()}
    )


_STATUS_NAMES = np.array([status.name for status in Status])


def _as_label(name: str, label: Any, rows: int) -> Any:
    if isinstance(label, jax.Array):
        [label] = jax.tree.leaves(keys_to_bits(label))
    values = np.asarray(label)
    if values.ndim and len(values) != rows:
        raise ValueError(f"the label `{name}` has {len(values)} entries, but there are {rows} rows")
    return values if values.ndim else np.full(rows, values)
