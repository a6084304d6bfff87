"""Check the simulators' options."""

import math
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.core.inputs import as_setting


def require_family(family: str, known: Collection[str]) -> None:
    if not isinstance(family, str) or family not in known:
        raise ValueError(f"`family` must be one of {', '.join(known)}, not {family!r}")


def as_magnitude(name: str, value: Any) -> Float[Array, ""]:
    """A traced scalar that is finite and not negative. Under a trace, any other becomes NaN."""
    setting = as_setting(name, value)
    if not isinstance(setting, jax.core.Tracer) and not 0 <= float(setting) < math.inf:
        raise ValueError(f"`{name}` must be finite and not negative, not {value}")
    setting = jnp.asarray(setting, float)
    return jnp.where((setting >= 0) & jnp.isfinite(setting), setting, jnp.nan)
