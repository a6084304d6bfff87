"""`fit_model`: a mechanism for every column of a graph."""

import graphlib
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.centring import needs_centring, offset_of, shifted
from qpejax.core.inputs import Mask, as_key, as_numeric
from qpejax.core.results import void_unless_ok
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag
from qpejax.flows.training import Training, as_training, clipped_adam
from qpejax.graphs.cells import CellMask, Cells, ColumnMask, as_cells
from qpejax.models.features import lay_out, slots_needed
from qpejax.models.learning import fit_mechanism
from qpejax.models.margins import Margin, describe
from qpejax.models.mechanism import Mechanism
from qpejax.models.model import CausalModel
from qpejax.numerics.reachability import joined, reached
from qpejax.tracing.compile import compiled

TRAINING = Training(400, 256, 0.05, 0.0, clipped_adam)
_DISTANT = 100  # In mean deviations from zero. Nearer values keep their digits as they are.


def fit_model(
    key: Array,
    data: Float[ArrayLike, "n d"],
    adjacency: Bool[ArrayLike, "d d"],
    *,
    mask: Mask = None,
    observed: CellMask = None,
    intervened: CellMask = None,
    categorical: ColumnMask = None,
    steps: int = TRAINING.steps,
    batch_size: int = TRAINING.batch_size,
    learning_rate: ArrayLike = TRAINING.learning_rate,
) -> CausalModel:
    """Fit xⱼ = fⱼ(parents of j, uⱼ) for all columns at once, with fⱼ increasing in normal noise uⱼ.

    Each fⱼ is a conditional flow, so parents may move a column's location, spread and shape.
    Levels, counts and spikes are told from the data, and stay so in samples.

    Args:
        key: Draws the first weights.
        data: Shape (n, d).
        adjacency: Shape (d, d). `[i, j]` is nonzero for an edge i → j. A cycle raises
            `ValueError`, or under a trace sets the status.
        mask: Shape (n,). The rows that count.
        observed: Shape (n, d). The cells that hold a value. A column's model uses the rows in
            which it and its parents have one.
        intervened: Shape (n, d). The cells that an experiment set: causes, but not effects.
        categorical: Shape (d,). The columns of whole-number codes with no order.
        steps: The number of gradient steps.
        batch_size: The rows that each step sees.
        learning_rate: The peak rate.

    Example:
        >>> age, a, b = jax.random.normal(jax.random.key(0), (3, 1000))
        >>> dose = age + a
        >>> data = jnp.stack([age, dose, 2 * dose - 3 * age + b], axis=1)
        >>> model = fit_model(jax.random.key(1), data, np.triu(np.ones((3, 3), bool), 1))
        >>> round(float(model.mean(jax.random.key(2), do={1: 1.0})[2]))
        2
    """
    table = as_numeric("data", data, 2)
    cells = as_cells(table, mask, observed, intervened, categorical)
    edges = _as_edges(adjacency, table.shape[1])
    offset = _offset(table, cells.observed & cells.mask[:, None]).astype(cells.values.dtype)
    cells = cells._replace(values=shifted(table, offset, offset.dtype))
    training = as_training(steps, batch_size, learning_rate, 0, clipped_adam)
    slots = slots_needed(
        edges, np.zeros(len(edges), bool) if categorical is None else cells.categorical
    )
    return _fit(as_key(key), cells, offset, edges, slots, training)


def _as_edges(adjacency: ArrayLike, columns: int) -> Any:
    edges = as_numeric("adjacency", adjacency)
    if edges.shape != (columns, columns):
        raise ValueError(f"`adjacency` must have shape {(columns, columns)}, not {edges.shape}")
    if isinstance(edges, jax.core.Tracer):
        return edges.astype(bool)
    edges = np.asarray(edges, bool)
    try:
        graphlib.TopologicalSorter(
            {j: np.flatnonzero(edges[:, j]).tolist() for j in range(columns)}
        ).prepare()
    except graphlib.CycleError as error:
        cycle = " → ".join(map(str, error.args[1]))
        raise ValueError(f"`adjacency` has a cycle: {cycle}") from None
    return edges


def _offset(table: Any, counts: Any) -> Any:
    """Zero where it can be, so that a level is the same number however it is passed in later."""
    offset = offset_of(table, counts)
    if not needs_centring(table):
        return offset
    usable = np.isfinite(table) & (
        True if isinstance(counts, jax.core.Tracer) else np.asarray(counts)
    )
    deviation = np.abs(table - offset).sum(0, where=usable) / np.maximum(usable.sum(0), 1)
    return np.where(np.abs(offset) > _DISTANT * deviation, offset, 0)


@compiled
def _fit(
    key: Array, cells: Cells, offset: Array, edges: Array, slots: int, training: Training
) -> CausalModel:
    table, observed = cells.values.T, cells.observed.T & cells.mask[None]
    natural = observed & ~cells.intervened.T
    margins = describe_columns(table, observed, natural, cells.categorical)
    counts = natural & ~joined(edges.T, ~observed)
    fit = partial(fit_column, table, margins, cells.categorical, slots, training)
    keys, columns = jax.random.split(key, len(table)), jnp.arange(len(table))
    mechanisms, endings = jax.vmap(fit)(keys, columns, edges.T, counts)
    leads = reached(edges, edges)
    status = first_failure(
        flag(cells.mask.sum() < MIN_ROWS, Status.TOO_FEW_ROWS),
        _cell_status(table, observed, natural, cells.categorical, margins),
        flag(jnp.diagonal(leads).any(), Status.CYCLIC_GRAPH),
        flag((counts.sum(1) < MIN_ROWS).any(), Status.TOO_FEW_ROWS),
        endings.max(),
    )
    order = jnp.argsort(leads.sum(0)).astype(jnp.int32)
    return CausalModel(
        *void_unless_ok(status, (edges, order)), mechanisms=mechanisms, offset=offset, status=status
    )


def describe_columns(
    table: Float[Array, "d n"], observed: Array, natural: Array, categorical: Array
) -> Margin:
    """What an experiment set is no spike of the column's own, but is a level of a category."""
    whole = categorical | (natural.sum(1) < MIN_ROWS)
    return jax.vmap(describe)(table, jnp.where(whole[:, None], observed, natural), categorical)


def fit_column(
    table: Float[Array, "d n"],
    margins: Margin,
    categorical: Bool[Array, " d"],
    slots: int,
    training: Training,
    key: Array,
    column: Int[Array, ""],
    parents: Bool[Array, " d"],
    counts: Bool[Array, " n"],
) -> tuple[Mechanism, Int[Array, ""]]:
    """One column's mechanism from the rows in `counts`, and how its training ended."""
    layout = lay_out(parents, categorical, margins, slots)
    margin = jax.tree.map(lambda part: part[column], margins)
    return fit_mechanism(
        key, table, table[column], counts, layout, margin, categorical[column], training
    )


def _cell_status(
    table: Array, observed: Array, natural: Array, categorical: Array, margins: Margin
) -> Int[Array, ""]:
    codes = observed & categorical[:, None]
    return first_failure(
        flag((observed.sum(1) < MIN_ROWS).any(), Status.EMPTY_COLUMN),
        flag((observed & ~jnp.isfinite(table)).any(), Status.NON_FINITE),
        flag((codes & (table != jnp.round(table))).any(), Status.INVALID_CODES),
        flag((categorical & ~margins.discrete).any(), Status.TOO_MANY_CATEGORIES),
        flag((natural.sum(1) < MIN_ROWS).any(), Status.ALWAYS_SET),
        flag((margins.floor == margins.ceiling).any(), Status.CONSTANT_COLUMN),
    )
