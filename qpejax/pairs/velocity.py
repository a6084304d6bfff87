"""CVEL, the causal-velocity baseline (Xi et al. 2025)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.blas import with_serial_blas
from qpejax.core.compile import compiled
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_count, as_key, as_pair
from qpejax.core.masked import masked_mean, row_count
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.core.results import Direction
from qpejax.core.vectorizing import looped_on_cpu, map_batch
from qpejax.effects.families import FAMILIES, Equation
from qpejax.pairs.cleaning import both_directions
from qpejax.pairs.screening import screen_pair
from qpejax.pairs.verdict import compare_residuals
from qpejax.scores.stein import require_exact_fits, stein_scores

_TAIL = 0.025  # Scores are poorly estimated in this share of each column, at each end.
_SILVERMAN, _NORMAL_QUARTILES = 1.06, 1.34  # Silverman's rule of thumb for a bandwidth.
_STEIN_BANDWIDTH, _STEIN_RIDGE = 0.5, 0.2  # Set by trial: no rule gives them.
_MOST_ROWS = 12_000  # Beyond it, the matrices of pairwise gaps take gigabytes.

Rows = Bool[Array, " n"]


class _VelocityFit(NamedTuple):
    family: str
    scores: str


# The two kinds of score fail on different pairs.
_DEFAULT = _VelocityFit("quadratic", "kernel"), _VelocityFit("location_scale", "stein")


@unit_free
def cvel(
    x: Float[ArrayLike, " n"],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    family: str | None = None,
    scores: str | None = None,
    key: Array | None = None,
    max_rows: int = 1024,
) -> Direction:
    """Decide between x → y and y → x by how well a velocity ψ solves the score's PDE.

    Each way round, ψ is fitted by least squares to ∂ₓlog p(y | x) + ψ ∂ᵧlog p + ∂ᵧψ = 0, away
    from the tails. The residual is the mean absolute error over that of ψ = 0, and
    score = log(backward / forward). The default takes the geometric mean of two fits: "quadratic"
    on "kernel" scores, and "location_scale" on "stein" scores. Name a `family` or `scores` for a
    single fit, whose other half is then that of the first.

    Args:
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        family: "linear" or "quadratic" in (x, y); "additive", ψ = a(x); "location_scale",
            ψ = a(x) + b(x)·y; or "network".
        scores: "kernel" or "stein". See docs/pairs.md.
        key: Starts the network, and is needed for nothing else.
        max_rows: Of more rows, a stratified sample is used. Memory grows as its square.

    Example:
        >>> import jax
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 500))
        >>> bool(cvel(x, x**2 + noise).score > 0)
        True
    """
    single = _VelocityFit(
        "quadratic" if family is None else family, "kernel" if scores is None else scores
    )
    choices = tuple(FAMILIES), tuple(_SCORES)
    for name, value, known in zip(single._fields, single, choices, strict=True):
        if value not in known:
            raise ValueError(f"`{name}` must be one of {known}, not {value!r}")
    fits = _DEFAULT if family is None and scores is None else (single,)
    pair, rows = as_pair(*on_host(x, y, mask)), as_count("max_rows", max_rows, 10)
    require_exact_fits(min(len(pair[0]), rows), _MOST_ROWS)
    padded = with_spare_rows(*pair, limit=rows, tight=True)
    return with_serial_blas(
        _cvel, *padded, fits, as_key(key) if family == "network" else None, rows
    )


@compiled
@looped_on_cpu
def _cvel(
    x: Array,
    y: Array,
    mask: Array,
    fits: tuple[_VelocityFit, ...],
    key: Array | None,
    max_rows: int,
) -> Direction:
    pair, status = screen_pair(x, y, mask)
    ways, mask = both_directions(pair.values, pair.kept.all(0), max_rows)
    # Not interpolated: between tied values, rounding would decide whether they all count.
    low, _ = _quantiles(ways[0], mask, _TAIL, "higher")
    _, high = _quantiles(ways[0], mask, _TAIL, "lower")
    inner = mask & ((ways[0] >= low[:, None]) & (ways[0] <= high[:, None])).all(0)

    def log_residual(way: Float[Array, "2 n"], fit: _VelocityFit) -> Array:
        joint, (marginal,) = _SCORES[fit.scores](way, mask), _SCORES[fit.scores](way[:1], mask)
        equation = Equation(way[0], way[1], joint[0] - marginal, joint[1], inner)
        errors = jnp.stack([FAMILIES[fit.family](equation, key), equation.x_score], axis=1)
        fitted, unfitted = jnp.log(masked_mean(jnp.abs(errors), inner))
        return fitted - unfitted

    # Both ways run the same compiled code, so a swap negates the score exactly.
    logs = map_batch(lambda way: jnp.stack([log_residual(way, fit) for fit in fits]), ways)
    return compare_residuals(jnp.exp(logs.mean(1)), status, pair.tied.any())


def _quantiles(
    columns: Float[Array, "d n"], mask: Rows, tail: float, method: str = "linear"
) -> Float[Array, "2 d"]:
    levels = jnp.array([tail, 1 - tail], columns.dtype)
    return jnp.nanquantile(jnp.where(mask[None], columns, jnp.nan), levels, axis=1, method=method)


def kernel_scores(columns: Float[Array, "d n"], mask: Rows) -> Float[Array, "d n"]:
    """The mean of the unit vectors to the other points, with weights exp(−‖Δ / h‖ / 2).

    It is scaled by √∏h / 2h², as Xi et al. do. That is not the gradient of the kernel density
    estimate, which tells directions apart less well.
    """
    low, high = _quantiles(columns, mask, 0.25)
    spread = jnp.where(high > low, jnp.minimum((high - low) / _NORMAL_QUARTILES, 1), 1)
    widths = _SILVERMAN * spread * row_count(mask, columns) ** (-1 / (4 + len(columns)))
    gaps = (columns[:, None] - columns[:, :, None]) / widths[:, None, None]
    distances = jnp.sqrt((gaps**2).sum(0))
    weights = jnp.where(mask[None], jnp.exp(-distances / 2), 0)
    pulls = (gaps * (weights / jnp.where(distances > 0, distances, 1))[None]).sum(2)
    # A row that counts has a weight of 1 on itself. The others could divide by zero.
    mean = pulls / jnp.maximum(weights.sum(1), 1)[None]
    return mean * (jnp.sqrt(widths.prod()) / (2 * widths**2))[:, None]


def _stein_scores(columns: Float[Array, "d n"], mask: Rows) -> Float[Array, "d n"]:
    return stein_scores(
        columns.T, mask=mask, bandwidth=_STEIN_BANDWIDTH, ridge=_STEIN_RIDGE
    ).score.T


_SCORES = {"kernel": kernel_scores, "stein": _stein_scores}
