"""The values that a column takes, and the latent axis on which its flow works.

A value that many rows share is an atom, and owns a stretch of that axis. So one flow serves
continuous columns, spikes, counts and levels, and its samples are values that can occur.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.status import MAX_LEVELS
from qpejax.numerics.masked import masked_variance, row_count

# The share of rows that makes a value a spike. Floors and ceilings are common, so need less.
_INNER_SPIKE, _END_SPIKE, _FEWEST_IN_SPIKE = 1 / 8, 1 / 100, 3
_STRETCH = 2.5  # Of the latent axis for each unit of probability, as at a normal's mode.
_WIDEST_SCALE = 2.0  # In ranges between the outer deciles. Beyond it, wild values set the scale.
_FINEST_STEP = 0.01  # In scales. A finer lattice is as good as continuous.
_OFF_LATTICE = 0.05  # In steps: what rounding may leave.


class Margin(NamedTuple):
    """One column's values. Spare slots hold an atom at infinity, with no width."""

    centre: Float[Array, "..."]
    scale: Float[Array, "..."]
    atoms: Float[Array, "... levels"]  # Ascending.
    shares: Float[Array, "... levels"]
    widths: Float[Array, "... levels"]
    discrete: Bool[Array, "..."]  # Whether every value is an atom.
    step: Float[Array, "..."]  # Of the lattice that the other values lie on, or 0.
    floor: Float[Array, "..."]  # The least value if that is an atom, else −∞.
    ceiling: Float[Array, "..."]


def describe(values: Float[Array, " n"], counts: Bool[Array, " n"], categorical: Array) -> Margin:
    """Tell a column's kind from the cells that count."""
    rows, slots = row_count(counts, values), jnp.arange(len(values))
    ascending = jnp.sort(jnp.where(counts, values, jnp.inf))
    places = jnp.array([0, 0.1, 0.5, 0.9, 1], values.dtype) * (rows - 1)
    least, low, median, high, greatest = ascending[places.astype(int)]
    span = greatest - least  # Keeps the squares within range, whatever the units.
    deviation = span * jnp.sqrt(masked_variance((values - median) / span, counts))
    scale = jnp.where(high > low, jnp.fmin(deviation, _WIDEST_SCALE * (high - low)), deviation)
    scale = jnp.where(scale > 0, scale, 1)

    gaps = jnp.diff(ascending, prepend=-jnp.inf)
    is_new = (gaps > 0) & jnp.isfinite(ascending)
    plausible = jnp.clip(counts.sum() // 2, 2, MAX_LEVELS)  # A short sample has few values too.
    discrete = is_new.sum() <= jnp.where(categorical, MAX_LEVELS, plausible)
    share = jnp.where((ascending == least) | (ascending == greatest), _END_SPIKE, _INNER_SPIKE)
    run = jnp.maximum(share * rows, _FEWEST_IN_SPIKE).astype(int)
    is_spike = ascending.at[slots + run - 1].get(mode="fill", fill_value=jnp.inf) == ascending
    is_atom = is_new & (discrete | is_spike)
    chosen = is_atom[None] & (is_atom.cumsum()[None] == 1 + jnp.arange(MAX_LEVELS)[:, None])
    atoms = jnp.where(chosen, ascending[None], jnp.inf).min(1)
    shares = ((values[None] == atoms[:, None]) & counts[None]).sum(1).astype(rows.dtype) / rows

    # Levels lie at their normal scores, so that a flow which does nothing matches their shares.
    cuts = ndtri(jnp.clip(jnp.append(0, shares.cumsum()), 0.25 / rows, 1 - 0.25 / rows))
    return Margin(
        centre=median,
        scale=scale,
        atoms=atoms,
        shares=shares,
        widths=jnp.where(discrete, jnp.diff(cuts), _STRETCH * shares),
        discrete=discrete,
        step=jnp.where(discrete, 0, _lattice_step(gaps, is_new & (slots > 0), scale)),
        floor=jnp.where(atoms[0] == least, least, -jnp.inf),
        ceiling=jnp.where((atoms == greatest).any(), greatest, jnp.inf),
    )


def _lattice_step(gaps: Array, counts: Array, scale: Array) -> Float[Array, ""]:
    step = jnp.where(counts, gaps, jnp.inf).min()
    multiples = jnp.where(counts, gaps / step, 0)
    on_lattice = jnp.abs(multiples - jnp.round(multiples)).max() < _OFF_LATTICE
    return jnp.where(on_lattice & (step > _FINEST_STEP * scale), step, 0)


def _start(margin: Margin, values: Float[Array, " n"]) -> Float[Array, " n"]:
    """Where each value's stretch of the latent axis begins."""
    passed = jnp.where(values[None] > margin.atoms[:, None], margin.widths[:, None], 0).sum(0)
    standard = jnp.where(margin.discrete, 0, (values - margin.centre) / margin.scale)
    return standard + passed - margin.widths.sum() / 2


def to_latent(margin: Margin, values: Float[Array, " n"]) -> tuple[Array, Array]:
    """The two ends of each value's stretch. They coincide for a continuous value."""
    own = jnp.where(values[None] == margin.atoms[:, None], margin.widths[:, None], 0).sum(0)
    start, half_step = _start(margin, values), margin.step / margin.scale / 2
    return start - half_step, start + own + half_step


def from_latent(margin: Margin, latent: Float[Array, " n"]) -> Float[Array, " n"]:
    """The values whose stretches hold these points."""
    starts = jnp.where(jnp.isfinite(margin.atoms), _start(margin, margin.atoms), jnp.inf)
    beyond = latent[None] - starts[:, None]
    passed = jnp.clip(beyond, 0, margin.widths[:, None]).sum(0)
    distance = (latent - passed + margin.widths.sum() / 2) * margin.scale
    steps = jnp.round(distance / jnp.where(margin.step > 0, margin.step, 1))
    # A lattice of many steps follows its causes as the unrounded value does.
    rounded = with_gradient_of(distance, steps * margin.step)
    value = margin.centre + jnp.where(margin.step > 0, rounded, distance)
    on_atom = margin.discrete | ((beyond >= 0) & (beyond < margin.widths[:, None])).any(0)
    atom = margin.atoms[jnp.maximum((beyond >= 0).sum(0) - 1, 0)]
    return jnp.where(on_atom, atom, jnp.clip(value, margin.floor, margin.ceiling))


def level_of(margin: Margin, values: Float[Array, " n"]) -> Int[Array, " n"]:
    """Which atom each value of a discrete column is."""
    return (values[None] > margin.atoms[:, None]).sum(0)


def with_gradient_of(smooth: Array, value: Array) -> Array:
    """Exactly `value`, but differentiated as `smooth`."""
    return jax.lax.stop_gradient(value) + (smooth - jax.lax.stop_gradient(smooth))
