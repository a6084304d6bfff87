"""Grow a regression term by term, as the forward pass of MARS does (Friedman 1991).

A candidate is a chosen term times a feature. Its covariance with the residual and its squared
distance from the chosen terms are kept up to date, at one matrix product for each new term.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.absorb import Groupings, absorb
from qpejax.conditionals.hinges import DEGREE
from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.status import MIN_ROWS

_SHORTLIST = 16  # Candidates that are fitted exactly in each round.
_PATIENCE = 3  # Rounds that may find nothing, since outliers can fill a shortlist.
_LEAST_NEW = 1e-3  # Of a candidate's sum of squares. A smaller remainder is mostly rounding.
_LEAST_LEFT = 1e-5  # Of a target's. The rest of an exact fit is rounding too.


class Candidates(NamedTuple):
    values: Float[Array, "f n"]  # Of the features. The first is the constant.
    weights: Float[Array, " n"]  # They sum to 1.
    effects: Groupings


class Selected(NamedTuple):
    terms: Int[Array, "s degree"]  # The constant fills the slots that are not needed.
    residuals: Float[Array, "t n"]


class _Growth(NamedTuple):
    """Vectors of rows are scaled by the root of the weights, apart from `values`."""

    terms: Int[Array, "s degree"]
    values: Float[Array, "s n"]
    orthonormal: Float[Array, "s n"]
    residuals: Float[Array, "t n"]
    covariances: Float[Array, "t s f"]
    spare: Float[Array, "s f"]  # The sum of squares that the chosen terms leave. 0 once ruled out.
    floor: Float[Array, "s f"]
    filled: Int[Array, ""]
    failures: Int[Array, ""]


def select_terms(
    candidates: Candidates,
    targets: Float[Array, "t n"],
    allowed: Bool[Array, " f"],
    forced: Bool[Array, " f"],
    slots: int,
) -> Selected:
    """The `forced` features, and then each term that gains log n nats for one of the targets.

    The gain must also hold by a sandwich standard error, so that no term chases an outlier.
    """
    weights, root = candidates.weights, jnp.sqrt(candidates.weights)
    residuals = absorb(targets, weights, candidates.effects) * root[None]
    least = _LEAST_LEFT * (residuals**2).sum(1) + 1e-12
    by_row = jnp.zeros((slots, len(root)), root.dtype)
    by_feature = jnp.zeros((slots, len(allowed)), root.dtype)
    empty = _Growth(
        terms=jnp.zeros((slots, DEGREE), jnp.int32),
        values=by_row,
        orthonormal=by_row,
        residuals=residuals,
        covariances=jnp.zeros((len(targets), *by_feature.shape), root.dtype),
        spare=by_feature,
        floor=by_feature,
        filled=jnp.int32(0),
        failures=jnp.int32(0),
    )

    def grow(state: _Growth) -> _Growth:
        state, term, values, unit, found = _best_term(state, candidates, forced, least)
        # The constant starts it off.
        first = state.filled == 0
        term, values = jnp.where(first, 0, term), jnp.where(first, 1, values)
        return loops.switch(
            found | first,
            (_count_failure, _add_term),
            *(state, candidates, allowed, term, values, jnp.where(first, root, unit)),
        )

    grown = loops.while_loop(lambda s: (s.filled < slots) & (s.failures < _PATIENCE), grow, empty)
    return Selected(grown.terms, grown.residuals / jnp.where(root > 0, root, jnp.inf)[None])


def _best_term(
    state: _Growth, candidates: Candidates, forced: Array, least: Float[Array, " t"]
) -> tuple[_Growth, Array, Array, Array, Array]:
    """Also its values, its unit vector and whether it passes. Those that fail are ruled out."""
    weights, squares = candidates.weights, jnp.maximum((state.residuals**2).sum(1), least)
    live = state.spare > state.floor
    screened = (state.covariances**2 / squares[:, None, None]).max(0)
    screened /= jnp.where(live, state.spare, 1)
    screened = screened.at[0].set(jnp.where(forced, jnp.inf, screened[0]))
    best, places = jax.lax.top_k(jnp.where(live, screened, -1).ravel(), _SHORTLIST)
    parent, feature = jnp.divmod(places, len(forced))

    values = state.values[parent] * candidates.values[feature]
    new = absorb(values, weights, candidates.effects) * jnp.sqrt(weights)[None]
    for _ in range(2):  # Gram–Schmidt needs a second pass in float32.
        new -= matmul(matmul(new, state.orthonormal.T), state.orthonormal)
    length = (new**2).sum(1)
    usable = (best >= 0) & (length > state.floor[parent, feature])
    unit = new * jnp.where(usable, jax.lax.rsqrt(length), 0)[:, None]

    slopes, rows = matmul(state.residuals, unit.T), 1 / (weights**2).sum()
    gains = -rows / 2 * jnp.log(jnp.maximum(1 - slopes**2 / squares[:, None], _LEAST_LEFT))
    left_out = state.residuals[:, None] - slopes[:, :, None] * unit[None]
    sandwich = ((left_out * (unit / jnp.maximum(1 - unit**2, 0.01))[None]) ** 2).sum(2)
    clear = jnp.minimum(gains, slopes**2 / (2 * sandwich + 1e-20)).max(0) > jnp.log(rows)
    common = ((values != 0) & (weights > 0)[None]).sum(1) >= MIN_ROWS
    passes = usable & (jnp.isinf(best) | (clear & common))

    chosen = jnp.where(passes, jnp.where(jnp.isinf(best), jnp.inf, gains.max(0)), -1).argmax()
    # While some pass, the others may yet do so against a smaller residual.
    ruled_out = ~usable | ~passes.any()
    spare = state.spare.at[parent, feature].multiply(jnp.where(ruled_out, 0, 1).astype(rows.dtype))
    term = jnp.append(feature[chosen], state.terms[parent[chosen], :-1])
    return state._replace(spare=spare), term, values[chosen], unit[chosen], passes.any()


def _count_failure(state: _Growth, *_: object) -> _Growth:
    return state._replace(failures=state.failures + 1)


def _add_term(
    state: _Growth, candidates: Candidates, allowed: Array, term: Array, values: Array, unit: Array
) -> _Growth:
    at, slots, root = state.filled, len(state.terms), jnp.sqrt(candidates.weights)
    slopes = matmul(state.residuals, unit)
    residuals = state.residuals - slopes[:, None] * unit[None]
    orthonormal = state.orthonormal.at[at].set(unit)
    of_new = jnp.concatenate([orthonormal, residuals]) * (root * values)[None]
    sums = matmul(
        candidates.values, jnp.concatenate([state.values * (root * unit)[None], of_new]).T
    )
    along_unit, along_chosen, covariances = jnp.split(sums.T, [slots, 2 * slots])
    whole = (candidates.values**2 * ((root * values) ** 2)[None]).sum(1)
    spare = jnp.where(allowed & (term[-1] == 0), whole - (along_chosen**2).sum(0), 0)
    older = state.covariances - slopes[:, None, None] * along_unit[None]
    return state._replace(
        terms=state.terms.at[at].set(term),
        values=state.values.at[at].set(values),
        orthonormal=orthonormal,
        residuals=residuals,
        covariances=older.at[:, at].set(covariances),
        spare=(state.spare - along_unit**2).at[at].set(spare),
        floor=state.floor.at[at].set(_LEAST_NEW * whole + 1e-12),
        filled=at + 1,
    )
