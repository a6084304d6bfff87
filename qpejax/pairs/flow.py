"""QPE-f, the paper's flow method."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_callable, as_key, as_pair, as_setting
from qpejax.core.results import Direction
from qpejax.core.standardize import standardize
from qpejax.core.status import first_failure
from qpejax.flows import IntegralNetwork, cosine_adam, fit_flow
from qpejax.pairs.verdict import compare_residuals
from qpejax.span import neural_test, polynomial_basis, quantile_test, spline_test


class Trial(NamedTuple):
    """One fit, and the tests that it is put to, each with the weight of its logarithm."""

    fit: Callable[..., Any]
    tests: tuple[tuple[float, Callable[..., Array]], ...]


# A stiff flow sees a small but steady change of shape, which noise would hide in a supple one.
STIFF = Trial(partial(fit_flow, shape_decay=1.0), ((1 / 3, quantile_test),))
# A supple flow sees sharp, local changes. Its residuals are squares, so they weigh half as much.
SUPPLE = Trial(
    partial(fit_flow, shape_decay=0.01, weight_decay=1e-4),
    ((1 / 6, partial(spline_test, basis=polynomial_basis(0))), (1 / 6, spline_test)),
)
_PUBLISHED = Trial(
    partial(
        fit_flow,
        transform=IntegralNetwork(),
        steps=1000,
        batch_size=20_000,
        learning_rate=0.01,
        weight_decay=1e-3,
        shape_decay=0.0,
        optimizer=cosine_adam,
    ),
    ((1.0, neural_test),),
)
_PRESETS = {"default": (STIFF, SUPPLE), "published": (_PUBLISHED,)}


def qpe_f(
    key: Array,
    x: Float[ArrayLike, " n"],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    preset: str = "default",
    transform: Any = None,
    learning_rate: ArrayLike | None = None,
    fit: Callable[..., Any] | None = None,
    test: Callable[..., Array] | None = None,
) -> Direction:
    """Decide between x → y and y → x from the QPE of monotone flows, ψ = −∇ₓu / ∂ᵧu.

    Each way round, flows are fitted and their QPE is put to basis tests. `forward` and `backward`
    are geometric means of those residuals, and score = log(backward / forward).

    Args:
        key: The same key gives the same result.
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        preset: "default" fits a stiff and a supple `Smooth` flow, and tests them in closed form
            against span(1) and span(1, y). "published" is the recipe of Chen, Sun and Du (2026):
            one `IntegralNetwork`, 1,000 steps, and `neural_test`. It takes minutes.
        transform: Replaces the preset's transform. See `qpejax.flows`.
        learning_rate: Replaces the rate at which the preset's flows are trained.
        fit: Replaces the preset's flows with `fit(key, x, y, mask=)`, such as `fit_velocity`.
        test: Replaces the preset's tests with one from `qpejax.span`, or your own.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> bool(qpe_f(jax.random.key(1), x, x**2 + noise).score > 0)
        True
    """
    if preset not in _PRESETS:
        raise ValueError(f"`preset` must be one of {tuple(_PRESETS)}, not {preset!r}")
    trials = _PRESETS[preset]
    if fit is not None:
        trials = (Trial(as_callable("fit", fit), sum((trial.tests for trial in trials), ())),)
    if test is not None:
        only = ((1 / len(trials), as_callable("test", test)),)
        trials = tuple(Trial(trial.fit, only) for trial in trials)
    rate = None if learning_rate is None else as_setting("learning_rate", learning_rate)
    given = {"transform": transform, "learning_rate": rate}
    options = {name: value for name, value in given.items() if value is not None}
    trials = tuple(Trial(partial(trial.fit, **options), trial.tests) for trial in trials)
    return _qpe_f(as_key(key), *as_pair(x, y, mask), trials)


def run_trial(key: Array, trial: Trial, x: Array, y: Array, mask: Array) -> tuple[Any, Array]:
    """The fitted model of y given x, and the weighted sum of its tests' log residuals."""
    fit_key, test_key = jax.random.split(key)
    model = trial.fit(fit_key, x, y, mask=mask)
    floor = jnp.finfo(y.dtype).tiny
    logs = [
        weight * jnp.log(jnp.maximum(test(model, x, y, key=test_key, mask=mask), floor))
        for weight, test in trial.tests
    ]
    return model, jnp.stack(logs).sum()


@compiled
def _qpe_f(key: Array, x: Array, y: Array, mask: Array, trials: tuple[Trial, ...]) -> Direction:
    pair, _, _, status = standardize(jnp.stack([x, y], axis=1), mask)

    def one_way(columns: Float[Array, "2 n"]) -> tuple[Array, Array]:
        keys = jax.random.split(key, len(trials))
        runs = [run_trial(k, t, columns[0], columns[1], mask) for k, t in zip(keys, trials, strict=True)]
        statuses = (getattr(model, "status", jnp.int32(0)) for model, _ in runs)
        return jnp.exp(sum(log for _, log in runs)), first_failure(*statuses)

    # Both ways share the key and the compiled code, so a swap negates the score exactly.
    residuals, statuses = jax.lax.map(one_way, jnp.stack([pair.T, pair.T[::-1]]))
    return compare_residuals(residuals, first_failure(status, *statuses))
