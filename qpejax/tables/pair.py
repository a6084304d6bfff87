"""From a table to the direction of one pair of its columns."""

from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from qpejax.core.compile import quickly_compiled
from qpejax.core.results import DECISIVE
from qpejax.core.status import MIN_ROWS
from qpejax.tables.exports.files import FORMAT_VERSION, shortest
from qpejax.tables.notes import Note, NoteKind, Reason, listed, worded
from qpejax.tables.preprocessing.pipeline import Preprocessed, preprocess
from qpejax.tables.progress import progress
from qpejax.tables.to_core import to_data


def as_pair(table: Any, keep: Iterable[str]) -> Preprocessed:
    """The complete rows of two columns that have an order."""
    prepared = preprocess(table, keep=keep)
    labelled = [
        name
        for name, unordered in zip(prepared.names, prepared.categorical, strict=True)
        if unordered and (len(prepared.labels[name]) > 2 or len(prepared.names) > 2)
    ]
    names = tuple(name for name in prepared.names if name not in labelled)
    if len(names) > 2:
        raise ValueError(f"name two of the columns {listed(names)}: qpejax direction FILE X Y")
    if len(names) < 2:
        raise ValueError(f"{labelled[0]!r} holds text, with no order; `qpejax discover` can use it")
    pair = prepared.with_only(names)
    complete = int(pair.observed.all(1).sum())
    if complete < MIN_ROWS:
        raise ValueError(
            f"too few rows: {complete} are complete, and at least {MIN_ROWS} are needed"
        )
    lost = len(pair.data) - complete
    notes = [
        Note(NoteKind.RHYTHM_IGNORED, *n.columns, **n.facts) if n.kind is NoteKind.RHYTHM else n
        for n in prepared.notes
    ]
    notes += [Note(Reason.TEXT, name) for name in labelled]
    notes += [Note(NoteKind.INCOMPLETE_PAIRS, *names, count=lost)] * bool(lost)
    return pair._replace(
        rows=prepared.rows - lost,
        dropped_rows=prepared.dropped_rows + lost,
        notes=notes,
    )


def weigh(pair: Preprocessed, seed: int = 0) -> Any:
    """The result of `direction` for the complete rows of two columns, on the host."""
    from qpejax.pairs.pooled import direction  # Other tables need not wait for flax.

    data = to_data(pair, pair.names)
    with (
        progress("weighing both directions (a new size compiles first)"),
        quickly_compiled(data.values.size),
    ):
        key = jax.random.key(np.uint32(seed))
        return jax.device_get(direction(key, *data.values.T, mask=data.observed.all(1))).check()


def direction_record(pair: Preprocessed, seed: int) -> dict[str, Any]:
    """The result of `direction` with the columns' names, in the form of the command's JSON."""
    result = weigh(pair, seed)
    (x, y), probability = pair.names, shortest(result.probability)
    cause, effect = (x, y) if probability > 0.5 else (y, x)
    decided = _is_plain(pair) and max(probability, 1 - probability) >= DECISIVE
    return {
        "format_version": FORMAT_VERSION,
        "x": x,
        "y": y,
        "cause": cause if decided else None,
        "effect": effect if decided else None,
        "probability": probability,
        "score": shortest(result.score),
        "terms": {name: shortest(term) for name, term in result.terms.items()},
        "rows": pair.rows,
        "dropped_rows": pair.dropped_rows,
        "notes": worded(pair.notes),
    }


def _is_plain(pair: Preprocessed) -> bool:
    """`direction` assumes independent rows, no rhythm behind both columns, and no formula."""
    return pair.groups is None and not pair.timing.context and not pair.identities


def pair_odds(prepared: Preprocessed) -> float | None:
    """The log-odds that the first column is the cause, if `direction` suits the table.

    A pair has no structure for the search to use, and `direction` weighs more kinds of evidence.
    It knows nothing of labels, experiments, dependent rows or formulas.
    """
    if len(prepared.names) != 2 or not _is_plain(prepared):
        return None
    data = prepared.data[prepared.observed.all(1)]
    levels = [len(np.unique(column)) for column in data.T]
    labelled = prepared.categorical & (np.array(levels) > 2)
    if labelled.any() or prepared.intervened.any() or len(data) < MIN_ROWS or min(levels) < 2:
        return None
    probability = weigh(prepared).probability.clip(1e-6, 1 - 1e-6)
    return float(np.log(probability / (1 - probability)))
