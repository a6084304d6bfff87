"""`fit_model`: a mechanism for every column of a graph."""

import graphlib
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.columns.outliers import without_outliers
from qpejax.columns.types import ColumnType
from qpejax.core.centring import needs_centring, offset_of, shifted
from qpejax.core.compile import compiled
from qpejax.core.data import ColumnMask, Data, as_data
from qpejax.core.inputs import CellMask, Mask, as_key, as_numeric
from qpejax.core.reachability import joined, reached
from qpejax.core.results import void_unless_ok
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag
from qpejax.flows.training import Training, as_training, clipped_adam
from qpejax.interventions.scm.features import assign_slots, slots_needed
from qpejax.interventions.scm.learning import fit_mechanism
from qpejax.interventions.scm.margins import Margin, fit_margin
from qpejax.interventions.scm.mechanism import Mechanism
from qpejax.interventions.scm.model import CausalModel

# Training starts from least squares, so a short run at a high rate is enough.
TRAINING = Training(
    steps=400, batch_size=256, learning_rate=0.05, weight_decay=0.0, optimizer=clipped_adam
)
# In mean deviations. A column nearer to zero than this keeps five digits of its variation in
# float32, so it needs no offset.
_DISTANT = 100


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
    Levels, counts and spikes are found in the data, and samples keep to them. Outliers, which are
    a few values far beyond all the others in their column, are treated as missing. Codes of a
    categorical column and values that an experiment set never count as outliers.

    Args:
        key: Draws the first weights.
        data: Shape (n, d).
        adjacency: Shape (d, d). `[i, j]` is nonzero for an edge i → j. A cycle raises
            `ValueError`, or under a trace sets the status.
        mask: Shape (n,). The rows that count.
        observed: Shape (n, d). The cells that hold a value. A column's model uses the rows in
            which it and its parents have one.
        intervened: Shape (n, d). The cells that an experiment set. Such a cell still acts on its
            children, but is left out when its own column is fitted.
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
    cells = as_data(table, mask, observed, intervened, categorical)
    edges = _as_edges(adjacency, table.shape[1])
    offset = _offset(table, cells.observed & cells.mask[:, None]).astype(cells.values.dtype)
    cells = cells._replace(values=shifted(table, offset, offset.dtype))
    training = as_training(steps, batch_size, learning_rate, 0, clipped_adam)
    slots = slots_needed(
        edges, np.zeros(len(edges), bool) if categorical is None else cells.categorical
    )
    return _fit(as_key(key), cells.padded(), offset, edges, slots, training)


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


def _offset(table: Any, present: Any) -> Any:
    """What to subtract before narrowing. Zero if possible, so that levels compare exactly later."""
    offset = offset_of(table, present)
    if not needs_centring(table):
        return offset
    usable = np.isfinite(table) & (
        True if isinstance(present, jax.core.Tracer) else np.asarray(present)
    )
    deviation = np.abs(table - offset).sum(0, where=usable) / np.maximum(usable.sum(0), 1)
    return np.where(np.abs(offset) > _DISTANT * deviation, offset, 0)


@compiled
def _fit(
    key: Array, cells: Data, offset: Array, edges: Array, slots: int, training: Training
) -> CausalModel:
    table, observed = cells.values.T, cells.observed.T & cells.mask[None]
    observed &= ~_outliers(table, observed & cells.natural.T & ~cells.categorical[:, None])
    observational = observed & cells.natural.T
    margins = fit_margins(table, observed, observational, cells.categorical)
    usable = observational & ~joined(edges.T, ~observed)
    fit = partial(fit_column, table, margins, slots, training)
    keys, columns = jax.random.split(key, len(table)), jnp.arange(len(table))
    mechanisms, statuses = jax.vmap(fit)(keys, columns, edges.T, usable)
    descendants = reached(edges, edges)
    status = first_failure(
        flag(cells.mask.sum() < MIN_ROWS, Status.TOO_FEW_ROWS),
        _cell_status(table, observed, observational, margins.type),
        flag(jnp.diagonal(descendants).any(), Status.CYCLIC_GRAPH),
        flag((usable.sum(1) < MIN_ROWS).any(), Status.TOO_FEW_ROWS),
        statuses.max(),
    )
    order = jnp.argsort(descendants.sum(0)).astype(jnp.int32)
    return CausalModel(
        *void_unless_ok(status, (edges, order)), mechanisms=mechanisms, offset=offset, status=status
    )


def _outliers(table: Float[Array, "d n"], measured: Bool[Array, "d n"]) -> Bool[Array, "d n"]:
    finite = measured & jnp.isfinite(table)  # Any other value must stay, to set the status.
    return finite & ~jax.vmap(without_outliers)(table, finite)


def fit_margins(
    table: Float[Array, "d n"], observed: Array, observational: Array, categorical: Array
) -> Margin:
    """Each column's margin from its observational cells, so that a set value is not a spike.

    A categorical column uses all its cells, since a level may occur only in an experiment.
    """
    use_all = categorical | (observational.sum(1) < MIN_ROWS)
    present = jnp.where(use_all[:, None], observed, observational)
    return jax.vmap(fit_margin)(table, present, categorical)


def fit_column(
    table: Float[Array, "d n"],
    margins: Margin,
    slots: int,
    training: Training,
    key: Array,
    column: Int[Array, ""],
    parents: Bool[Array, " d"],
    usable: Bool[Array, " n"],
) -> tuple[Mechanism, Int[Array, ""]]:
    """One column's mechanism from the rows in `usable`, and the status of its training."""
    layout = assign_slots(parents, margins, slots)
    margin = jax.tree.map(lambda part: part[column], margins)
    return fit_mechanism(key, table, table[column], usable, layout, margin, training)


def _cell_status(
    table: Array, observed: Array, observational: Array, types: ColumnType
) -> Int[Array, ""]:
    codes = observed & ~types.ordered[:, None]
    return first_failure(
        flag((observed.sum(1) < MIN_ROWS).any(), Status.EMPTY_COLUMN),
        flag((observed & ~jnp.isfinite(table)).any(), Status.NON_FINITE),
        flag((codes & (table != jnp.round(table))).any(), Status.INVALID_CODES),
        flag((~types.ordered & ~types.discrete).any(), Status.TOO_MANY_CATEGORIES),
        flag((observational.sum(1) < MIN_ROWS).any(), Status.ALWAYS_SET),
        flag((types.floor == types.ceiling).any(), Status.CONSTANT_COLUMN),
    )
