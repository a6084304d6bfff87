"""Answer one question by the method that identifies it."""

import contextlib
import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from qpejax.core.centring import offset_of
from qpejax.core.compile import quickly_compiled
from qpejax.core.padding import pad
from qpejax.core.status import MIN_ROWS, Status, raise_for
from qpejax.interventions.treatment.arguments import as_observations
from qpejax.interventions.treatment.doubly_robust import effect_of
from qpejax.interventions.treatment.instruments import WEAK, instrumented_slope
from qpejax.interventions.treatment.panel import difference_in_differences
from qpejax.interventions.treatment.study import Observations
from qpejax.tables.memory import require_memory
from qpejax.tables.notes import Note, NoteKind, listed
from qpejax.tables.responses import overlap
from qpejax.tables.responses.front_door import through_front_door
from qpejax.tables.responses.identification import Identification, Method
from qpejax.tables.responses.observed import observed_mean
from qpejax.tables.responses.periods import Periods, periods_of, treated_value
from qpejax.tables.responses.question import Question
from qpejax.tables.responses.result import Response
from qpejax.tables.responses.sample import RowSample, every_row, merged_rows
from qpejax.tables.to_core import by_row, padded_width, to_data, with_spare

_BYTES_A_ROW, _BYTES_A_CELL = 2000, 50  # The core's peak, as measured.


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
    if way.method in (Method.ADJUSTMENT, Method.INSTRUMENT):
        periods = periods_of(question, way.adjusted)
        if way.method is Method.INSTRUMENT:
            found = _by_instrument(question, way, periods, blank)
        elif periods and (treated := treated_value(question, periods)) is not None:
            found = _by_imputation(question, way, periods, treated, blank)
        else:
            found = _by_adjustment(question, way, periods, blank)
        return found._replace(notes=_about_time(question, way, periods) + found.notes)
    if way.method is Method.FRONT_DOOR:
        response = through_front_door(question, way, blank)
        return Estimate(response, overlap.about_range(question))
    return Estimate(_unchanged(question, blank), [])


def _observations(
    question: Question,
    covariates: list[str],
    sample: RowSample,
    periods: Periods | None,
    **other: Any,
) -> Observations:
    """For the core, padded, and with the outcome centred so that float32 keeps its digits."""
    table, rows, width = question.table, sample.rows, padded_width(len(covariates))
    require_memory(len(rows) * (_BYTES_A_ROW + _BYTES_A_CELL * width), "the estimate")
    causes, outcome = (to_data(table, n, rows=rows) for n in (question.causes, [question.outcome]))
    # Spare covariates cost little, and let questions share a program.
    others = to_data(table, with_spare(covariates, width), rows=rows)
    groups = table.groups if table.grouped_by is not None else None
    arguments = {
        "values": question.values.numbers,
        "weights": by_row(table.weights[rows] * sample.units),
        "mask": outcome.mask,
        "observed": others.observed,
        "observed_outcome": outcome.observed[:, 0],
        "categorical": others.categorical,
        "categorical_cause": causes.categorical,
        "groups": None if groups is None else by_row(groups[rows]),
        "periods": None if periods is None else by_row(periods.codes[rows]),
        "clusters": None if table.groups is None else by_row(table.clusters[rows]),
    }
    centred = outcome.values[:, 0] - _offset(question)
    given = as_observations(causes.values, centred, others.values, **arguments | other)
    units: Any = pad(sample.units, given.units.shape, 1).astype(given.units.dtype)
    return given._replace(units=units)


def _effort(question: Question, given: Observations) -> contextlib.AbstractContextManager[None]:
    """By the whole table's rows, since its subgroups of a similar size share a program."""
    return quickly_compiled(len(question.table.data) * len(given.data.columns))


def _offset(question: Question) -> float:
    return float(offset_of(question.column(question.outcome)[:, None], question.complete())[0])


def _about_time(question: Question, way: Identification, periods: Periods | None) -> list[Note]:
    if periods is not None:
        return [Note(NoteKind.PERIODS, periods.name)]
    allowed_for = (
        question.time in (*way.adjusted, *question.causes) or question.table.timing.timeline
    )
    return (
        [] if question.time is None or allowed_for else [Note(NoteKind.TIME_IGNORED, question.time)]
    )


def _covariates(question: Question, names: tuple[str, ...], periods: Periods | None) -> list[str]:
    """The groups and the periods are adjusted for by comparing rows within them."""
    absorbed = question.table.grouped_by, periods and periods.name
    return [name for name in names if name not in absorbed and name in question.table.names]


def _adjusted_for(
    question: Question, way: Identification, periods: Periods | None, within_groups: bool
) -> tuple[str, ...]:
    group = question.table.grouped_by
    if group in way.adjusted and not within_groups:
        raise ValueError(
            f"the effect cannot be adjusted for {group!r}, since {listed(question.causes)} "
            "does not vary within its groups"
        )
    absorbed = [str(group)] * within_groups + ([periods.name] if periods else [])
    return (*_covariates(question, way.adjusted, periods), *absorbed)


def _by_adjustment(
    question: Question, way: Identification, periods: Periods | None, blank: Response
) -> Estimate:
    names = _covariates(question, way.adjusted, periods)
    used = [question.outcome, *question.causes, *names]
    chosen = question.holding()
    sample = every_row(chosen) if periods else merged_rows(question.table, used, chosen)
    given = _observations(question, names, sample, periods)
    with _effort(question, given):
        effect = effect_of(given, question.levels, question.population, question.coverage)
    found: Any = jax.device_get(effect)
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
        adjusted_for=_adjusted_for(question, way, periods, bool(found.within_groups)),
        rows=_rows_used(question, sample, names, found),
        robustness=float(found.robustness),
        strongest=max(strengths.items(), key=lambda item: item[1], default=None),
    )
    notes = overlap.about_range(question)
    notes += overlap.about_overlap(question, names, found.unsupported)
    if kept := [name for name, flag in zip(names, found.gaps_kept, strict=False) if flag]:
        notes.append(Note(NoteKind.GAPS_IN_CONFOUNDERS, *kept))
    return Estimate(response, notes, strengths)


def _rows_used(question: Question, sample: RowSample, names: list[str], found: Any) -> int:
    """The core counts the sample's rows. It leaves out those that lack a confounder."""
    if sample.units.max() == 1:
        return int(found.rows)
    complete = question.complete(*names)
    return int(
        (complete if complete[sample.rows].sum() == found.rows else question.complete()).sum()
    )


def _by_imputation(
    question: Question, way: Identification, periods: Periods, treated: float, blank: Response
) -> Estimate:
    """`treated` is the value that units take up."""
    table, rows = question.table, question.complete()
    names, sample = _covariates(question, way.adjusted, periods), every_row(rows)
    given = _observations(question, names, sample, periods, values=[treated])
    with _effort(question, given):
        found: Any = jax.device_get(difference_in_differences(given, question.coverage))
    _check(question, found.status, (str(table.grouped_by), periods.name))
    compared, values = sample.in_table(found.treated, len(rows)), question.values.numbers[:, 0]
    mean = np.average(question.column(question.outcome)[compared], weights=table.weights[compared])
    sign = 1 if treated == values[-1] else -1
    response = dataclasses.replace(
        blank,
        method=Method.PANEL.value,
        population="treated",
        mean=mean - float(found.change) * (values != treated),
        change=sign * float(found.change),
        interval=tuple(sorted((sign * found.interval).tolist())),
        standard_error=float(found.standard_error),
        adjusted_for=_adjusted_for(question, way, periods, True),
        rows=int(found.treated.sum() + found.untreated.sum()),
    )
    notes = [Note(NoteKind.ON_THE_TREATED)] * (question.population != "treated")
    if lost := (rows & (question.column(question.causes[0]) == treated) & ~compared).sum():
        notes.append(Note(NoteKind.NO_COMPARISON, str(table.grouped_by), periods.name, count=lost))
    return Estimate(response, notes + [Note(NoteKind.TRENDS_DIFFER)] * bool(found.trends_differ))


def _by_instrument(
    question: Question, way: Identification, periods: Periods | None, blank: Response
) -> Estimate:
    (cause,), table = question.causes, question.table
    if table.categorical[table.names.index(cause)] and len(table.labels[cause]) > 2:
        raise ValueError(f"an instrument gives a slope, but the levels of {cause!r} have no order")
    if question.population != "all":
        raise ValueError("an instrument does not identify the effect on the treated")
    names = _covariates(question, (*way.through, *way.adjusted), periods)
    sample = every_row(question.complete(*way.through))
    pooled = {} if _varies_within_groups(question, way.through) else {"groups": None}
    given = _observations(question, names, sample, periods, **pooled)
    instruments: Any = pad(np.isin([cause, *names], way.through), given.data.columns.shape)
    with _effort(question, given):
        found: Any = jax.device_get(instrumented_slope(given, instruments, question.coverage))
    if found.status == Status.NO_OVERLAP:
        raise ValueError(
            f"{listed(way.through)} cannot serve as an instrument: once the rest is adjusted for, "
            f"nothing is left of it to move {cause!r}, or it has more than 16 levels"
        )
    raise_for(found.status)
    used, values = sample.in_table(found.used, len(table.data)), question.values.numbers[:, 0]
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
        adjusted_for=_adjusted_for(question, way, periods, bool(found.within_groups)),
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
