"""Find the links that a graph lacks: the fewest pairs that account for its failed implications."""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from qpejax.tables.checking.implications import Implication, under_other_orientations
from qpejax.tables.checking.models import ColumnModels, Dependency, Obstacle
from qpejax.tables.discovery.graph import CausalGraph

FALSE_ALARMS = 0.05
# It explains a hundredth of the variance that is left. A sample of 4,096 rows still shows that.
LEAST_STRENGTH = 0.1
# The share of a link's strength, and so a quarter of its information, that misfit may account for.
# Where misfit was all there was, a local permutation of simulated systems kept more than that.
_MOST_MISFIT = 0.5


class Violations(NamedTuple):
    links: dict[Implication, Dependency]  # One for each pair, strongest first.
    tested: list[Implication]
    untested: dict[Implication, Obstacle]
    level: float  # Of each test.


def find_violations(
    models: ColumnModels,
    graph: CausalGraph,
    implications: Sequence[Implication],
    alpha: float = FALSE_ALARMS,
) -> Violations:
    """Test the implications with Bonferroni's correction, and confirm failures, strongest first."""
    untested = {each: why for each in implications if (why := models.obstacle(each))}
    testable = [each for each in implications if each not in untested]
    level, suspects = alpha / max(len(testable), 1), models.worth_testing(testable)
    results = zip(suspects, models.test(suspects), strict=True)
    links: dict[Implication, Dependency] = {}
    lacking = nx.create_empty_copy(graph.dag).to_undirected()
    for implication, found in sorted(results, key=lambda result: -result[1].strength):
        if found.p_value >= level or lacking.has_edge(*implication.pair):
            continue
        others = _given_stronger_links(graph.dag, lacking, models.names, implication)
        others += under_other_orientations(graph, models.names, implication)
        others = [each for each in others if not models.obstacle(each)]
        if any(each.p_value >= level for each in models.test(others)):
            continue
        if models.strength_of_misfit(implication) > _MOST_MISFIT * found.strength:
            untested[implication] = Obstacle.MISFIT
        else:
            links[implication] = found
            lacking.add_edge(implication.source, implication.target)
    # A pair that fails at one end has not passed, even if that failure proves nothing.
    unclear = {each.pair for each in suspects if each in untested} - {each.pair for each in links}
    tested = [each for each in testable if each.pair not in unclear]
    return Violations(links, tested, untested, level)


def _given_stronger_links(
    graph: nx.DiGraph, lacking: nx.Graph, measured: Sequence[str], implication: Implication
) -> list[Implication]:
    """What should hold in its place, if it fails only because of the links found so far.

    Such a link may give the target another parent, or make the source its descendant.
    """
    source, target, _ = implication
    amended = implication.also_given(lacking[target])
    others = [amended]
    if any(lacking[name] for name in (source, *nx.ancestors(graph, source))):
        parents = set(graph.predecessors(source)).intersection(measured)
        others.append(amended.also_given({*parents, *lacking[source]}))
    return [each for each in dict.fromkeys(others) if each != implication]
