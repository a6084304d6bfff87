"""Test conditional independences of one's choice with the search's own column models.

The scorer runs as the search compiled it. These functions loop in Python, so they cannot be traced.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int

from qpejax.core.data import Cells
from qpejax.graphs.prior import make_prior
from qpejax.graphs.search.canonical import arrange
from qpejax.graphs.search.local_scores import PER_COLUMN, LocalScores, Requests, score
from qpejax.graphs.search.permutation import locally_permuted
from qpejax.graphs.search.problem import MAX_PARENTS, MAX_ROWS, Problem, set_up

# The score test's z for a source that is worth a fit. The weakest link that shows among dozens of
# tests has about 3. Below this, a large ratio only means that another variant of the model won.
_WORTH_A_FIT = 1.5
_COEFFICIENTS = 3  # Those that a source adds to the gentlest of the curved models.


class Independence(NamedTuple):
    """The hypothesis that `source` tells nothing about `target` beyond the columns in `given`."""

    source: int
    target: int
    given: tuple[int, ...]  # Fewer than the problem's `slots`.


class LikelihoodRatio(NamedTuple):
    nats: float  # Of the target's model with the source against that without, less a penalty.
    rows: int  # Those of both fits.

    def p_value(self, inflation: float) -> float:
        """One over the ratio, as for the search's edges, if rows count `inflation` times over.

        Dependent rows let each coefficient gain more by chance, so the penalty is inflated too.
        The nat that the first coefficient paid is given back.
        """
        nats = (self.nats + _COEFFICIENTS) / inflation - _COEFFICIENTS + 1
        return math.exp(-nats) if nats > 0 else 1.0

    @property
    def strength(self) -> float:
        return strength_of(self.nats / max(self.rows, 1))


class _ModelChoice(NamedTuple):
    """One row of `Requests`."""

    target: int
    parents: tuple[int, ...]
    witness: int


def strength_of(information: float) -> float:
    """The size of the partial correlation that carries so many nats a row."""
    return math.sqrt(-math.expm1(-2 * information)) if information > 0 else 0.0


def problem_without_search(cells: Cells) -> tuple[Problem, Int[Array, ""]]:
    """The columns' models in the table's own order, and the status of the table."""
    width, arranged = cells.values.shape[1], arrange(cells, MAX_ROWS)
    order: Any = np.arange(width, dtype=np.int32)
    ones = np.ones((width, width), cells.values.dtype)
    return set_up(arranged.sample, order, make_prior(width), ones, MAX_PARENTS), arranged.status


def likelihood_ratios(
    problem: Problem, hypotheses: Sequence[Independence]
) -> list[LikelihoodRatio]:
    """Σ log p(target | given, source) − log p(target | given), on the rows that hold them all."""
    choices = [
        _ModelChoice(target, parents, source)
        for source, target, given in hypotheses
        for parents in ((*given, source), given)
    ]
    fits = _fitted(problem, choices)
    return [
        LikelihoodRatio(float(full.log_ratios.sum() - reduced.log_ratios.sum()), int(full.rows))
        for full, reduced in zip(fits, fits, strict=True)
    ]


def worth_testing(problem: Problem, hypotheses: Sequence[Independence]) -> list[bool]:
    """Whether a score test doubts each at all. One fit serves every source of a target."""
    padding = len(problem.table.present)
    choices = list(dict.fromkeys(_ModelChoice(h.target, h.given, padding) for h in hypotheses))
    doubted = {
        (choice.target, choice.parents): {
            *np.flatnonzero(fit.z_scores > _WORTH_A_FIT).tolist(),
            *fit.pairs.ravel().tolist(),
        }
        for choice, fit in zip(choices, _fitted(problem, choices), strict=True)
    }
    return [source in doubted[target, given] for source, target, given in hypotheses]


def permuted_ratio(problem: Problem, hypothesis: Independence) -> LikelihoodRatio:
    """The ratio after a local permutation of the source.

    That keeps the source's relation to the given columns and breaks any other. So all that it
    gains is the part of their effect that the target's model fails to fit.
    """
    source, target, given = hypothesis
    ends: Any = np.array([source, target], np.int32)
    parents = _padded(given, problem.rules.slots, len(problem.table.present))
    table = problem.table._replace(predictors=locally_permuted(problem.table, ends, parents))
    return likelihood_ratios(problem._replace(table=table), [hypothesis])[0]


def _fitted(problem: Problem, choices: Sequence[_ModelChoice]) -> Iterator[LocalScores]:
    """In batches of the search's own shape."""
    width, slots = len(problem.table.present), problem.rules.slots
    size, spare = width * PER_COLUMN, itertools.repeat(_ModelChoice(0, (), 0))
    for first in range(0, len(choices), size):
        wanted = choices[first : first + size]
        batch = list(itertools.islice(itertools.chain(wanted, spare), size))
        fields = (
            np.array([each.target for each in batch], np.int32),
            np.stack([_padded(each.parents, slots, width) for each in batch]),
            np.array([each.witness for each in batch], np.int32),
            np.arange(size) < len(wanted),
        )
        shaped: Any = (field.reshape(width, PER_COLUMN, *field.shape[1:]) for field in fields)
        scores = jax.device_get(score(problem.table, Requests(*shaped)))
        for index in range(len(wanted)):
            yield LocalScores(*(field[divmod(index, PER_COLUMN)] for field in scores))


def _padded(columns: tuple[int, ...], slots: int, width: int) -> Any:
    return np.array([*columns, *[width] * (slots - len(columns))], np.int32)
