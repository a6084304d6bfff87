"""The conditional independences that a DAG implies among its measured nodes."""

import itertools
from collections.abc import Collection, Iterator
from typing import NamedTuple

import networkx as nx

from qpejax.tables.discovery.graph import CausalGraph

_MOST_ORIENTATIONS = 64  # All of those of six undecided links. Each costs two fits.


class Implication(NamedTuple):
    """`source` and `target` are independent, given the other columns."""

    source: str
    target: str
    given: frozenset[str]

    @property
    def pair(self) -> frozenset[str]:
        return frozenset({self.source, self.target})

    def also_given(self, names: Collection[str]) -> "Implication":
        return self._replace(given=self.given.union(names) - self.pair)


def implied_by(
    graph: nx.DiGraph, measured: Collection[str], targets: Collection[str]
) -> Iterator[Implication]:
    """The local Markov condition: given its parents, a target is free of its non-descendants.

    Where a parent is hidden, other measured nodes take its place if they d-separate the pair.
    """
    seen = set(measured)
    for target in sorted(seen.intersection(targets)):
        parents = set(graph.predecessors(target))
        for source in sorted(seen - parents - nx.descendants(graph, target) - {target}):
            given = parents
            if not parents <= seen:
                given = nx.find_minimal_d_separator(
                    graph, source, target, included=parents & seen, restricted=seen
                )
            if given is not None:
                yield Implication(source, target, frozenset(given))


def under_other_orientations(
    graph: CausalGraph, measured: Collection[str], implication: Implication
) -> list[Implication]:
    """What may hold in its place, if undecided links at either end point the other way.

    In any DAG, the parents of two non-adjacent nodes together d-separate them.
    """
    links = graph.undecided_at(implication.pair)
    others = graph.orientations(links, range(len(links) + 1) if links else ())
    options = []
    for _, other in itertools.islice(others, _MOST_ORIENTATIONS):
        parents = {name for end in implication.pair for name in other.dag.predecessors(end)}
        # What stands in for a hidden parent stays.
        stand_ins = implication.given - {name for link in links for name in link}
        options.append(
            implication._replace(given=stand_ins).also_given(parents.intersection(measured))
        )
    return list(dict.fromkeys(options))
