"""Weighted fixed effects for any number of levels, by the within transformation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from qpejax.core import loops
from qpejax.core.linalg import matmul

_SWEEPS = 25  # Of alternating projections. One factor needs one sweep.


class FixedEffects(NamedTuple):
    codes: Int[Array, "f n"]  # Each below n.
    used: Int[Array, ""]  # Only so many factors are in use.

    def within(self, values: Float[Array, "t n"], weights: Float[Array, " n"]) -> Array:
        """The residuals of a weighted regression on a constant and the levels of each factor."""

        def centre(turn: Array, left: Array) -> Array:
            codes = self.codes[turn % self.used]
            sums = jax.ops.segment_sum((left * weights[None]).T, codes, len(codes))
            return left - (sums[codes] / _level_totals(codes, weights)[:, None]).T

        centred = values - (matmul(values, weights) / weights.sum())[:, None]
        turns = jnp.where(self.used > 1, _SWEEPS * self.used, self.used)
        return loops.fori_loop(jnp.int32(0), turns, centre, centred)

    def leverage(self, weights: Float[Array, " n"], first: Array) -> Float[Array, " n"]:
        """Each row's share in the intercepts of its own levels, from factor `first` on."""

        def add(factor: Array, total: Array) -> Array:
            return total + weights / _level_totals(self.codes[factor], weights)

        return loops.fori_loop(first, self.used, add, jnp.zeros_like(weights))

    def none(self) -> "FixedEffects":
        return self._replace(used=jnp.zeros_like(self.used))


def _level_totals(codes: Array, weights: Array) -> Float[Array, " n"]:
    totals = jax.ops.segment_sum(weights, codes, len(codes))[codes]
    return jnp.where(totals > 0, totals, 1)


def as_codes(labels: Array) -> Int[Array, " n"]:
    """A number below n for each label. NaN is a label too."""
    return jnp.searchsorted(jnp.sort(labels), labels).astype(jnp.int32)
