"""The density of noise of any shape."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import einsum, matmul
from qpejax.core.masked import row_count

_COARSE, _FINE = 10, 10  # The grid has this many blocks of this many cells.
_CELLS = _COARSE * _FINE
_REACH = 4.0  # It ends at sinh(4) = 27 mean absolute deviations.
_STEP = 2 * _REACH / _CELLS
_BANDWIDTH = 0.45  # Times n^(−1/5). Below Silverman's rule, since noise can have sharp edges.
_LEAST_SCALE = 1e-6  # An exact fit must not have an infinite density.


class Density(NamedTuple):
    log: Float[Array, "t n"]
    beyond_normal: Float[Array, " t"]  # The nats by which it beats a normal density.


def density(noise: Float[Array, "t n"], mask: Bool[Array, " n"]) -> Density:
    """log p of each value, for t samples: as a normal or by a kernel, whichever fits it better.

    The kernel estimate leaves each value out, so it pays for its freedom, and Gaussian noise gets
    its exact likelihood. Rows that do not count get zero.
    """
    rows = row_count(mask, noise)
    weights = jnp.where(mask, 1 / rows, 0)
    centred = jnp.where(mask[None], noise - matmul(noise, weights)[:, None], 0)
    variance = matmul(centred**2, weights)[:, None] + _LEAST_SCALE**2
    normal = -(centred**2 / variance + jnp.log(2 * np.pi * variance)) / 2
    kernel = _kernel_log_density(centred, weights, rows)
    lead = rows * matmul(kernel - normal, weights)
    better = jnp.where(lead[:, None] > 0, kernel, normal)
    return Density(jnp.where(mask[None], better, 0), jnp.maximum(lead, 0))


def _kernel_log_density(centred: Array, weights: Array, rows: Array) -> Float[Array, "t n"]:
    scale = matmul(jnp.abs(centred), weights)[:, None] + _LEAST_SCALE
    # asinh widens the kernel in the tails, and brings outliers onto the grid.
    size = jnp.abs(centred) / scale
    slope = jnp.sqrt(1 + size**2)
    place = (jnp.sign(centred) * jnp.log(size + slope) + _REACH) / _STEP
    place = jnp.clip(place, 0, np.nextafter(np.float32(_CELLS), 0).item())

    # Binning is a product of two small indicators. A scatter would be slow and not reproducible.
    block = jnp.floor(place / _FINE)
    within = place - _FINE * block
    blocks, nodes = (np.arange(k, dtype=centred.dtype)[None, :, None] for k in (_COARSE, _FINE + 1))
    coarse = jnp.where(block[:, None] == blocks, weights[None, None], 0)
    fine = jnp.maximum(1 - jnp.abs(within[:, None] - nodes), 0)
    mass = einsum("tcn,tfn->tcf", coarse, fine).reshape(len(centred), -1)

    width = _BANDWIDTH * rows**-0.2
    peak = 1 / (width * (2 * np.pi) ** 0.5)
    gaps = _STEP * np.subtract.outer(
        np.add.outer(_FINE * blocks, nodes).ravel(), np.arange(_CELLS + 1)
    )
    on_grid = peak * matmul(mass, jnp.exp(jnp.asarray(gaps**2, mass.dtype) * (-0.5 / width**2)))
    left, share = place.astype(jnp.int32), place - jnp.floor(place)
    below, above = (jnp.take_along_axis(on_grid, at, 1, mode="clip") for at in (left, left + 1))
    own = peak * (1 - 2 * share * (1 - share) * (1 - jnp.exp(-0.5 * (_STEP / width) ** 2)))
    others = jnp.maximum(below + share * (above - below) - own / rows, 0)
    # One row's worth of mass is spread over the grid, so that a lone value has a density.
    return jnp.log((others + 1 / (2 * _REACH * rows)) / (slope * scale))
