"""What the user knows about the graph, from names to the core's `Prior`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from qpejax.core.status import MAX_LEVELS
from qpejax.graphs.prior import Prior, make_prior
from qpejax.tables.notes import listed
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.reading.frames import as_names, require_column

Groups = tuple[tuple[str, ...], ...]

_PAIR, _GROUP, _NAME = "[cause, effect]", "a list of names", "a name"
# What each argument of `discover` is a list of.
_ENTRIES = {
    "required": _PAIR,
    "forbidden": _PAIR,
    "tiers": _GROUP,
    "exogenous": _NAME,
    "outcomes": _NAME,
}


class Knowledge(NamedTuple):
    """The arguments of `discover` with these names, as text."""

    required: Groups = ()
    forbidden: Groups = ()
    tiers: Groups = ()
    exogenous: tuple[str, ...] = ()
    outcomes: tuple[str, ...] = ()
    asked: Groups = ()  # Pairs whose order follows from a question to `what_if`.

    def mentions(self) -> list[tuple[str, str]]:
        """Each name, after the argument that holds it."""
        return [
            (argument, name)
            for argument, entries in self._asdict().items()
            for entry in entries
            for name in as_names(argument, entry)
        ]

    def arguments(self) -> dict[str, list[Any]]:
        """Those that were given to `discover`, as JSON holds them."""
        return {
            argument: [entry if isinstance(entry, str) else list(entry) for entry in entries]
            for argument, entries in self._asdict().items()
            if entries and argument in _ENTRIES
        }


def checked_knowledge(record: dict[str, Any]) -> dict[str, list[Any]]:
    """Arguments of `discover` that were read from JSON. A misspelt one must not pass unseen."""
    for argument, entries in record.items():
        if argument not in _ENTRIES:
            raise ValueError(f"{argument!r:.40} is none of {listed(_ENTRIES)}")
        wanted = _ENTRIES[argument]
        if not isinstance(entries, list):
            raise ValueError(f"{argument!r} must be a list, not {entries!r:.40}")
        for place, entry in enumerate(entries, 1):
            names = [entry] if wanted == _NAME else entry
            are_names = isinstance(names, list) and all(isinstance(name, str) for name in names)
            if not are_names or (wanted == _PAIR and len(names) != 2):
                raise ValueError(
                    f"entry {place} of {argument!r} must be {wanted}, not {entry!r:.40}"
                )
    return record


def as_knowledge(
    required: Any, forbidden: Any, tiers: Any, exogenous: Any, outcomes: Any
) -> Knowledge:
    return Knowledge(
        _as_groups("required", required),
        _as_groups("forbidden", forbidden),
        _as_groups("tiers", tiers),
        as_names("exogenous", exogenous),
        as_names("outcomes", outcomes),
    )


def _as_groups(argument: str, groups: Iterable[Iterable[Any]]) -> Groups:
    checked = []
    for group in groups:
        if isinstance(group, str) or not isinstance(group, Iterable):
            raise TypeError(f"`{argument}` must be a list of groups of names, not of {group!r}")
        checked.append(tuple(map(str, group)))
    return tuple(checked)


def prior_by_name(prepared: Preprocessed, known: Knowledge) -> Prior:
    """Columns that were set aside drop out of the prior, unless an edge requires them."""
    everything = [*prepared.names, *prepared.set_aside]
    for argument, name in known.mentions():
        require_column(name, everything, f"`{argument}`")
        if argument == "required":
            prepared.require_variable(name, "`required`")
    edges: dict[str, Any] = {"required": known.required, "forbidden": known.forbidden}
    stated = make_prior(everything, tiers=known.tiers, **edges)
    for cause, effect in known.required:
        if effect in prepared.roots and len(prepared.labels.get(effect, ())) > MAX_LEVELS:
            raise ValueError(
                f"the edge {cause!r} → {effect!r} is required, but a category with more than "
                f"{MAX_LEVELS} levels can only be a cause"
            )
        if effect in known.exogenous or cause in known.outcomes:
            role = (
                f"{effect!r} is exogenous"
                if effect in known.exogenous
                else f"{cause!r} is an outcome"
            )
            raise ValueError(f"the edge {cause!r} → {effect!r} is required, but {role}")
    kept = np.s_[: len(prepared.names), : len(prepared.names)]
    required, forbidden, precedes = (
        np.array(matrix[kept]) for matrix in (stated.required, stated.forbidden, stated.precedes)
    )
    for before, after in known.asked:
        i, j = prepared.names.index(before), prepared.names.index(after)
        against = nx.has_path(nx.DiGraph(required | precedes), j, i)
        if (
            against
            or (after in known.exogenous) > (before in known.exogenous)
            or before in known.outcomes
        ):
            raise ValueError(
                f"the question takes {before!r} to come before {after!r}, but the prior knowledge "
                "rules that out"
            )
        precedes[i, j] = True
    earlier = required | precedes
    first, last = ~earlier.any(0), ~earlier.any(1)
    # What the user says about a column outranks what preprocessing inferred.
    inferred = (
        np.isin(prepared.names, prepared.roots) & first & ~np.isin(prepared.names, known.outcomes)
    )
    roots = np.isin(prepared.names, known.exogenous) | inferred
    leaves = np.isin(prepared.names, known.outcomes)
    forbidden |= roots[None] | leaves[:, None]
    # Moving them to the ends of the order rules out nothing more, and tells the search early.
    precedes |= np.outer(roots & first, ~roots) | np.outer(~leaves, leaves & last & ~roots)
    return Prior(required, forbidden, precedes)  # type: ignore[arg-type]
