"""Read the TPU compiler's estimates of cycles from a compiled program's text.

They come from its cost model, and are no measurement. `Cost` also says what that model misses.
"""

import collections
import re
from typing import NamedTuple

# These only tell the compiler something, and cost nothing when the program runs.
HINTS = {"AllocateBuffer", "AssumeGatherIndicesInBound", "ConcatBitcast"}


class Cost(NamedTuple):
    cycles: int
    steps_in_turn: int  # The trip counts of the deepest nest of loops, multiplied.
    operations: int  # How many operations with an estimate run, one after another.
    # How often each thing runs that has no estimate. A loop that ends by the data counts at its
    # cap, or once if the cap is hidden, as it is under `vmap`.
    uncounted: collections.Counter


def computations(text):
    """The instructions of each computation by name, and the name of the first to run."""
    found, entry, current = {}, None, []
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?%?([\w.-]+) .*\{$", line):
            current = found[header[2]] = []
            entry = header[2] if header[1] else entry
        elif " = " in line:
            current.append(line)
    return found, entry


def named(attribute, instruction):
    return re.search(rf"{attribute}=%?([\w.-]+)", instruction)[1]


def trip_count(condition):
    """The bound on a loop's counter, and whether the data may end it sooner."""
    bounds = re.findall(r"[su]32\[\]\S* constant\((\d+)\)", "\n".join(condition))
    counts_only = sum(" compare(" in line for line in condition) == 1 and len(condition) <= 5
    return max(map(int, bounds), default=1), not (bounds and counts_only)


def cost(text):
    bodies, entry = computations(text)
    return _cost(bodies, entry)


def _cost(bodies, name):
    cycles, steps, operations, uncounted = 0, 1, 0, collections.Counter()
    for line in bodies[name]:
        trips, inner = 1, None
        if estimate := re.search(r'"estimated_cycles":"?(\d+)', line):
            cycles, operations = cycles + int(estimate[1]), operations + 1
        elif " while(" in line:
            trips, by_data = trip_count(bodies[named("condition", line)])
            inner = _cost(bodies, named("body", line))
            if by_data:
                uncounted["loop that ends by the data"] += 1
        elif " call(" in line:
            inner = _cost(bodies, named("to_apply", line))
        elif kind := re.search(r" (conditional|reduce-window|sort)\(", line):
            uncounted[kind[1]] += 1
        elif " fusion(" in line:
            uncounted["gather or scatter"] += 1
        elif target := re.search(r'custom_call_target="(\w+)"', line):
            uncounted.update({target[1]} - HINTS)
        if inner:
            cycles, operations = (
                cycles + trips * inner.cycles,
                operations + trips * inner.operations,
            )
            steps = max(steps, trips * inner.steps_in_turn)
            uncounted.update({what: trips * count for what, count in inner.uncounted.items()})
    return Cost(cycles, steps, operations, uncounted)
