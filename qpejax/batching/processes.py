"""Keep the processes of a `jax.distributed` sweep in step, and join their results."""

import contextlib
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from qpejax.batching.batches import Batches

_COMPARED_DATA_SETS = 64  # Enough to notice a shuffled batch, and cheap to read.


@contextlib.contextmanager
def failing_together(processes: int) -> Iterator[None]:
    """Raise in every process if one raises. The others would hang, or gather the wrong message."""
    if processes == 1:
        yield
        return
    try:
        yield
    except Exception:
        process_allgather(np.int32(1))
        raise
    if failed := np.flatnonzero(process_allgather(np.int32(0))).tolist():
        raise RuntimeError(f"the sweep failed in process {failed[0]}, whose error gives the cause")


def compare_batches(given: Batches) -> None:
    summaries = process_allgather(np.array([given.size, _checksum(given)], np.uint32))
    sizes, checksums = summaries.T.tolist()
    if len(set(sizes)) > 1:
        raise ValueError(f"every process must pass the same batches, but their sizes are {sizes}")
    # Only a warning, since data computed on different machines may differ in rounding alone.
    if len(set(checksums)) > 1:
        warnings.warn(
            "the processes' batches differ in values or order, so the result mixes them; "
            "sort file lists and seed simulations alike in every process",
            RuntimeWarning,
            stacklevel=3,
        )


def _checksum(given: Batches) -> int:
    """A checksum of a few evenly spaced data sets, so as not to read all of a mapped file."""
    checksum = 0
    for index in range(0, given.size, -(-given.size // _COMPARED_DATA_SETS)):
        for column in given.columns:
            checksum = zlib.crc32(column[index].tobytes(), checksum)
    return checksum


def interleave(results: Any, size: int) -> Any:
    """Join the processes' shares, of which the p-th holds data sets p, p + P, p + 2P, …"""

    def join(shares: np.ndarray) -> np.ndarray:
        processes, each, *rest = shares.shape
        return shares.swapaxes(0, 1).reshape(processes * each, *rest)[:size]

    return jax.tree.map(join, process_allgather(results))
