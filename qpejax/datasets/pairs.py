"""Cause-effect pairs, in the four file formats that their authors used."""

import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Float

from qpejax.datasets.files import locate, reading, require_known

# The paper leaves these out. They are discrete or have more than two columns.
_TUEBINGEN_DROPPED = frozenset({47, 52, 53, 54, 55, 70, 71, 105, 107})


@dataclasses.dataclass(frozen=True, eq=False)
class Pair:
    """Two variables, one of which causes the other.

    Attributes:
        id: The set's own pair number. For the D4 sets, the position among the kept rows, from 1.
        x: The file's first column, in float64 and in its own units.
        y: The file's second column.
        x_causes_y: The truth.
        weight: The pair's share in a weighted accuracy. Only Tuebingen's differ from 1.
    """

    id: int
    x: Float[np.ndarray, " n"] = dataclasses.field(repr=False)
    y: Float[np.ndarray, " n"] = dataclasses.field(repr=False)
    x_causes_y: bool
    weight: float = 1.0


def _columns(path: Path, columns: tuple[int, int], *, csv: bool) -> tuple[np.ndarray, np.ndarray]:
    with reading(path):
        table = np.loadtxt(
            path, delimiter="," if csv else None, skiprows=int(csv), usecols=columns, ndmin=2
        )
    return table[:, 0].copy(), table[:, 1].copy()


def _read_with_labels(folder: str) -> list[Pair]:
    [index] = locate([f"{folder}/pairs_gt.txt"])
    with reading(index):
        truths = [{"1": True, "0": False}[label] for label in index.read_text().split()]
    paths = locate([f"{folder}/pair_{number}.txt" for number in range(1, len(truths) + 1)])
    return [
        Pair(number, *_columns(path, (1, 2), csv=True), truth)
        for number, (path, truth) in enumerate(zip(paths, truths, strict=True), 1)
    ]


def _read_with_metadata(folder: str, dropped: frozenset[int] = frozenset()) -> list[Pair]:
    [index] = locate([f"{folder}/pairmeta.txt"])
    with reading(index):
        entries = [
            (int(number), bool(cause < effect), float(weight))
            for number, cause, _, effect, _, weight in np.loadtxt(index, ndmin=2)
            if int(number) not in dropped
        ]
    paths = locate([f"{folder}/pair{number:04}.txt" for number, _, _ in entries])
    # Three Tuebingen files have a third column, which is no part of the pair.
    return [
        Pair(number, *_columns(path, (0, 1), csv=False), truth, weight)
        for path, (number, truth, weight) in zip(paths, entries, strict=True)
    ]


def _records(path: Path) -> list[dict[str, str]]:
    # A cell holds a whole sample, which can pass the csv module's limit on a field.
    lines = path.read_text().replace('"', "").splitlines()
    header, *rows = (line.strip().split(",") for line in lines if line.strip())
    return [dict(zip(header, row, strict=True)) for row in rows]


def _samples(record: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    x, y = (np.array(record[column].split(), np.float64) for column in "AB")
    if len(x) != len(y):
        raise ValueError(f"a row has {len(x)} samples of A and {len(y)} of B")
    return x, y


def _read_dream(name: str) -> list[Pair]:
    [path] = locate([name])
    with reading(path):
        # Rows with −1 mirror those with 1, and rows with 0 have no edge.
        kept = [record for record in _records(path) if float(record["Target"]) == 1]
        return [Pair(number, *_samples(record), True) for number, record in enumerate(kept, 1)]


def _read_challenge(stem: str) -> list[Pair]:
    path, targets = locate([f"{stem}_pairs.csv", f"{stem}_targets.csv"])
    with reading(targets):
        truths = [{1.0: True, -1.0: False}[float(row["Target"])] for row in _records(targets)]
    with reading(path):
        return [
            Pair(number, *_samples(record), truth)
            for number, (record, truth) in enumerate(zip(_records(path), truths, strict=True), 1)
        ]


_READERS: dict[str, Callable[[], list[Pair]]] = {
    **{
        name: partial(_read_with_labels, f"loci/data/ANLSMN_pairs/{name}")
        for name in ("AN", "AN-s", "LS", "LS-s", "MN-U")
    },
    **{
        name: partial(_read_with_metadata, f"loci/data/Benchmark_simulated/{name}")
        for name in ("SIM", "SIM-ln", "SIM-c", "SIM-G")
    },
    "Tuebingen": partial(_read_with_metadata, "loci/data/Tuebingen", _TUEBINGEN_DROPPED),
    **{
        f"D4-{part}": partial(_read_dream, f"CDCI/data/D4{part.upper()}.csv")
        for part in ("s1", "s2a", "s2b", "s2c")
    },
    **{
        name: partial(_read_challenge, f"loci/data/Dataverse_pairs/CE-{name}")
        for name in ("Cha", "Net", "Multi")
    },
}

PAIR_SETS = tuple(_READERS)


def load_pairs(name: str) -> list[Pair]:
    """The pairs of one benchmark, by ascending `id`. Their lengths can differ.

    Args:
        name: One of `PAIR_SETS`.

    Raises:
        FileNotFoundError: A file is neither at hand nor downloadable. The message says where
            to get it and where to put it.
        ValueError: The name is unknown, or a file is damaged or fails its hash check.

    >>> from qpejax.datasets import PAIR_SETS, load_pairs
    >>> "Tuebingen" in PAIR_SETS
    True
    >>> load_pairs("Tuebingen")[0]  # doctest: +SKIP
    Pair(id=1, x_causes_y=True, weight=0.166)
    """
    require_known(name, PAIR_SETS)
    return _READERS[name]()
