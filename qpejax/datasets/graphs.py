"""Tables with a known graph: those published with GraN-DAG, CHILD, and all of Sachs."""

import dataclasses
import io
import re
import warnings
from collections.abc import Callable
from functools import partial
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
_CHILD = "CausalBench/causalbench/data/child/child_data.zip"
_CHILD_SAMPLES = 10
_SACHS = "example-causal-datasets/real/sachs"
_SACHS_FILES = (
    f"{_SACHS}/data/sachs.2005.continuous.discrete.experimental.mixed.maximum.2.txt",
    f"{_SACHS}/ground.truth/sachs.2005.ground.truth.graph.txt",
)
# The measured molecule that each reagent acts on. The two general stimulants have none.
_SACHS_TARGETS = {
    "aktinhib": "akt",
    "g0076": "pkc",
    "psitect": "pip2",
    "u0126": "mek",
    "ly": "pip3",
    "pma": "pkc",
    "b2camp": "pka",
}


@dataclasses.dataclass(frozen=True, eq=False)
class GraphData:
    """Samples and the graph behind them.

    Attributes:
        id: The set's own graph number, from 1.
        data: Samples by variables, in float64 and in their own units.
        adjacency: `[i, j]` is true for an edge i → j.
        names: One a column: the proteins for Sachs, and x0, x1, … elsewhere.
        categorical: The columns that hold category codes, or None if there are none.
        intervened: The cells that an experiment set, or None if there are none.
        conditions: For each treatment, the rows that got it. Only `sachs_all` has any.
    """

    id: int
    data: Float[np.ndarray, "n d"] = dataclasses.field(repr=False)
    adjacency: Bool[np.ndarray, "d d"] = dataclasses.field(repr=False)
    names: tuple[str, ...]
    categorical: Bool[np.ndarray, " d"] | None = dataclasses.field(default=None, repr=False)
    intervened: Bool[np.ndarray, "n d"] | None = dataclasses.field(default=None, repr=False)
    conditions: dict[str, Bool[np.ndarray, " n"]] = dataclasses.field(
        default_factory=dict, repr=False
    )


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


def _read_published(file: str) -> list[GraphData]:
    [path] = locate([f"GraN-DAG/data/{file}"])
    with reading(path), ZipFile(path) as archive:
        return _read_archive(archive)


def _read_child(rows: int) -> list[GraphData]:
    [path] = locate([_CHILD])
    with reading(path), ZipFile(path) as archive:
        adjacency = np.loadtxt(archive.open("Child_graph.txt")) != 0
        samples = {
            number: np.loadtxt(archive.open(f"Child_s{rows}_v{number}.txt"))
            for number in range(1, _CHILD_SAMPLES + 1)
        }
    names = tuple(f"x{column}" for column in range(len(adjacency)))
    return [
        GraphData(number, data, adjacency.copy(), names, categorical=np.ones(len(names), bool))
        for number, data in samples.items()
    ]


def _read_all_of_sachs() -> list[GraphData]:
    table_path, graph_path = locate(_SACHS_FILES)
    with reading(graph_path):
        text = graph_path.read_text("ascii")
        names = tuple(text.splitlines()[1].strip().split(";"))
        adjacency = np.zeros((len(names), len(names)), bool)
        for cause, effect in re.findall(r"(\w+) --> (\w+)", text):
            adjacency[names.index(cause), names.index(effect)] = True
    with reading(table_path):
        table = np.genfromtxt(table_path, names=True)
        data = np.column_stack([table[name] for name in names])
        reagents = [name for name in table.dtype.names or () if name not in names]
        conditions = {reagent: table[reagent] == 1 for reagent in reagents}
        intervened = np.zeros(data.shape, bool)
        for reagent, target in _SACHS_TARGETS.items():
            intervened[:, names.index(target)] |= conditions[reagent]
    return [GraphData(1, data, adjacency, names, intervened=intervened, conditions=conditions)]


_READERS: dict[str, Callable[[], list[GraphData]]] = {
    **{name: partial(_read_published, file) for name, file in _ARCHIVES.items()},
    "sachs_all": _read_all_of_sachs,
    **{f"child_{rows}": partial(_read_child, rows) for rows in (500, 1000, 5000)},
}

# Programs loop over these, and expect continuous columns of ordinary length.
GRAPH_SETS = tuple(_ARCHIVES)


def load_graphs(name: str) -> list[GraphData]:
    """The graphs of one benchmark with their samples, by ascending `id`.

    Args:
        name: One of `GRAPH_SETS`, "sachs_all", "child_500", "child_1000" or "child_5000".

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
    require_known(name, _READERS)
    return _READERS[name]()
