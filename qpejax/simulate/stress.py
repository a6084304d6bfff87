"""Pairs that break the methods' assumptions, and so have no mechanism or QPE to state."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.core.linalg import matmul
from qpejax.simulate.draws import Draws

Column = Float[Array, " n"]
Observed = tuple[Column, Column]

# These define the stress families, so a change to one changes the benchmark.
_MOST_PEAKS = 5
_HIDDEN_UNITS = 12
_MOST_DEGREE = 4
_LARGEST_ERROR = 0.3  # Of measurement, in standard deviations.


def _standard(values: Column) -> Column:
    return (values - values.mean()) / values.std()


def _pick(draws: Draws, *options: Array) -> Array:
    return jnp.stack(options)[draws.normal(len(options)).argmax()]


def rough_noise(draws: Draws, n: int) -> Column:
    """Standardized samples with one to five peaks, each Gaussian or flat, and perhaps a skew."""
    sizes, widths, present = draws.uniform(3, _MOST_PEAKS)
    weights = jnp.where(present >= draws.uniform() * present.max(), 0.2 + sizes, 0)
    peak = (draws.uniform(n, 1) * weights.sum() > weights.cumsum()[None, :-1]).sum(1)
    within = _pick(draws, *[draws.normal(n)] * 3, 12**0.5 * (draws.uniform(n) - 0.5))
    values = _standard(2 * draws.normal(_MOST_PEAKS)[peak] + (0.3 + widths[peak]) * within)
    skew = 0.3 * draws.signed_uniform()
    return _pick(draws, values, _standard(jnp.expm1(skew * values) / skew))


def _network(draws: Draws, *inputs: Column) -> Column:
    """One hidden layer of random tanh, ReLU or softplus units."""
    table = jnp.stack([*inputs, jnp.ones_like(inputs[0])], axis=1)
    steepness = 0.4 + 1.2 * draws.uniform()
    hidden = steepness * matmul(table, draws.normal(table.shape[1], _HIDDEN_UNITS))
    units = _pick(draws, jnp.tanh(hidden), jax.nn.relu(hidden), jax.nn.softplus(hidden))
    return _standard(matmul(units, draws.normal(_HIDDEN_UNITS)))


def _mixed(draws: Draws, x: Column, u: Column) -> Observed:
    return x, _network(draws, x, u)


def _additive(draws: Draws, x: Column, u: Column) -> Observed:
    return x, _network(draws, x) + u


def _polynomial(draws: Draws, x: Column, u: Column) -> Observed:
    """The noise is added or multiplied, before or after a polynomial that may be a line."""
    powers = jnp.arange(_MOST_DEGREE, -1, -1, dtype=x.dtype)
    kept = powers <= 1 + _MOST_DEGREE * draws.uniform()
    curve = partial(jnp.polyval, jnp.where(kept, draws.normal(len(powers)) / (1 + powers), 0))
    factor = u + _pick(draws, *jnp.array([0.0, 1.0, 1.0]))
    after = curve(x) + curve(x).std() * u, curve(x) * factor
    return x, _pick(draws, *after, curve(x + u), curve(x * factor))


def _either(draws: Draws, x: Column, u: Column, *others: Column) -> Column:
    return _pick(draws, _network(draws, x, u, *others), _network(draws, x, *others) + u)


def _mismeasured(draws: Draws, x: Column, u: Column) -> Observed:
    errors = _LARGEST_ERROR * draws.uniform(2, 1) * draws.normal(2, len(x))
    return x + errors[0], _either(draws, x, u) + errors[1]


def _confounded(draws: Draws, x: Column, u: Column) -> Observed:
    """A hidden variable acts on both, and more weakly than x does on y."""
    hidden = 0.5 * draws.uniform() * rough_noise(draws, len(x))
    x = _standard(x + hidden)
    return x, _either(draws, x, u, hidden)


# Each maps a cause and a noise to the cause and the effect as they are recorded.
STRESS_MODELS: dict[str, Callable[[Draws, Column, Column], Observed]] = {
    "NN": _mixed,
    "NN-add": _additive,
    "Poly": _polynomial,
    "NN-err": _mismeasured,
    "NN-conf": _confounded,
}
