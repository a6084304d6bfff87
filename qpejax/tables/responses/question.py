"""A question about a preprocessed table, and the narrower questions that follow from it."""

import numbers
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from qpejax.core.status import MAX_LEVELS, MIN_ROWS
from qpejax.tables.preprocessing.draft import Variable
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.responses.result import Response
from qpejax.tables.responses.text import as_text
from qpejax.tables.responses.values import Values, has_levels, shown_as
from qpejax.tables.statistics import present


class Question(NamedTuple):
    table: Preprocessed
    causes: tuple[str, ...]
    outcome: str
    values: Values
    levels: Float[np.ndarray, " q"]
    population: str
    coverage: float
    rows: Bool[np.ndarray, " n"]  # Those that may be used.
    seed: int
    resamples: int
    time: str | None = None  # As the user named it.
    context: tuple[str, ...] = ()  # Always adjusted for, such as the rhythms and the past.

    def column(self, name: str) -> Float[np.ndarray, " n"]:
        return self.table.data[:, self.table.names.index(name)]

    def complete(self, *others: str) -> Bool[np.ndarray, " n"]:
        """The usable rows that hold the causes, the outcome and these others."""
        return self.holding(self.outcome, *others)

    def holding(self, *names: str) -> Bool[np.ndarray, " n"]:
        """The usable rows that hold the causes and these columns."""
        needed = np.isin(self.table.names, [*self.causes, *names])
        return self.rows & self.table.observed[:, needed].all(1)

    @property
    def has_shares(self) -> bool:
        """Whether the outcome has several labels without an order, and so no mean."""
        unordered = self.table.categorical[self.table.names.index(self.outcome)]
        return bool(unordered and len(self.table.labels[self.outcome]) > 2)

    @property
    def event(self) -> str | None:
        """What the outcome's 1 stands for, if it is always 0 or 1."""
        if np.array_equal(np.unique(present(self.column(self.outcome))), [0, 1]):
            return self.table.labels.get(self.outcome, ("0", "1"))[1]
        return None

    def blank_response(self) -> Response:
        """All that does not depend on the method. The estimates are NaN."""
        count, levels = len(self.values.numbers), len(self.levels)
        return Response(
            cause=self.causes[0] if len(self.causes) == 1 else self.causes,
            outcome=self.outcome,
            event=self.event,
            values=self.values.shown,
            levels=self.levels,
            mean=np.full(count, np.nan),
            quantiles=np.full((count, levels), np.nan),
            observed_mean=np.full(count, np.nan),
            change=np.nan,
            interval=(np.nan, np.nan),
            other_changes=(),
            other_readings=(),
            notes=(),
            coverage=self.coverage,
            population=self.population,
            rows=int(self.complete().sum()),
        )


def always_adjusted(question: Question, columns: Mapping[str, Variable]) -> Question:
    table = question.table.with_roots(columns)
    added = table.names[len(question.table.names) :]
    return question._replace(table=table, context=(*question.context, *added))


def as_coverage(coverage: Any) -> float:
    if not (isinstance(coverage, numbers.Real) and 0 < float(coverage) < 1):
        raise ValueError(f"`coverage` must lie strictly between 0 and 1, as 0.9 does: {coverage!r}")
    return float(coverage)


def check_columns(table: Preprocessed, causes: Collection[str], outcome: str) -> None:
    for asker, name in [*(("`cause`", name) for name in causes), ("`outcome`", outcome)]:
        table.require_variable(name, asker)
        if table.has_many_levels(name):
            count = len(table.labels[name])
            raise ValueError(
                f"{asker} names {name!r}, which has {count} levels, and the limit is {MAX_LEVELS}; "
                "pool them, or keep the rows of a few"
            )


def without_experiments(
    question: Question, on_paths: Collection[str], upstream: Collection[str]
) -> Question:
    """An experiment on a causal path changes the effect, and one upstream the population."""
    spoiled, altered = (
        question.table.intervened[:, np.isin(question.table.names, list(names))].any(1)
        for names in ({*on_paths, question.outcome}, {*upstream} - {*question.causes})
    )
    rows = question.rows & ~spoiled
    natural = question._replace(rows=rows & ~altered)
    return natural if natural.complete().sum() >= MIN_ROWS else question._replace(rows=rows)


def by_label(question: Question) -> Iterator[tuple[str, Question]]:
    """The same question about an indicator of each of the outcome's labels."""
    table, at = question.table, question.table.names.index(question.outcome)
    for code, label in enumerate(table.labels[question.outcome]):
        data = table.data.copy()
        data[:, at] = np.where(table.observed[:, at], data[:, at] == code, np.nan)
        labels = table.labels | {question.outcome: (f"not {label}", label)}
        yield label, question._replace(table=table._replace(data=data, labels=labels))


def by_subgroup(question: Question, name: str) -> Iterator[tuple[Any, Question]]:
    """The same question within each level of a column, or each third of its values."""
    column = question.column(name)
    seen = present(column[question.rows])
    if has_levels(question.table, name):
        levels = np.unique(seen)
        for level, shown in zip(
            levels, shown_as(question.table, name, levels).tolist(), strict=True
        ):
            whole = isinstance(shown, float) and shown.is_integer()
            yield (
                int(shown) if whole else shown,
                question._replace(rows=question.rows & (column == level)),
            )
        return
    thirds = np.searchsorted(np.quantile(seen, [1 / 3, 2 / 3]), column)
    for third in pd.unique(np.sort(thirds[~np.isnan(column)])):
        rows = question.rows & (thirds == third) & ~np.isnan(column)
        ends = shown_as(question.table, name, np.array([column[rows].min(), column[rows].max()]))
        digits = 3 + max(int(np.log10(np.abs(seen).max() / np.ptp(seen))), 0)
        yield " to ".join(as_text(end, digits) for end in ends), question._replace(rows=rows)
