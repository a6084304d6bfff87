"""Estimate a program's memory without compiling it."""

from typing import Any

from jax.extend.core import ClosedJaxpr, Jaxpr, Var

_HEADROOM = 2  # The compiler adds copies of its own, to change an array's layout.


def device_bytes(jaxpr: Jaxpr) -> int:
    """What one device is likely to need, for a program that is one `shard_map`."""
    bodies = (body for equation in jaxpr.eqns for body in inner_programs(equation))
    return _HEADROOM * max(map(peak_bytes, bodies), default=0)


def peak_bytes(jaxpr: Jaxpr) -> int:
    """The most that the arrays alive at one time take."""
    alive = {each for each in jaxpr.outvars if isinstance(each, Var)}
    arguments = {*jaxpr.invars, *jaxpr.constvars}  # The caller holds these throughout.
    held = peak = _bytes(alive | arguments)
    for equation in reversed(jaxpr.eqns):
        inputs = {each for each in equation.invars if isinstance(each, Var)} - arguments - alive
        outputs = alive.intersection(equation.outvars)
        if not outputs:  # The compiler drops what nothing uses.
            continue
        inner = max(map(peak_bytes, inner_programs(equation)), default=0)
        held += _bytes(inputs)
        peak = max(peak, held + inner)
        held -= _bytes(outputs)
        alive |= inputs
        alive -= outputs
    return peak


def _bytes(variables: set[Any]) -> int:
    arrays = (each.aval for each in variables if hasattr(each.aval, "dtype"))
    return sum(array.size * array.dtype.itemsize for array in arrays)


def inner_programs(equation: Any) -> list[Jaxpr]:
    """The bodies of loops, branches and calls."""
    found: list[Any] = []
    for value in equation.params.values():
        for each in value if isinstance(value, tuple) else [value]:
            if isinstance(each, ClosedJaxpr | Jaxpr):
                found.append(getattr(each, "jaxpr", each))
    return found
