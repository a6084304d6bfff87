"""Notice that a column follows earlier values of another, which only `lags` would show."""

import numpy as np
from jaxtyping import Float

from qpejax.tables import statistics
from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.preprocessing.dependence.timeline import Timeline

_LAGS = 7
MOST_ROWS = 5_000  # Bounds the time, as does the next.
_MOST_PAIRS = 10
_ROWS_A_TERM = 4
_STRICTER = 10  # A clean table should hardly ever get this note.


def notes_on_lags(
    names: list[str], data: Float[np.ndarray, "n d"], timeline: Timeline
) -> list[Note]:
    """Granger's test on ranks, for the pairs whose innovations are most cross-correlated."""
    in_time = np.argsort(timeline.position)
    stretch, ranks = timeline.stretch[in_time], statistics.standardized_ranks(data[in_time])
    whole = stretch[_LAGS:] == stretch[:-_LAGS]
    if whole.sum() < _ROWS_A_TERM * 2 * _LAGS or len(names) < 2:
        return []
    windows = np.lib.stride_tricks.sliding_window_view(ranks, _LAGS + 1, axis=0)[whole]
    columns = windows[:, :, ::-1].transpose(1, 0, 2)  # Column, row and lag.
    innovations = statistics.standardized(
        np.column_stack([statistics.residuals(own[:, 1:], own[:, 0]) for own in columns])
    )
    crossed = np.abs([innovations[:-k].T @ innovations[k:] for k in range(1, _LAGS + 1)])
    closeness = crossed.max(0) * ~np.eye(len(names), dtype=bool)
    for index in np.argsort(-closeness, axis=None)[: min(_MOST_PAIRS, np.count_nonzero(closeness))]:
        cause, effect = np.unravel_index(index, closeness.shape)
        chi_squared = _granger(columns[cause], columns[effect])
        if statistics.is_significant(chi_squared, _LAGS, _STRICTER * closeness.size):
            lag = crossed[:, cause, effect].argmax() + 1
            return [Note(NoteKind.FOLLOWS_EARLIER, names[effect], names[cause], lag=lag)]
    return []


def _granger(cause: Float[np.ndarray, "n lags"], effect: Float[np.ndarray, "n lags"]) -> float:
    """A link within one step passes one of the tests with and without the cause's present."""
    ratios = []
    for given in (effect[:, 1:], np.column_stack([effect[:, 1:], cause[:, 0]])):
        without, with_past = (
            np.mean(statistics.residuals(design, effect[:, 0]) ** 2) + 1e-6
            for design in (given, np.hstack([given, cause[:, 1:]]))
        )
        ratios.append(without / with_past)
    return (len(cause) - 2 * _LAGS) * float(np.log(min(ratios)))
