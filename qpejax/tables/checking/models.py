"""The search's column models for a table, asked about independences by name."""

import enum
from collections.abc import Collection, Sequence
from typing import NamedTuple

import jax
import numpy as np

from qpejax.core.compile import quickly_compiled
from qpejax.core.data import as_cells
from qpejax.core.padding import pad
from qpejax.core.status import MAX_LEVELS, MIN_ROWS, raise_for
from qpejax.graphs import independence
from qpejax.graphs.running import run_search, search_work
from qpejax.tables.checking.implications import Implication
from qpejax.tables.padding import padded_shape
from qpejax.tables.preprocessing.pipeline import Preprocessed


class Obstacle(enum.Enum):
    """Why an implication cannot be tested."""

    NO_ROWS = "too few rows hold both and the columns to hold fixed"
    MANY_PARENTS = "there are too many columns to hold fixed"
    MANY_LEVELS = f"both are categories of more than {MAX_LEVELS} levels"
    DETERMINED = "one is a formula in the columns to hold fixed"
    MISFIT = "they share an effect of other columns that the models fit poorly"


class Dependency(NamedTuple):
    """What a source tells about a target, beyond the given columns."""

    strength: float
    p_value: float


def only_columns(table: Preprocessed, names: Collection[str]) -> Preprocessed:
    """In the order of their names, so that the table's own order breaks no tie."""
    kept = tuple(sorted(names))
    at = [table.names.index(name) for name in kept]
    return table._replace(
        names=kept,
        data=table.data[:, at],
        observed=table.observed[:, at],
        intervened=table.intervened[:, at],
        categorical=table.categorical[at],
        formats=tuple(table.formats[index] for index in at),
        inflation=table.inflation[np.ix_(at, at)],
        identities=tuple(each for each in table.identities if set(each) <= set(kept)),
    )


class ColumnModels:
    """Fits run on demand, in the programs that `discover` compiles for a table of this size.

    The columns in `context`, such as the weekday, are held fixed in every test.
    """

    def __init__(self, table: Preprocessed, context: Collection[str] = ()) -> None:
        rows, columns = table.data.shape
        shape = height, width = padded_shape(rows, columns)
        cells = as_cells(
            pad(table.data, shape),
            np.arange(height) < rows,
            pad(table.observed, shape),
            pad(table.intervened, shape),
            pad(table.categorical, (width,)),
            np.arange(width) < columns,
        )
        self._problem, status = run_search(independence.problem_without_search, cells)
        raise_for(status)
        sample = self._problem.table
        self._present, self._observational, self._many_levels = jax.device_get(
            (sample.present, sample.observational, sample.predictors.many_levels)
        )
        self.names = tuple(name for name in table.names if name not in context)
        self.rows, self._context = int(self._present.any(0).sum()), context
        self._index = {name: index for index, name in enumerate(table.names)}
        self._identities = [set(each) for each in table.identities]
        # A sample of dependent rows keeps only its share of each row's relatives.
        self._inflation = 1 + (table.inflation - 1) * self.rows / rows
        self._work = search_work(height, width)

    def obstacle(self, implication: Implication) -> Obstacle | None:
        source, target, given = self._numbered(implication)
        if self._many_levels[target]:
            return Obstacle.MANY_LEVELS
        if len(given) >= self._problem.rules.slots:
            return Obstacle.MANY_PARENTS
        unknowns = (identity - implication.given for identity in self._identities)
        if any(len(each) == 1 and each < implication.pair for each in unknowns):
            return Obstacle.DETERMINED
        return Obstacle.NO_ROWS if self._rows(source, target, given) < MIN_ROWS else None

    def effective_rows(self, implication: Implication) -> float:
        source, target, given = self._numbered(implication)
        return self._rows(source, target, given) / self._inflation[source, target]

    def worth_testing(self, implications: Sequence[Implication]) -> list[Implication]:
        with quickly_compiled(self._work):
            flags = independence.worth_testing(self._problem, [*map(self._numbered, implications)])
        return [each for each, flag in zip(implications, flags, strict=True) if flag]

    def test(self, implications: Sequence[Implication]) -> list[Dependency]:
        hypotheses = [*map(self._numbered, implications)]
        with quickly_compiled(self._work):
            ratios = independence.likelihood_ratios(self._problem, hypotheses)
        return [
            Dependency(ratio.strength, ratio.p_value(self._inflation[each.source, each.target]))
            for each, ratio in zip(hypotheses, ratios, strict=True)
        ]

    def strength_of_misfit(self, implication: Implication) -> float:
        """The strength that the test would find if the implication held."""
        if not implication.given and not self._context:
            return 0.0
        with quickly_compiled(self._work):
            return independence.permuted_ratio(self._problem, self._numbered(implication)).strength

    def _numbered(self, implication: Implication) -> independence.Independence:
        source, target = self._index[implication.source], self._index[implication.target]
        if self._many_levels[target]:  # It has no model, and independence is symmetric.
            source, target = target, source
        given = sorted(self._index[name] for name in (*implication.given, *self._context))
        return independence.Independence(source, target, tuple(given))

    def _rows(self, source: int, target: int, given: tuple[int, ...]) -> int:
        return int((self._observational[target] & self._present[[source, *given]].all(0)).sum())
