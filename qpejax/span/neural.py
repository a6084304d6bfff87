"""The paper's neural basis tests."""

from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.blocks import map_blocks
from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_count, as_key
from qpejax.core.linalg import matmul, orthonormal_span
from qpejax.core.masked import masked_mean, row_count
from qpejax.core.masks import keep_rows
from qpejax.core.results import void_unless_ok
from qpejax.core.samples import Sample, as_sample
from qpejax.core.status import first_failure
from qpejax.flows.perceptron import Perceptron
from qpejax.flows.training import Training, as_training, cosine_adam, train
from qpejax.span.bases import LOCATION_SCALE, Basis, evaluate_basis, polynomial_basis
from qpejax.span.sampling import effect_at_rows

_FORMS = ("basis", "low_rank", "unconstrained")


class _Hypothesis(nn.Module):
    form: str
    rank: int
    hidden: tuple[int, ...]

    @nn.compact
    def __call__(self, x: Array, y: Array, table: Array) -> Float[Array, "n d"]:
        network, components = partial(Perceptron, self.hidden), x.shape[1]
        if self.form == "unconstrained":
            return network(components)(jnp.concatenate([x.T, y[None]])).T
        of_y = network(self.rank)(y[None]) if self.form == "low_rank" else table.T
        of_x = network(components * len(of_y))(x.T).reshape(components, len(of_y), -1)
        return (of_x * of_y[None]).sum(1).T


def neural_test(
    model: Any,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    key: Array,
    mask: Mask = None,
    form: str = "basis",
    basis: Basis = LOCATION_SCALE,
    rank: int = 2,
    hidden: tuple[int, ...] = (100, 100),
    steps: int = 1000,
    batch_size: int = 20_000,
    learning_rate: ArrayLike = 0.01,
    weight_decay: ArrayLike = 1e-3,
) -> Float[Array, ""]:
    """min_θ meanᵢ (ψ(yᵢ | xᵢ) − h_θ(xᵢ, yᵢ))², for a network h. NaN if its training diverges.

    The defaults are the published ones. Arguments not listed here are those of `grid_test` and
    `fit_flow`.

    Args:
        form: "basis" is h = Σₖ aₖ(x) φₖ(y) with φ = `basis`; with `polynomial_basis` it is the
            paper's polynomial test. "low_rank" learns `rank` functions φₖ too. "unconstrained"
            is one network of x and y, which the paper calls a hypernetwork.
        hidden: The widths of each network's hidden layers.

    Example:
        >>> x, y = jax.random.normal(jax.random.key(0), (2, 200))
        >>> test = partial(neural_test, key=jax.random.key(1), hidden=(16,), steps=200)
        >>> bool(test(lambda x, y: x * y, x, y) < 0.05)
        True
    """
    if form not in _FORMS:
        raise ValueError(f"`form` must be one of {_FORMS}, not {form!r}")
    hypothesis = _Hypothesis(form, as_count("rank", rank), tuple(hidden))
    training = as_training(steps, batch_size, learning_rate, weight_decay, cosine_adam)
    sample = as_sample(x, y, mask)
    effect = effect_at_rows(model, sample, x, y)
    return _residual(as_key(key), effect, sample, basis, hypothesis, training)


@compiled
def _residual(
    key: Array,
    effect: Array,
    sample: Sample,
    basis: Basis,
    hypothesis: nn.Module,
    training: Training,
) -> Array:
    def row_losses(variables: Any, effect: Array, *inputs: Array) -> Array:
        fitted: Any = hypothesis.apply(variables, *inputs)
        return ((effect - fitted) ** 2).mean(1)

    inputs = sample.x, sample.y, _standard_basis(basis, sample)
    start_key, batch_key = jax.random.split(key)
    start = hypothesis.init(start_key, *(array[:1] for array in inputs))
    best, _, outcome = train(batch_key, row_losses, start, (effect, *inputs), sample.mask, training)
    squares = map_blocks(partial(row_losses, best), effect, *inputs, block_rows=8192)
    return void_unless_ok(first_failure(sample.status, outcome), masked_mean(squares, sample.mask))


def _standard_basis(basis: Basis, sample: Sample) -> Float[Array, "n k"]:
    """Functions of mean square 1 that depend on the span alone. For span(1, y) they are 1 and y.

    A network fits some functions more readily than others, so they are the projections of 1, y,
    y², … onto the span, made orthogonal.
    """
    span = orthonormal_span(keep_rows(evaluate_basis(basis, sample.y), sample.mask))
    powers = orthonormal_span(keep_rows(polynomial_basis(span.shape[1] - 1)(sample.y), sample.mask))
    # The span's own functions follow, in case some of it is orthogonal to all those powers.
    turns = orthonormal_span(matmul(span.T, jnp.hstack([powers, span])))
    first = jnp.argsort(~turns.any(0))[: span.shape[1]]
    return matmul(span, turns[:, first]) * jnp.sqrt(row_count(sample.mask, span))
