"""How a DAG identifies an effect: by an adjustment set, an instrument or the front door."""

import enum
from collections.abc import Collection
from typing import NamedTuple

import networkx as nx

from qpejax.tables.discovery.graph import CausalGraph
from qpejax.tables.notes import listed


class Method(enum.StrEnum):
    ADJUSTMENT = "adjustment"
    INSTRUMENT = "instrument"
    FRONT_DOOR = "front door"
    PANEL = "differences in differences"  # It takes the place of adjustment in a panel.
    NO_PATH = "no path"  # In a graph that the user drew.
    REVERSE_PATH = "reverse path"  # Decided, in a result of `discover`.


class Identification(NamedTuple):
    method: Method
    adjusted: tuple[str, ...] = ()
    through: tuple[str, ...] = ()  # The instruments, or the mediators in causal order.


class Paths(NamedTuple):
    """A question's graph, taken apart as in van der Zander, Liśkiewicz and Textor (2014)."""

    whole: CausalGraph
    causes: set[str]
    outcome: str
    causal: set[str]  # The mediators and the outcome. Empty if no path leads to it.
    forbidden: set[str]  # Adjusting for one of these would bias the answer.
    back_doors: nx.DiGraph  # Without the first edge of each causal path.

    @property
    def graph(self) -> nx.DiGraph:
        return self.whole.dag

    def is_valid(self, adjusted: Collection[str]) -> bool:
        return self.forbidden.isdisjoint(adjusted) and nx.is_d_separator(
            self.back_doors, self.causes, {self.outcome}, set(adjusted)
        )


def paths_of(whole: CausalGraph, causes: Collection[str], outcome: str) -> Paths:
    graph = whole.dag
    set_free = nx.restricted_view(graph, [], graph.in_edges(causes))
    causal = (_descendants(set_free, causes) & _ancestors(set_free, [outcome])) - {*causes}
    first_steps = [edge for edge in graph.out_edges(causes) if edge[1] in causal]
    forbidden = _descendants(set_free, causal) | {*causes, outcome}
    back_doors = nx.restricted_view(graph, [], first_steps)
    return Paths(whole, {*causes}, outcome, causal, forbidden, back_doors)


def adjustment_set(
    paths: Paths, hidden: Collection[str] = (), include: Collection[str] = ()
) -> tuple[str, ...] | None:
    """The optimal set of Henckel, Perković and Maathuis (2022), or a valid one near it, or None.

    A search may miss a weak edge into the outcome, so in its graph the causes' parents join too.
    """
    graph, barred = paths.graph, paths.forbidden | {*hidden}
    children = paths.causal if paths.whole.drawn else paths.causal | paths.causes
    optimal = {parent for child in children for parent in graph.predecessors(child)} - barred
    optimal |= {*include}
    # If any set is valid, all the measured ancestors are.
    chosen = _ancestors(graph, [*paths.causes, paths.outcome, *include]) - barred | optimal
    if paths.is_valid(optimal):
        return tuple(sorted(optimal))
    if not paths.is_valid(chosen):
        return None
    for name in sorted(chosen - optimal):
        if paths.is_valid(chosen - {name}):
            chosen.remove(name)
    return tuple(sorted(chosen))


def identify(
    paths: Paths, hidden: Collection[str], include: Collection[str] = ()
) -> Identification:
    """Raises a `ValueError` that says what would have to be measured, if nothing serves."""
    if (adjusted := adjustment_set(paths, hidden, include)) is not None:
        return Identification(Method.ADJUSTMENT, adjusted)
    if len(paths.causes) == 1:
        (cause,) = paths.causes
        usable = set(paths.graph) - _descendants(paths.graph, [cause]) - {*hidden}
        found = _instruments(paths, usable, {*include}) or _front_door(paths, usable, hidden)
        if found:
            return found
    question = f"the effect of {listed(sorted(paths.causes))} on {paths.outcome!r}"
    if adjustment_set(paths, (), include) is None:
        raise ValueError(
            f"{question} is not identified by adjustment, since one cause acts on a confounder of "
            "another; ask about one cause at a time"
        )
    lacking = set(hidden)
    for name in sorted(hidden):
        if adjustment_set(paths, {*hidden} - lacking | {name}, include) is not None:
            lacking.remove(name)
    raise ValueError(
        f"{question} is not identified: no adjustment set, instrument or front door is measured; "
        f"measure {listed(sorted(lacking))}, or an instrument, which moves the cause and reaches "
        "the outcome in no other way"
    )


def _instruments(paths: Paths, usable: set[str], include: set[str]) -> Identification | None:
    """Columns that, given some others, are linked to the outcome only through the cause."""
    graph, outcome = paths.back_doors, {paths.outcome}

    def serve(instruments: set[str], given: set[str]) -> bool:
        relevant = not nx.is_d_separator(graph, instruments, paths.causes, given)
        return relevant and nx.is_d_separator(graph, instruments, outcome, given)

    found = {}
    for name in sorted(usable - include):
        options = [_ancestors(graph, [name, *outcome]) & usable - {name} | include, include]
        if valid := [given for given in options if serve({name}, given)]:
            found[name] = valid[0]
    if not found:
        return None
    instruments, given = set(found), set().union(*found.values()) - set(found)
    if not serve(instruments, given):
        instruments, given = {min(found)}, found[min(found)]
    return Identification(Method.INSTRUMENT, tuple(sorted(given)), tuple(sorted(instruments)))


def _front_door(paths: Paths, usable: set[str], hidden: Collection[str]) -> Identification | None:
    """Pearl's criterion, given the measured columns that come before the cause."""
    graph, causes, outcome = paths.graph, paths.causes, {paths.outcome}
    ordered = nx.lexicographical_topological_sort(graph.subgraph(paths.causal))
    measured = [name for name in ordered if name not in {*hidden, *outcome}]
    for mediators in filter(None, [measured, *([name] for name in measured)]):
        if outcome & _descendants(nx.restricted_view(graph, mediators, []), causes):
            continue
        into, out_of = (
            nx.restricted_view(graph, [], graph.out_edges(n)) for n in (causes, mediators)
        )
        for given in (_ancestors(graph, outcome) & usable, set()):
            unconfounded = nx.is_d_separator(into, causes, {*mediators}, given)
            if unconfounded and nx.is_d_separator(out_of, {*mediators}, outcome, given | causes):
                return Identification(Method.FRONT_DOOR, tuple(sorted(given)), tuple(mediators))
    return None


def _descendants(graph: nx.DiGraph, names: Collection[str]) -> set[str]:
    """With the names themselves."""
    return {*names}.union(*(nx.descendants(graph, name) for name in names))


def _ancestors(graph: nx.DiGraph, names: Collection[str]) -> set[str]:
    return _descendants(graph.reverse(copy=False), names)
