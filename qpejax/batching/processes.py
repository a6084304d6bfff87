"""Keep the processes of a `jax.distributed` sweep in step, and join their results."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from qpejax.batching import fingerprints
from qpejax.batching.batches import Batches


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


def compare_inputs(fn: Callable[..., Any], given: Batches) -> None:
    digests = fingerprints.of_data(given), fingerprints.of_arguments(fn)
    summary = np.array([given.size, *(int(each[:8], 16) for each in digests)], np.uint32)
    sizes, data, arguments = process_allgather(summary).T.tolist()
    if len(set(sizes)) > 1:
        raise ValueError(f"every process must pass the same batches, but their sizes are {sizes}")
    # Only a warning, since data computed on different machines may differ in rounding alone.
    for what, found in ("batches or masks", data), ("arrays or other arguments", arguments):
        if len(set(found)) > 1:
            warnings.warn(
                f"the processes' {what} differ in values or order, so the result mixes them; "
                "sort file lists and seed simulations alike in every process",
                RuntimeWarning,
                stacklevel=3,
            )


def interleave(results: Any, size: int) -> Any:
    """Join the processes' shares, of which the p-th holds data sets p, p + P, p + 2P, …"""

    def join(shares: np.ndarray) -> np.ndarray:
        processes, each, *rest = shares.shape
        return shares.swapaxes(0, 1).reshape(processes * each, *rest)[:size]

    return jax.tree.map(join, process_allgather(results))
