"""Digests of a sweep's inputs, which are equal in any process that makes the same call."""

import functools
import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from qpejax.batching.batches import Batches
from qpejax.batching.keys import keys_to_bits
from qpejax.batching.program import program_text
from qpejax.core.source import source_digest


class Fingerprint(NamedTuple):
    data: str
    arguments: str
    program: str  # Of the traced `fn`, which also shows its closure and the globals that it reads.
    traced_by: str  # Programs can be compared only if this is equal.


def of_call(fn: Callable[..., Any], given: Batches, narrow_fn: Any, examples: Any) -> Fingerprint:
    """`narrow_fn` and `examples` are `fn` and a data set of each length, in the device's types."""
    traced_by = f"qpejax {source_digest()[:8]} and jax {jax.__version__} on {jax.default_backend()}"
    program = _digest(program_text(narrow_fn, example) for example in examples)
    return Fingerprint(of_data(given), of_arguments(fn), program, traced_by)


def of_data(given: Batches) -> str:
    columns = given.columns if given.mask is None else [*given.columns, given.mask]
    return _digest(item for column in columns for item in column)


def of_arguments(fn: Callable[..., Any]) -> str:
    """Of a function's name, and of what `functools.partial` has bound to it."""
    return _digest(_parts(fn))


def _parts(tree: Any) -> Iterator[Any]:
    for path, leaf in jax.tree.leaves_with_path(keys_to_bits(tree)):
        yield jax.tree_util.keystr(path)
        if isinstance(leaf, functools.partial):
            yield from _parts((leaf.func, leaf.args, leaf.keywords))
        elif isinstance(leaf, frozenset):  # Its order differs in every process.
            yield from sorted(map(repr, leaf))
        elif hasattr(leaf, "__array__") and not isinstance(leaf, type):
            yield np.asarray(leaf)
        else:  # An address differs in every process.
            yield getattr(leaf, "__name__", None) or re.sub(r"0x[0-9a-fA-F]+", "", repr(leaf))


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for each in parts:
        part = np.asarray(each.encode() if isinstance(each, str) else each)
        digest.update(f"{part.dtype.str}{part.shape}".encode())
        digest.update(repr(part.tolist()).encode() if part.dtype == object else part.tobytes())
    return digest.hexdigest()
