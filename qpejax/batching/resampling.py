"""`bootstrap`: one function over resamples of one data set."""

import numbers
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike

from qpejax.batching import narrowing, planning, processes, signatures
from qpejax.batching.batches import on_host
from qpejax.batching.sweeping import sweep
from qpejax.core.inputs import Mask, as_callable, as_count, as_flags, as_key, as_mask
from qpejax.core.results import Result
from qpejax.core.status import Status

R = TypeVar("R")


def bootstrap(
    key: Array,
    fn: Callable[..., R],
    *arrays: ArrayLike,
    mask: Mask = None,
    resamples: int = 100,
    fraction: float | None = None,
    replace: bool = False,
    mesh: Mesh | None = None,
    memory: float | None = None,
    progress: bool = True,
) -> R:
    """Run `fn(*arrays)` on random subsets of the rows, and stack the results.

    By default each resample is half of the rows, drawn without replacement. That varies about as
    much as the classical bootstrap does, without the repeated rows that make independence tests
    see false edges. `qpejax.batching.edge_frequency`, `order_frequency` and `direction_frequency`
    summarize the result.

    Args:
        key: A random key.
        fn: As for `sweep`. If its first parameter is called `key`, each resample gets its own.
        *arrays: Shapes (n, ...). All are resampled with the same rows. Bind other arguments
            with `functools.partial`. A bound `observed` or `intervened` follows its rows.
        mask: Shape (n,). The rows to draw from.
        resamples: How many to draw.
        fraction: A resample's share of the rows. The default is 0.5, or 1 with replacement.
        replace: Draw with replacement, as the classical bootstrap does.
        mesh: As for `sweep`.
        memory: As for `sweep`.
        progress: As for `sweep`.

    Returns:
        What `fn` returns, with a leading axis of length `resamples` on every array.

    Example:
        >>> import qpejax
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 2000))
        >>> bootstrap(jax.random.key(0), qpejax.qpe_k, x, x**2 + noise, resamples=20).score.shape
        (20,)
    """
    with processes.failing_together(planning.local_mesh(mesh)[1]):
        keys = jax.random.split(as_key(key), as_count("resamples", resamples))
        resampled = _of_key(as_callable("fn", fn), arrays, mask, fraction, bool(replace))
    results = sweep(resampled, keys, mesh=mesh, memory=memory, progress=progress)
    _warn_if_most_failed(results)
    return results


def _of_key(
    fn: Callable[..., R], arrays: tuple[ArrayLike, ...], mask: Mask, fraction: Any, replace: bool
) -> Callable[[Array], R]:
    """`fn` of the resample that a key draws. The data are bound, so `sweep` checks them."""
    if signatures.bound(fn, "mask") is not None:
        raise ValueError("pass `mask` to `bootstrap` itself, since resampling reorders the rows")
    if signatures.holds_data(fn):
        raise ValueError("pass all of the data to `bootstrap`, since bound rows are not resampled")
    keyed = signatures.open_parameters(fn)[:1] == ["key"]
    unit_free, prepared = signatures.unit_free_positions(fn), []
    counted, cells = _counted_rows(fn, arrays, mask)
    for place, values in enumerate(counted):
        if place + keyed in unit_free:
            values = narrowing.unit_free(values, 0, cells.get("observed"))
        prepared.append(narrowing.narrowed(f"arrays[{place}]", values, 0, cells.get("observed")))
    size = _resample_size(len(prepared[0]), fraction, replace)
    return partial(_on_resample, fn, prepared, cells, size, replace, keyed)


def _warn_if_most_failed(results: Any) -> None:
    """The frequencies leave out failed resamples, so a few successes could look stable."""
    if not isinstance(results, Result):
        return
    codes = np.asarray(results.status)
    failures = codes[codes != 0]
    if 2 * failures.size > codes.size:
        message = f"{failures.size} of {codes.size} resamples failed: {Status(failures[0]).message}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _counted_rows(
    fn: Callable[..., Any], arrays: tuple[ArrayLike, ...], mask: Mask
) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """The arrays, and the masks of cells that are bound to `fn`, in the rows that count."""
    if not arrays:
        raise TypeError("`bootstrap` needs at least one array after `fn`")
    hosted = [on_host(f"arrays[{place}]", array) for place, array in enumerate(arrays)]
    if any(array.ndim == 0 or array.shape[:1] != hosted[0].shape[:1] for array in hosted):
        raise ValueError(
            f"`arrays` must have the same number of rows, not shapes {[a.shape for a in hosted]}; "
            "bind other arguments with `functools.partial`"
        )
    rows = slice(None) if mask is None else on_host("mask", as_mask(mask, len(hosted[0])))
    cells = {}
    for name in signatures.CELL_MASKS:
        if (flags := signatures.bound(fn, name)) is not None:
            cells[name] = on_host(name, as_flags(name, flags, hosted[0].shape, "cell"))[rows]
    return [array[rows] for array in hosted], cells


def _resample_size(rows: int, fraction: Any, replace: bool) -> int:
    if fraction is None:
        fraction = 1.0 if replace else 0.5
    if not (isinstance(fraction, numbers.Real) and 0 < float(fraction) <= 1):
        raise ValueError(f"`fraction` must be above 0 and at most 1, not {fraction!r}")
    size = round(float(fraction) * rows)
    if size == 0:
        raise ValueError(f"a `fraction` of {fraction} leaves none of the {rows} rows that count")
    if size == rows and not replace:
        raise ValueError("every resample would hold all rows; lower `fraction` or set `replace`")
    return size


def _on_resample(
    fn: Callable[..., R],
    arrays: list[Any],
    cells: dict[str, Any],
    size: int,
    replace: bool,
    keyed: bool,
    key: Array,
) -> R:
    rows_key, own_key = jax.random.split(key)
    rows = jax.random.choice(rows_key, len(arrays[0]), (size,), replace=replace)
    drawn = [array[rows] for array in arrays]
    masks = {name: flags[rows] for name, flags in cells.items()}
    return fn(own_key, *drawn, **masks) if keyed else fn(*drawn, **masks)
