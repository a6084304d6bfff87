"""Answer one question by the method that identifies it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from qpejax.core.centring import offset_of
from qpejax.core.compile import quickly_compiled
from qpejax.core.padding import pad, padded_size
from qpejax.core.status import MIN_ROWS, Status, raise_for
from qpejax.interventions.treatment import treatment_effect
from qpejax.interventions.treatment.arguments import as_observations
from qpejax.interventions.treatment.instruments import WEAK, instrumented_slope
from qpejax.tables.notes import Note, NoteKind, listed
from qpejax.tables.padding import padded_height
from qpejax.tables.responses import overlap
from qpejax.tables.responses.front_door import through_front_door
from qpejax.tables.responses.identification import Identification, Method
from qpejax.tables.responses.observed import observed_mean
from qpejax.tables.responses.question import Question
from qpejax.tables.responses.result import Response

_COLUMN_SIZES = (8, 24)  # Spare covariates cost little, and let questions share a program.


class Estimate(NamedTuple):
    response: Response
    notes: list[Note]
    strengths: dict[str, float] = {}  # See `TreatmentEffect`.


def estimate(question: Question, way: Identification) -> Estimate:
    count = question.complete(*way.through).sum()
    if count < MIN_ROWS:
        needed = listed([*question.causes, question.outcome, *way.through])
        raise ValueError(f"only {count} usable rows hold {needed}, and {MIN_ROWS} are needed")
    if way.method in (Method.ADJUSTMENT, Method.INSTRUMENT):
        way = way._replace(adjusted=tuple(dict.fromkeys(way.adjusted + question.context)))
    blank = dataclasses.replace(
        question.blank_response(),
        observed_mean=observed_mean(question),
        method=way.method.value,
        adjusted_for=way.adjusted,
        through=way.through,
    )
    if way.method is Method.ADJUSTMENT:
        return _by_adjustment(question, way, blank)
    if way.method is Method.INSTRUMENT:
        return _by_instrument(question, way, blank)
    if way.method is Method.FRONT_DOOR:
        response = through_front_door(question, way, blank)
        return Estimate(response, overlap.about_range(question))
    return Estimate(_unchanged(question, blank), [])


def _arguments(question: Question, covariates: list[str], rows: np.ndarray) -> dict[str, Any]:
    """For the core, padded, and with the outcome centred so that float32 keeps its digits."""
    table = question.table
    height, width = padded_height(len(rows)), padded_size(len(covariates), _COLUMN_SIZES)
    causes, others = (
        [table.names.index(n) for n in names] for names in (question.causes, covariates)
    )
    groups = np.zeros(len(rows), int)
    if table.grouped_by is not None and table.groups is not None:
        groups = table.groups
    return {
        "cause": pad(table.data[:, causes], (height, len(causes))),
        "outcome": pad(question.column(question.outcome) - _offset(question), (height,)),
        "covariates": pad(table.data[:, others], (height, width)),
        "values": question.values.numbers,
        "weights": pad(table.weights, (height,)),
        "mask": pad(rows, (height,)),
        "observed": pad(table.observed[:, others], (height, width)),
        "categorical": pad(table.categorical[others], (width,)),
        "categorical_cause": table.categorical[causes],
        "groups": pad(groups, (height,)),
        "clusters": pad(table.clusters, (height,)),
    }


def _offset(question: Question) -> float:
    return float(offset_of(question.column(question.outcome)[:, None], question.complete())[0])


def _covariates(question: Question, names: tuple[str, ...]) -> list[str]:
    """The groups are adjusted for by comparing rows within them."""
    return [name for name in names if name != question.table.grouped_by]


def _with_groups(question: Question, way: Identification, within: bool) -> tuple[str, ...]:
    group = question.table.grouped_by
    if group in way.adjusted and not within:
        raise ValueError(
            f"the effect cannot be adjusted for {group!r}, since {listed(question.causes)} "
            "does not vary within its groups"
        )
    return (*_covariates(question, way.adjusted), *([str(group)] if within else []))


def _by_adjustment(question: Question, way: Identification, blank: Response) -> Estimate:
    names = _covariates(question, way.adjusted)
    arguments = _arguments(question, names, question.complete())
    settings = {name: getattr(question, name) for name in ("levels", "population", "coverage")}
    with quickly_compiled(arguments["covariates"].size):
        found: Any = jax.device_get(treatment_effect(**arguments, **settings))
    _check(question, found.status, way.adjusted)
    strengths = dict(zip(names, found.strengths.tolist(), strict=False))
    response = dataclasses.replace(
        blank,
        mean=found.mean.astype(float) + _offset(question),
        quantiles=found.quantiles.astype(float) + _offset(question),
        change=float(found.change),
        interval=tuple(found.interval.tolist()),
        standard_error=float(found.standard_error),
        quantile_changes=found.quantile_changes.astype(float),
        quantile_intervals=found.quantile_intervals.astype(float),
        adjusted_for=_with_groups(question, way, bool(found.within_groups)),
        rows=int(found.rows),
        robustness=float(found.robustness),
        strongest=max(strengths.items(), key=lambda item: item[1], default=None),
    )
    notes = overlap.about_range(question)
    notes += overlap.about_overlap(question, names, found.unsupported)
    if kept := [name for name, flag in zip(names, found.gaps_kept, strict=False) if flag]:
        notes.append(Note(NoteKind.GAPS_IN_CONFOUNDERS, *kept))
    return Estimate(response, notes, strengths)


def _by_instrument(question: Question, way: Identification, blank: Response) -> Estimate:
    (cause,), table = question.causes, question.table
    if table.categorical[table.names.index(cause)] and len(table.labels[cause]) > 2:
        raise ValueError(f"an instrument gives a slope, but the levels of {cause!r} have no order")
    if question.population != "all":
        raise ValueError("an instrument does not identify the effect on the treated")
    names = _covariates(question, (*way.through, *way.adjusted))
    arguments = _arguments(question, names, question.complete(*way.through))
    if not _varies_within_groups(question, way.through):
        arguments["groups"] = None
    given, _ = as_observations(**arguments)
    instruments: Any = pad(np.isin([cause, *names], way.through), given.categorical.shape)
    with quickly_compiled(given.columns.size):
        found: Any = jax.device_get(instrumented_slope(given, instruments, question.coverage))
    if found.status == Status.NO_OVERLAP:
        raise ValueError(
            f"{listed(way.through)} cannot serve as an instrument: once the rest is adjusted for, "
            f"nothing is left of it to move {cause!r}, or it has more than 16 levels"
        )
    raise_for(found.status)
    used, values = found.used[: len(table.data)], question.values.numbers[:, 0]
    x, y = (
        np.average(question.column(n)[used], weights=table.weights[used])
        for n in (cause, question.outcome)
    )
    step = values[-1] - values[0]
    response = dataclasses.replace(
        blank,
        mean=y + float(found.slope) * (values - x),
        change=float(found.slope) * step,
        interval=tuple(sorted(found.interval.astype(float) * step)) if step else (0.0, 0.0),
        standard_error=float(found.standard_error) * abs(step),
        adjusted_for=_with_groups(question, way, bool(found.within_groups)),
        rows=int(used.sum()),
    )
    notes = [Note(NoteKind.BY_INSTRUMENT, *way.through, cause=cause)]
    if found.first_stage < WEAK:
        notes.append(Note(NoteKind.WEAK_INSTRUMENT, *way.through, f=float(found.first_stage)))
    return Estimate(response, notes + overlap.about_range(question))


def _varies_within_groups(question: Question, names: tuple[str, ...]) -> bool:
    groups, rows = question.table.groups, question.complete(*names)
    if groups is None:
        return False
    cells = np.column_stack([groups, *map(question.column, names)])[rows]
    return len(np.unique(cells, axis=0)) > len(np.unique(groups[rows]))


def _unchanged(question: Question, blank: Response) -> Response:
    rows = question.complete()
    if question.population == "treated":
        causes = np.column_stack([question.column(name) for name in question.causes])
        rows = rows & (causes == question.values.numbers[-1]).all(1)
        _check(question, Status.OK if rows.any() else Status.UNSEEN_VALUE, ())
    outcome, weights = question.column(question.outcome)[rows], question.table.weights[rows]
    quantiles = np.quantile(outcome, question.levels, weights=weights, method="inverted_cdf")
    return dataclasses.replace(
        blank,
        mean=np.full_like(blank.mean, np.average(outcome, weights=weights)),
        quantiles=np.zeros_like(blank.quantiles) + quantiles,
        change=0.0,
        interval=(0.0, 0.0),
        standard_error=0.0,
        quantile_changes=np.zeros(len(quantiles)),
        quantile_intervals=np.zeros((len(quantiles), 2)),
    )


def _check(question: Question, status: Any, adjusted: tuple[str, ...]) -> None:
    """The core's failures, with the columns' names."""
    causes = listed(question.causes)
    if status == Status.NO_OVERLAP:
        raise ValueError(
            f"there is no overlap: {listed(adjusted or question.causes)} determine {causes}, so no "
            "rows differ in the cause alone, and its effect cannot be told from theirs"
        )
    if status == Status.UNSEEN_VALUE:
        raise ValueError(
            f"fewer than three usable rows have {causes} at one of `values`, and a level or the "
            "treated population needs more; choose values that occur"
        )
    if status == Status.CONSTANT_COLUMN:
        raise ValueError(f"{causes} or {question.outcome!r} is constant in the usable rows")
    raise_for(status)
