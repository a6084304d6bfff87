"""What the user knows about the graph, from names to the core's `Prior`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from qpejax.core.status import MAX_LEVELS
from qpejax.graphs.prior import Prior, make_prior
from qpejax.graphs.search.rules import Background, background_of
from qpejax.tables.notes import listed
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.reading.frames import as_names, require_column

Groups = tuple[tuple[str, ...], ...]


class StatedEdge(NamedTuple):
    cause: str
    effect: str
    lag: int | None = None  # Without one, a required edge lies within a step, and a ban is total.


_PAIR, _GROUP, _NAME = "[cause, effect] or [cause, effect, lag]", "a list of names", "a name"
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

    required: tuple[StatedEdge, ...] = ()
    forbidden: tuple[StatedEdge, ...] = ()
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
            for name in as_names(argument, entry[:2] if isinstance(entry, StatedEdge) else entry)
        ]

    def arguments(self) -> dict[str, list[Any]]:
        """Those that were given to `discover`, as JSON holds them."""
        return {
            argument: [
                entry if isinstance(entry, str) else [part for part in entry if part is not None]
                for entry in entries
            ]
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
            if (
                wanted == _PAIR
                and isinstance(entry, list)
                and len(entry) == 3
                and _is_lag(entry[2])
            ):
                names = entry[:2]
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
        _as_edges("required", required),
        _as_edges("forbidden", forbidden),
        _as_groups("tiers", tiers),
        as_names("exogenous", exogenous),
        as_names("outcomes", outcomes),
    )


def _is_lag(lag: Any) -> bool:
    return isinstance(lag, int | np.integer) and not isinstance(lag, bool) and bool(lag >= 0)


def _as_edges(argument: str, edges: Iterable[Any]) -> tuple[StatedEdge, ...]:
    checked = []
    for edge in edges:
        parts = [] if isinstance(edge, str) or not isinstance(edge, Iterable) else list(edge)
        if len(parts) not in (2, 3) or not all(map(_is_lag, parts[2:])):
            raise TypeError(
                f"`{argument}` must be a list of (cause, effect) or (cause, effect, lag), but "
                f"holds {edge!r}"
            )
        checked.append(StatedEdge(str(parts[0]), str(parts[1]), *map(int, parts[2:])))
    return tuple(checked)


def _as_groups(argument: str, groups: Iterable[Iterable[Any]]) -> Groups:
    checked = []
    for group in groups:
        if isinstance(group, str) or not isinstance(group, Iterable):
            raise TypeError(f"`{argument}` must be a list of groups of names, not of {group!r}")
        checked.append(tuple(map(str, group)))
    return tuple(checked)


def background_by_name(
    prepared: Preprocessed, known: Knowledge, lags: int, dtype: Any
) -> Background:
    """What the user knows, and what preprocessing found out about the columns and rows."""
    names, prior = prepared.names, prior_by_name(prepared, known)
    # A question orders its columns within a step. The outcome may still act on later causes.
    found: Any = background_of(prior_by_name(prepared, known._replace(asked=())), dtype, lags)
    found = found._replace(prior=prior)
    found.inflation[:] = prepared.inflation
    # A formula can be solved for any of its columns, so only knowledge can orient it.
    for identity in prepared.identities:
        members = np.isin(names, identity)
        found.direction[np.ix_(members, members)] = 0
    for cause, effect, lag in known.forbidden:
        if lag is not None and lag <= lags and {cause, effect} <= {*names}:
            bans = found.forbidden_lags[lag - 1] if lag else found.prior.forbidden
            bans[names.index(cause), names.index(effect)] = True
    for cause, effect, lag in known.required:
        at, edge = (names.index(cause), names.index(effect)), f"the edge {cause!r} → {effect!r}"
        if lag and lag > lags:
            raise ValueError(f"{edge} is required at lag {lag}, but `lags` is {lags}")
        if (found.forbidden_lags[lag - 1] if lag else found.prior.forbidden)[at]:
            raise ValueError(
                f"{edge} is required at lag {lag or 0}, but other knowledge forbids it"
            )
        if lag:
            found.required_lags[lag - 1, *at] = True
    return found


def prior_by_name(prepared: Preprocessed, known: Knowledge) -> Prior:
    """Columns that were set aside drop out of the prior, unless an edge requires them."""
    everything = [*prepared.names, *prepared.set_aside]
    for argument, name in known.mentions():
        require_column(name, everything, f"`{argument}`")
        if argument == "required":
            prepared.require_variable(name, "`required`")
    edges: dict[str, Any] = {
        "required": [edge[:2] for edge in known.required if not edge.lag],
        "forbidden": [edge[:2] for edge in known.forbidden if edge.lag is None],
    }
    stated = make_prior(everything, tiers=known.tiers, **edges)
    for cause, effect in edges["required"]:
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
