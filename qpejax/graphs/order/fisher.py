"""FICO: order variables by removing one leaf at a time."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.columns.outliers import rows_without_outliers
from qpejax.core import loops
from qpejax.core.blas import with_serial_blas
from qpejax.core.compile import compiled
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_setting, as_table
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.core.results import Ordering, void_unless_ok
from qpejax.core.standardize import standardize
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.ties import has_heavy_ties
from qpejax.core.vectorizing import looped_on_cpu
from qpejax.graphs.order.criteria import Criterion, Round, fisher_criterion
from qpejax.graphs.prior import Prior, as_prior, must_precede
from qpejax.scores.estimate import ScoreEstimate, unpack_scores
from qpejax.scores.stein import MAX_EXACT_ROWS, stein_scores

Estimator = Callable[..., ScoreEstimate | Float[Array, "n d"]]


@unit_free
def fico(
    data: Float[ArrayLike, "n d"],
    *,
    mask: Mask = None,
    criterion: Criterion = fisher_criterion,
    estimator: Estimator = stein_scores,
    bandwidth: ArrayLike | None = None,
    ridge: ArrayLike | None = None,
    prior: Prior | None = None,
) -> Ordering:
    """Order the columns by Fisher information (Chen, Sun and Du 2026), in one compiled loop.

    Each round estimates the score of the remaining standardized columns, and removes
    leaf = argminⱼ Var[∂ⱼ log p]. The defaults are the published ones. A row is left out if
    it holds an outlier, by the rule in docs/columns.md.

    Args:
        data: Shape (n, d).
        mask: Shape (n,). The rows that count.
        criterion: Maps a `qpejax.graphs.Round` to one number a column. The lowest is the leaf.
        estimator: `estimator(data, mask=, columns=)` gives a `ScoreEstimate`, or just the score.
            See `qpejax.scores`.
        bandwidth: Passed on to the estimator, if given.
        ridge: Passed on to the estimator, if given.
        prior: From `make_prior`. Its tiers and required edges constrain the order.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> fico(jnp.stack([x**2 + noise, x], axis=1)).order.tolist()
        [1, 0]
    """
    table, counts = as_table(*on_host(data, mask))
    # A strategy of the user's sees the rows as given.
    if criterion is fisher_criterion and estimator is stein_scores:
        table, counts = with_spare_rows(table, counts, limit=MAX_EXACT_ROWS, tight=True)
    given = {"bandwidth": bandwidth, "ridge": ridge}
    settings = {name: as_setting(name, value) for name, value in given.items() if value is not None}
    strategies = as_callable("criterion", criterion), as_callable("estimator", estimator)
    return with_serial_blas(
        _fico, table, counts, *strategies, settings, as_prior(prior, table.shape[1])
    )


@compiled
@looped_on_cpu
def _fico(data: Array, mask: Array, *parts: Any) -> Ordering:
    found = remove_leaves(data, rows_without_outliers(data, mask), *parts)
    return dataclasses.replace(found, tied=jax.vmap(has_heavy_ties, (1, None))(data, mask))


def remove_leaves(
    data: Array,
    mask: Array,
    criterion: Criterion,
    estimator: Estimator,
    settings: dict[str, Any],
    prior: Prior,
) -> Ordering:
    """FICO's rounds, for data that hold no outliers."""
    values, _, _, status = standardize(data, mask)
    precedes, prior_status = must_precede(prior)
    width = data.shape[1]

    def remove_leaf(columns: Array, _: None) -> tuple[Array, tuple[Array, Array, Array]]:
        estimate = estimator(values, mask=mask, columns=columns, **settings)
        score, curvature, estimate_status = unpack_scores(estimate, values.shape)
        statistics = criterion(Round(values, score, curvature, mask, columns))
        if jnp.shape(statistics) != (width,):
            raise ValueError(f"`criterion` must give shape ({width},), not {jnp.shape(statistics)}")
        eligible = columns & ~(precedes & columns[None]).any(1)
        leaf = jnp.argmin(jnp.where(eligible, statistics, jnp.inf))
        unsolved = flag((columns & ~jnp.isfinite(statistics)).any(), Status.SOLVE_FAILED)
        record = (
            leaf,
            jnp.where(columns, statistics, jnp.nan),
            first_failure(estimate_status, unsolved),
        )
        return columns.at[leaf].set(False), record

    last, (leaves, statistics, failures) = loops.scan(
        remove_leaf, jnp.ones(width, bool), length=width - 1
    )
    order = jnp.append(leaves, last.argmax())[::-1].astype(jnp.int32)
    status = first_failure(status, prior_status, failures[jnp.argmax(failures != 0)])
    return Ordering(*void_unless_ok(status, (order, statistics)), status)
