"""Tables with a known graph, from the archives published with GraN-DAG."""

import dataclasses
import io
import re
import warnings
from pathlib import PurePosixPath
from zipfile import ZipFile

import numpy as np
from jaxtyping import Bool, Float

from qpejax.datasets.files import locate, reading, require_known

_ARCHIVES = {
    "p10_e10_GP": "data_p10_e10_n1000_GP.zip",
    "p10_e40_GP": "data_p10_e40_n1000_GP.zip",
    "p20_e20_GP": "data_p20_e20_n1000_GP.zip",
    "p10_e10_PNL_MULT": "pnl/data_p10_e10_n1000_PNL_MULT.zip",
    "p10_e40_PNL_GP": "pnl/data_p10_e40_n1000_PNL_GP.zip",
    "syntren_p20": "syntren_p20.zip",
    "sachs": "sachs.zip",
}

GRAPH_SETS = tuple(_ARCHIVES)


@dataclasses.dataclass(frozen=True, eq=False)
class GraphData:
    """Samples and the graph behind them.

    Attributes:
        id: The set's own graph number, from 1.
        data: Samples by variables, in float64 and in their own units.
        adjacency: `[i, j]` is true for an edge i → j.
        names: One a column: the proteins for Sachs, and x0, x1, … elsewhere.
    """

    id: int
    data: Float[np.ndarray, "n d"] = dataclasses.field(repr=False)
    adjacency: Bool[np.ndarray, "d d"] = dataclasses.field(repr=False)
    names: tuple[str, ...]


def _read_archive(archive: ZipFile) -> list[GraphData]:
    members = {PurePosixPath(member).name: member for member in archive.namelist()}

    def array(name: str) -> np.ndarray:
        with warnings.catch_warnings():
            # Some arrays were saved by Python 2, about which the user can do nothing.
            warnings.filterwarnings("ignore", "Reading `.npy`", UserWarning)
            return np.load(io.BytesIO(archive.read(members[name])), allow_pickle=False)

    def graph(number: int) -> GraphData:
        data, adjacency = array(f"data{number}.npy"), array(f"DAG{number}.npy")
        if data.ndim != 2 or adjacency.shape != data.shape[1:] * 2:
            raise ValueError(f"graph {number} has shape {adjacency.shape}, its data {data.shape}")
        if "sachs-header.npy" in members:
            names = tuple(array("sachs-header.npy").astype(str).tolist())
        else:
            names = tuple(f"x{column}" for column in range(len(adjacency)))
        return GraphData(number, data.astype(np.float64), adjacency != 0, names)

    matches = (re.fullmatch(r"data(\d+)\.npy", name) for name in members)
    numbers = sorted(int(match[1]) for match in matches if match)
    if not numbers:
        raise ValueError("it holds no data1.npy")
    return [graph(number) for number in numbers]


def load_graphs(name: str) -> list[GraphData]:
    """The graphs of one benchmark with their samples, by ascending `id`.

    Args:
        name: One of `GRAPH_SETS`.

    Raises:
        FileNotFoundError: The archive is neither at hand nor downloadable. The message says
            where to get it and where to put it.
        ValueError: The name is unknown, or the archive is damaged or fails its hash check.

    >>> from qpejax.datasets import GRAPH_SETS, load_graphs
    >>> "sachs" in GRAPH_SETS
    True
    >>> [sachs] = load_graphs("sachs")  # doctest: +SKIP
    >>> sachs.data.shape, int(sachs.adjacency.sum())  # doctest: +SKIP
    ((853, 11), 17)
    """
    require_known(name, GRAPH_SETS)
    [path] = locate([f"GraN-DAG/data/{_ARCHIVES[name]}"])
    with reading(path), ZipFile(path) as archive:
        return _read_archive(archive)
