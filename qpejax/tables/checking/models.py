"""The search's column models for a table, asked about independences by name."""

import enum
import math
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from qpejax.conditionals.column_model import column_model
from qpejax.core.data import as_data
from qpejax.core.padding import pad
from qpejax.core.status import MAX_LEVELS, MIN_ROWS, raise_for
from qpejax.graphs.pipeline import Settings, effort_for, prepare
from qpejax.graphs.prior import make_prior
from qpejax.graphs.search.link_tests import Links, link_test
from qpejax.graphs.search.local_scores import PER_COLUMN, Requests, score
from qpejax.graphs.search.permutation import locally_permuted
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.search.rules import background_of
from qpejax.tables.checking.implications import Implication
from qpejax.tables.discovery.descriptions import strength_of
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.to_core import search_width, to_data, with_spare

# The score test's z for a source that is worth a fit. The weakest link that shows among dozens of
# tests has about 3. Below this, a large ratio only means that another variant of the model won.
_WORTH_A_FIT = 1.5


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


class _NumberedLink(NamedTuple):
    source: int
    target: int
    given: tuple[int, ...]


class ColumnModels:
    """Fits run on demand, in the programs that `discover` compiles for a table of this size.

    The columns in `context`, such as the weekday, are held fixed in every test.
    """

    def __init__(self, table: Preprocessed, context: Collection[str] = ()) -> None:
        width = search_width(*table.data.shape)
        data = as_data(*to_data(table, with_spare(table.names, width)))
        known = background_of(make_prior(width), data.values.dtype)
        inflation: Any = pad(table.inflation, (width, width), 1).astype(data.values.dtype)
        known = known._replace(inflation=inflation)
        self._effort = partial(effort_for, data, known)
        # The runs of experiments are one more column.
        order: Any = np.arange(width + (data.intervened is not None), dtype=np.int32)
        with self._effort():
            prepared = prepare(data, known, Settings(), order)
        raise_for(prepared.status)
        self._problem = prepared.problem
        sample = self._problem.table
        self._present, self._observational, self._many_levels, self._rules = jax.device_get(
            (
                sample.present,
                sample.observational,
                sample.predictors.many_levels,
                self._problem.rules,
            )
        )
        self.names = tuple(name for name in table.names if name not in context)
        self._context, self._width = context, len(self._present)
        self._index = {name: index for index, name in enumerate(table.names)}
        self._identities = [set(each) for each in table.identities]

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
        return self._rows(source, target, given) / self._rules.inflation[source, target]

    def worth_testing(self, implications: Sequence[Implication]) -> list[Implication]:
        """Those that a score test doubts at all. One fit serves every source of a target."""
        links = [self._numbered(each) for each in implications]
        fits = list(dict.fromkeys(link._replace(source=self._width) for link in links))
        doubted = []
        for source, target, given, active in self._batches(fits, (self._width, PER_COLUMN)):
            with self._effort():
                scores = score(
                    self._problem.table, Requests(target, given, source, active), column_model
                )
            z_scores, pairs = jax.device_get((scores.z_scores, scores.pairs))
            doubted += [
                {*np.flatnonzero(z > _WORTH_A_FIT).tolist(), *pair.ravel().tolist()}
                for z, pair in zip(z_scores[active], pairs[active], strict=True)
            ]
        sources = {fit[1:]: each for fit, each in zip(fits, doubted, strict=True)}
        return [
            each
            for each, link in zip(implications, links, strict=True)
            if link.source in sources[link[1:]]
        ]

    def test(self, implications: Sequence[Implication]) -> list[Dependency]:
        return self._tested(self._problem, [self._numbered(each) for each in implications])

    def strength_of_misfit(self, implication: Implication) -> float:
        """The strength that the test finds after a local permutation of the source.

        That keeps the source's relation to the given columns and breaks any other. So all that it
        gains is the part of their effect that the target's model fails to fit.
        """
        link, table = self._numbered(implication), self._problem.table
        if not link.given:
            return 0.0
        ends: Any = np.array(link[:2], np.int32)
        with self._effort():
            table = table._replace(
                predictors=locally_permuted(table, ends, self._padded(link.given))
            )
        return self._tested(self._problem._replace(table=table), [link])[0].strength

    def _tested(self, problem: Problem, links: Sequence[_NumberedLink]) -> list[Dependency]:
        results: list[Dependency] = []
        for source, target, given, active in self._batches(links, (self._width,)):
            batch = Links(source, target, given, active, active & False, active & False)
            with self._effort():
                found = jax.device_get(link_test(problem, batch, column_model)[0])
            strengths = map(strength_of, (found.nats / found.rows)[active].tolist())
            results += map(Dependency, strengths, found.p_value[active].tolist())
        return results

    def _batches(self, links: Sequence[_NumberedLink], shape: tuple[int, ...]) -> Iterator[Any]:
        """Sources, targets, given columns and the slots in use, in the search's own shapes."""
        size = math.prod(shape)
        for first in range(0, len(links), size):
            wanted = links[first : first + size]
            source, target, given = zip(*wanted, *[(0, 0, ())] * (size - len(wanted)), strict=True)
            yield (
                np.array(source, np.int32).reshape(shape),
                np.array(target, np.int32).reshape(shape),
                np.array([*map(self._padded, given)]).reshape(*shape, -1),
                np.arange(size).reshape(shape) < len(wanted),
            )

    def _padded(self, columns: tuple[int, ...]) -> Any:
        return np.array([*columns, *[self._width] * (self._rules.slots - len(columns))], np.int32)

    def _numbered(self, implication: Implication) -> _NumberedLink:
        source, target = self._index[implication.source], self._index[implication.target]
        if self._many_levels[target]:  # It has no model, and independence is symmetric.
            source, target = target, source
        given = sorted(self._index[name] for name in (*implication.given, *self._context))
        if self._rules.set_within_runs[source]:  # As in the search.
            given += np.flatnonzero(self._rules.is_run).tolist()
        return _NumberedLink(source, target, tuple(given))

    def _rows(self, source: int, target: int, given: tuple[int, ...]) -> int:
        return int((self._observational[target] & self._present[[source, *given]].all(0)).sum())
