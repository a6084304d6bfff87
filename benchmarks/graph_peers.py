"""qpejax and its peers behind one signature. The peers need `pip install '.[peers]'`."""

import warnings
from typing import NamedTuple

import numpy as np

import qpejax

PC_DEPTH = 3  # Without a limit on the conditioning sets, a dense graph takes hours.


class Found(NamedTuple):
    """`links` is symmetric. A peer's arrows are all decided, and its other links have none."""

    links: np.ndarray
    arrows: np.ndarray
    decided: np.ndarray
    order: np.ndarray | None = None


def from_graph(graph):
    arrows = np.asarray(graph.adjacency)
    return Found(arrows | arrows.T, arrows, np.asarray(graph.decided), np.asarray(graph.order))


def _standard(data):
    """The peers take no gaps, so those get the mean."""
    return np.nan_to_num((data - np.nanmean(data, 0)) / np.nanstd(data, 0))


def flop(data):
    import flopsearch

    marks = np.asarray(flopsearch.flop(np.ascontiguousarray(_standard(data)), 2.0, restarts=20))
    return Found((marks != 0) | (marks.T != 0), marks == 1, marks == 1)


def pc(data):
    from causallearn.search.ConstraintBased.PC import pc as search

    marks = search(_standard(data), 0.01, "fisherz", show_progress=False, max_k=PC_DEPTH).G.graph
    arrows = (marks == -1) & (marks.T == 1)
    return Found(marks != 0, arrows, arrows)


def direct_lingam(data):
    import lingam

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = lingam.DirectLiNGAM().fit(_standard(data))
    arrows = model.adjacency_matrix_.T != 0
    return Found(arrows | arrows.T, arrows, arrows, np.array(model.causal_order_))


def published(data):
    """The paper's method: FICO's order, pruned."""
    return from_graph(qpejax.prune(data, qpejax.fico(data).order).check())


PEERS = {"FLOP": flop, "PC": pc, "DirectLiNGAM": direct_lingam}
