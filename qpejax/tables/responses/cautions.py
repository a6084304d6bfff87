"""The notes that say when not to trust an answer."""

import networkx as nx
import numpy as np

from qpejax.tables.notes import listed
from qpejax.tables.preprocessing.draft import Format
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.responses.orientations import plan_for
from qpejax.tables.responses.result import as_text
from qpejax.tables.responses.support import unsupported_share
from qpejax.tables.responses.values import Values
from qpejax.tables.statistics import present

_MOST_UNSUPPORTED = 1 / 3  # The share of rows for which the answer may rest on the model alone.


def about_outcome(prepared: Preprocessed, outcome: str) -> list[str]:
    labels = prepared.labels.get(outcome, ())
    if len(labels) > 2:
        return [f"{outcome!r} is counted in levels from 0, in the order {listed(labels, 16)}"]
    if prepared.formats[prepared.names.index(outcome)] is Format.DATE:
        return [f"{outcome!r} is counted in days since 1970"]
    return []


def about_orientations(changes: dict[str, float]) -> list[str]:
    if not changes:
        return []
    low, high = (as_text(end(changes.values()), 3) for end in (min, max))
    span = low if low == high else f"between {low} and {high}"
    return [
        "the answer depends on undecided edges, and under another orientation the change is "
        f"{span}; pass a graph that settles them"
    ]


def about_values(
    prepared: Preprocessed, graph: nx.DiGraph, cause: str, outcome: str, values: Values
) -> list[str]:
    seen, notes = present(prepared.data[:, prepared.names.index(cause)]), []
    outside = (values.numbers < seen.min()) | (values.numbers > seen.max())
    if outside.any():
        notes.append(
            f"{_named(cause, values, outside)} lies outside the data, "
            "so the answer there is an extrapolation"
        )
    for family in plan_for(graph, cause, outcome):
        others = [name for name in family.parents if name != cause]
        # The cause's descendants move with it, so they need no overlap.
        others = sorted(set(others) - nx.descendants(graph, cause))
        shares = np.where(outside, 0, unsupported_share(prepared, cause, others, values.numbers))
        if shares.max() > _MOST_UNSUPPORTED:
            notes.append(
                f"there is little overlap at {_named(cause, values, shares > _MOST_UNSUPPORTED)}: "
                f"for up to {shares.max():.0%} of rows, no row with a similar {listed(others)} "
                "comes near it, so the answer there is an extrapolation"
            )
            break
    return notes


def _named(cause: str, values: Values, chosen: np.ndarray) -> str:
    return f"{cause!r} = {', '.join(map(as_text, values.shown[chosen]))}"
