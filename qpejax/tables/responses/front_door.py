"""The front door for a table, with an interval from refits on its halves."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from qpejax.core.centring import offset_of
from qpejax.core.compile import quickly_compiled
from qpejax.core.status import MAX_LEVELS, raise_for
from qpejax.core.threads import thread_map
from qpejax.interventions.front_door import front_door_draws
from qpejax.interventions.scm.features import slots_needed
from qpejax.tables.progress import progress
from qpejax.tables.responses.identification import Identification
from qpejax.tables.responses.question import Question
from qpejax.tables.responses.result import Response
from qpejax.tables.to_core import by_row, to_data

_TRAINING_CELLS = 10**6  # Training costs as much as a large table does, so is worth optimizing.


def through_front_door(question: Question, way: Identification, blank: Response) -> Response:
    table, (cause,) = question.table, question.causes
    chain, given = (*way.through, question.outcome), (cause, *way.adjusted)
    _require_supported(question, (*chain, *given))
    rows, values = question.complete(*given, *chain), question.values.numbers[:, 0]
    treated = question.column(cause) == values[-1]
    population = rows & (treated | (question.population == "all"))
    if not population.any():
        raise ValueError(f"no usable row has {cause!r} at the last of `values`, so none is treated")
    data: Any = to_data(table, (*given, *chain))
    offsets = offset_of(data.values, data.observed)
    data = data._replace(values=(data.values - offsets).astype(np.float32))
    settings: Any = (values - offsets[0]).astype(np.float32)
    slots = slots_needed(data.columns[:, None], data.categorical)

    def summarize(sample: int, half: np.ndarray) -> Float[np.ndarray, "v 1+q"]:
        seeds: Any = np.array([question.seed, sample], np.uint32)
        members = population & half if (population & half).any() else population
        masks = by_row(rows & half), by_row(members)
        centred, status = front_door_draws(seeds, data, *masks, settings, len(chain), slots)
        raise_for(status)
        draws = np.asarray(centred, np.float64) + offsets[-1]
        quantiles = np.quantile(draws, question.levels, axis=1, method="inverted_cdf")
        return np.column_stack([draws.mean(1), quantiles.T])

    halves = table.random_halves(question.resamples, question.seed)
    with quickly_compiled(_TRAINING_CELLS), progress("refitting", question.resamples) as bar:
        whole, refits = summarize(0, rows), []
        for refit in thread_map(lambda numbered: summarize(*numbered), enumerate(halves, 1)):
            refits.append(refit[-1] - refit[0])
            bar.update()

    # An estimate from half of the rows strays from the whole table's about as far as that strays
    # from the truth. It is also smoothed more, which stands in for the bias.
    changes = whole[-1] - whole[0]
    errors = np.sqrt(np.mean((np.array(refits) - changes) ** 2, 0))
    units = rows.sum() if table.groups is None else len(np.unique(table.groups[rows]))
    freedom = 1 / (1 / question.resamples + 1 / max(units - 1, 1))
    margins = stdtrit(freedom, (1 + question.coverage) / 2) * errors
    intervals = np.column_stack([changes - margins, changes + margins])
    return dataclasses.replace(
        blank,
        mean=whole[:, 0],
        quantiles=whole[:, 1:],
        change=float(changes[0]),
        interval=tuple(intervals[0].tolist()),
        standard_error=float(errors[0]),
        quantile_changes=changes[1:],
        quantile_intervals=intervals[1:],
        rows=int(rows.sum()),
    )


def _require_supported(question: Question, names: tuple[str, ...]) -> None:
    table = question.table
    if np.ptp(table.weights) > 0:
        raise ValueError("only the front door identifies this effect, and it takes no `weights`")
    for name in names:
        if name not in table.names or len(table.labels.get(name, ())) > MAX_LEVELS:
            raise ValueError(
                f"only the front door identifies this effect, and it cannot adjust for {name!r}, "
                f"which marks groups or has more than {MAX_LEVELS} levels"
            )
