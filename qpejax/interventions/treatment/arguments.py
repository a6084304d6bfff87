"""Check the arguments of `treatment_effect` at trace time."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qpejax.core.centring import centred, offset_of, shifted
from qpejax.core.data import Data
from qpejax.core.inputs import MAX_COLUMNS, as_flags, as_mask, as_numeric, float_type
from qpejax.core.padding import with_spare_rows
from qpejax.interventions.treatment.study import Observations


def as_observations(
    cause: Any,
    outcome: Any,
    covariates: Any,
    *,
    values: Any,
    weights: Any,
    mask: Any,
    observed: Any,
    observed_outcome: Any,
    categorical: Any,
    categorical_cause: Any,
    groups: Any,
    periods: Any,
    clusters: Any,
) -> Observations:
    y, causes = as_numeric("outcome", outcome, 1), as_numeric("cause", cause, 1, 2)
    rows = len(y)
    if rows == 0:
        raise ValueError("`outcome` is empty")
    others = np.zeros((rows, 0), np.float32) if covariates is None else covariates
    others = as_numeric("covariates", others, 1, 2)
    causes, others = _as_columns("cause", causes, rows), _as_columns("covariates", others, rows)
    if others.shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"`covariates` has {others.shape[1]:,} columns, and the limit is {MAX_COLUMNS:,}"
        )
    dtype, counts = float_type(causes, y, others), as_mask(mask, rows)
    cells = np.ones(others.shape, bool) if observed is None else observed
    cells = as_flags("observed", cells, others.shape, "cell")
    offsets = offset_of(causes, counts), offset_of(y[:, None], counts)
    columns = [
        shifted(causes, offsets[0], dtype),
        centred(others, cells & counts[:, None], dtype),
        shifted(y[:, None], offsets[1], dtype),
    ]
    flags = [
        _per_column("categorical_cause", categorical_cause, causes),
        _per_column("categorical", categorical, others),
        np.zeros(1, bool),
    ]
    answered = np.ones(rows, bool) if observed_outcome is None else observed_outcome
    answered = as_flags("observed_outcome", answered, (rows,), "row")
    labels = _labels("groups", groups, np.zeros(rows, np.int32))
    table, cells, counts, weights, labels, periods, clusters = with_spare_rows(
        _joined(columns),
        _joined([np.ones(causes.shape, bool), cells, answered[:, None]]),
        counts,
        _per_row("weights", np.ones(rows) if weights is None else weights, rows).astype(dtype),
        labels,
        _labels("periods", periods, np.zeros(rows, np.int32)),
        _labels(
            "clusters", clusters, np.arange(rows, dtype=np.int32) if groups is None else labels
        ),
    )
    every: Any = np.ones(table.shape[1], bool)
    data = Data(table, counts, cells, None, _joined(flags), every)
    settings = shifted(_as_values(values, causes.shape[1]), offsets[0], dtype)
    units: Any = np.ones(len(weights), dtype)
    return Observations(data, settings, offsets[1][0], weights, labels, periods, clusters, units)


def _joined(parts: list[Any]) -> Any:
    """Along the last axis, and on the host unless a part is traced or was placed on a device."""
    on_device = any(isinstance(part, jax.core.Tracer) for part in parts)
    return (jnp if on_device else np).concatenate(parts, axis=-1)


def _as_columns(name: str, array: Any, rows: int) -> Any:
    if len(array) != rows:
        raise ValueError(f"`{name}` must have the {rows} rows of `outcome`, not {len(array)}")
    return array[:, None] if array.ndim == 1 else array


def _per_row(name: str, given: Any, rows: int) -> Any:
    return _as_columns(name, as_numeric(name, given, 1), rows)[:, 0]


def _per_column(name: str, flags: Any, columns: Any) -> Any:
    if flags is None or isinstance(flags, bool):
        return np.full(columns.shape[1], bool(flags))
    return as_flags(name, flags, columns.shape[1:], "column")


def _labels(name: str, given: Any, default: Any) -> Any:
    if given is None:
        return default
    labels = _per_row(name, given, len(default))
    if isinstance(labels, np.ndarray):  # Narrowing could merge long identifiers.
        return np.unique(labels, return_inverse=True)[1].astype(np.int32)
    return labels


def as_array(name: str, given: Any, *ranks: int) -> Any:
    """`as_numeric`, for a sequence whose entries may be traced."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given))
    return as_numeric(name, jnp.asarray(given) if traced else given, *ranks)


def _as_values(values: Any, causes: int) -> Any:
    array = as_array("values", values)
    array = array[:, None] if array.ndim == 1 and causes == 1 else array
    if array.ndim != 2 or array.shape[1] != causes or len(array) == 0:
        wanted = "(v,)" if causes == 1 else f"(v, {causes})"
        raise ValueError(f"`values` must have shape {wanted} with v ≥ 1, not {np.shape(values)}")
    return array
