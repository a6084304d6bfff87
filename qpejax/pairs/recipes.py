"""The presets of QPE-f. Each chooses the parts of one path: fit flows, and test their QPE."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core.compile import compiled
from qpejax.core.results import Direction
from qpejax.core.samples import as_sample
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.vectorizing import looped_on_cpu, map_batch
from qpejax.flows.cosine import TESTED_STAGES, Cosine
from qpejax.flows.fitting import fit_flow, flows_by_stage
from qpejax.flows.networks import IntegralNetwork
from qpejax.flows.training import cosine_adam
from qpejax.pairs.cleaning import both_directions, clean
from qpejax.pairs.screening import screen_pair
from qpejax.pairs.verdict import compare_residuals
from qpejax.span import neural_test, polynomial_basis, quantile_test, spline_test
from qpejax.span.bases import Basis

_MOST_CLEANED_ROWS = 8192  # Bounds the Jacobian's memory, at about 100 rows a parameter.
_ROUNDING = 100  # A residual of so many machine epsilons says that the fit is exact.

Pair = Float[Array, "2 n"]
Rows = Bool[Array, " n"]


class Variant(NamedTuple):
    settings: dict[str, float]  # Passed to the fit.
    shares: dict[str, float]  # Of each test's log residual in the score.


class Recipe(NamedTuple):
    """Variants differ only in numbers, so that they share one compiled program."""

    prepare: Callable[[Pair, Rows], tuple[Float[Array, "2 2 m"], Bool[Array, "2 m"]]]
    fit: Callable[..., Any]  # Gives a model, or a list of those that a fit passes through.
    tests: Mapping[str, Callable[..., Array]]
    variants: tuple[Variant, ...]

    def with_fit(self, fit: Callable[..., Any]) -> "Recipe":
        """One fit in place of all variants, which takes over their shares."""
        shares = {name: sum(each.shares[name] for each in self.variants) for name in self.tests}
        keyed = fit if _takes_key(fit) else partial(_without_key, fit)
        return self._replace(fit=keyed, variants=(Variant({}, shares),))

    def with_test(self, test: Callable[..., Array]) -> "Recipe":
        """One test in place of all, with an equal share for each variant."""
        shares = {"given": 1 / len(self.variants)}
        variants = tuple(each._replace(shares=shares) for each in self.variants)
        return self._replace(tests={"given": test}, variants=variants)

    def with_basis(self, basis: Basis) -> "Recipe":
        tests = {name: partial(test, basis=basis) for name, test in self.tests.items()}
        return self._replace(tests=tests)

    def with_options(self, **options: Any) -> "Recipe":
        return self._replace(fit=partial(self.fit, **options))


def _takes_key(fit: Callable[..., Any]) -> bool:
    try:
        inspect.signature(fit).bind_partial("key", "x", "y", mask=None)
    except TypeError:
        return False
    return True


def _without_key(fit: Callable[..., Any], key: Array, x: Array, y: Array, **options: Any) -> Any:
    return fit(x, y, **options)


def _as_recorded(pair: Pair, mask: Rows) -> tuple[Array, Array]:
    return jnp.stack([pair, pair[::-1]]), jnp.stack([mask, mask])


def _cleaned(pair: Pair, mask: Rows) -> tuple[Array, Array]:
    ways, counts = both_directions(pair, mask, _MOST_CLEANED_ROWS)
    cause, effect, rows = map_batch(partial(clean, mask=counts), ways)
    return jnp.stack([cause.values, effect.values], axis=1), rows


def _last_stages(key: Array, x: Array, y: Array, *, mask: Array, transform: Any) -> list[Any]:
    return flows_by_stage(key, as_sample(x, y, mask), transform)[-TESTED_STAGES:]


NEWTON = Recipe(
    _cleaned,
    partial(_last_stages, transform=Cosine()),
    # Shapes differ most in the tails, so the grid has more levels than causes.
    {"quantile": partial(quantile_test, causes=20, levels=31)},
    (Variant({}, {"quantile": 1.0}),),
)

# A flow with a strong penalty on its shape (stiff) detects a small, steady change of shape that
# noise would hide. One with no penalty (supple) detects sharp, local changes. The spline test's
# residual is a square, so its shares count double. The numbers were set by trial.
_STIFF = Variant(
    {"shape_decay": 1.0, "weight_decay": 2e-4}, {"quantile": 1 / 3, "additive": 0.0, "spline": 0.0}
)
_SUPPLE = Variant(
    {"shape_decay": 0.0, "weight_decay": 1e-3},
    {"quantile": 1 / 6, "additive": 1 / 6, "spline": 1 / 12},
)
TRAINED = Recipe(
    _as_recorded,
    fit_flow,
    {
        "quantile": quantile_test,
        "additive": partial(spline_test, basis=polynomial_basis(0)),
        "spline": spline_test,
    },
    (_STIFF, _SUPPLE),
)

PUBLISHED = Recipe(
    _as_recorded,
    partial(
        fit_flow,
        transform=IntegralNetwork(),
        steps=1000,
        batch_size=20_000,
        learning_rate=0.01,
        weight_decay=1e-3,
        shape_decay=0.0,
        optimizer=cosine_adam,
        detrend=False,
    ),
    # A network never fits exactly, so it takes the other test to show that a flow cannot leave
    # the span.
    {"neural": neural_test, "quantile": quantile_test},
    (Variant({}, {"neural": 1.0, "quantile": 0.0}),),
)


@compiled
@looped_on_cpu
def follow_recipe(key: Array, x: Array, y: Array, mask: Array, recipe: Recipe) -> Direction:
    pair, status = screen_pair(x, y, mask)
    variants = jax.tree.map(lambda *numbers: jnp.array(numbers, x.dtype), *recipe.variants)
    keys = jax.random.split(key, len(recipe.variants))
    ways, masks = recipe.prepare(pair.values, pair.kept.all(0))

    def fit_and_test(job: tuple[Array, Array]) -> tuple[Array, Array]:
        way, variant = job
        (cause, effect), rows = ways[way], masks[way]
        fit_key, test_key = jax.random.split(keys[variant])
        settings = {name: values[variant] for name, values in variants.settings.items()}
        fitted = recipe.fit(fit_key, cause, effect, mask=rows, **settings)
        models = fitted if isinstance(fitted, list) else [fitted]
        tests = recipe.tests.values()
        found = [log_residual(test, models, cause, effect, test_key, rows) for test in tests]
        return jnp.stack(found), getattr(models[-1], "status", jnp.int32(Status.OK))

    # Both ways share the keys and the compiled code, so a swap negates the score exactly.
    logs, statuses = map_batch(fit_and_test, np.divmod(np.arange(2 * len(keys)), len(keys)))
    logs = logs.reshape(2, len(keys), -1)
    shares = jnp.stack([variants.shares[name] for name in recipe.tests], axis=1)
    exact = logs < jnp.log(_ROUNDING * jnp.finfo(x.dtype).eps)
    within = flag(exact.all((0, 1)).any(), Status.CANNOT_LEAVE_SPAN)
    status = first_failure(status, *statuses, within)
    totals = jnp.where(shares[None] > 0, shares[None] * logs, 0).sum((1, 2))
    return compare_residuals(jnp.exp(totals), status, pair.tied.any())


def log_residual(
    test: Callable[..., Array], models: list[Any], x: Array, y: Array, key: Any, mask: Array
) -> Float[Array, ""]:
    """The mean of the models' log residuals. Each counts twice as much as the one before."""

    def of_model(model: Any) -> Array:
        residual = test(model, x, y, key=key, mask=mask)
        return jnp.log(jnp.maximum(residual, jnp.finfo(y.dtype).tiny))

    if len(models) == 1:  # It may be a plain function, which cannot be stacked.
        return of_model(models[0])
    logs = map_batch(of_model, jax.tree.map(lambda *leaves: jnp.stack(leaves), *models))
    return jnp.average(logs, weights=2 ** jnp.arange(len(models), dtype=logs.dtype))
