"""Missing outcomes: how many each arm lacks, and which columns predict that."""

import networkx as nx
import numpy as np
from jaxtyping import Float

from qpejax.tables import statistics
from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.responses.identification import Identification, Method, Paths
from qpejax.tables.responses.question import Question
from qpejax.tables.responses.text import as_text
from qpejax.tables.responses.values import has_levels, shown_as

_SAMPLED_ROWS = 20_000  # Bounds the time that the tests take.
_DOMINANCE = 4  # In χ². Attrition must at least double a column's imbalance.


def allow_for_attrition(
    question: Question, way: Identification, paths: Paths | None
) -> tuple[Question, list[Note]]:
    """Adjust for each column that predicts a missing outcome, if it precedes the cause.

    Without a graph, it is taken to precede the cause if only the attrition relates the two.
    """
    table, rows = question.table, question.holding()
    missing = np.isnan(question.column(question.outcome))
    # A series lacks its last outcomes only because they lie in the future.
    if table.timing.timeline is not None or not missing[rows].any():
        return question, []
    notes = [Note(NoteKind.MISSING_OUTCOMES, question.outcome, arms=_by_arm(question, missing))]
    rows = statistics.thinned(np.flatnonzero(rows), _SAMPLED_ROWS)
    causes = np.hstack([_terms(question, name, rows) for name in question.causes])
    others = [
        name
        for name in table.names
        if name not in (*question.causes, question.outcome) and not table.has_many_levels(name)
    ]
    baseline = []
    for name in others:
        terms = _terms(question, name, rows)
        # The ill may leave one arm and the well the other, which cancels over both.
        by_arm = np.hstack([terms, *(terms * cause[:, None] for cause in causes.T)])
        if not _predicts(by_arm, missing[rows, None], causes, len(others)):
            continue
        if paths is not None and paths.whole.drawn and name in paths.graph:
            moved = any(nx.has_path(paths.graph, cause, name) for cause in question.causes)
            precedes = not moved and paths.is_valid({*way.adjusted, name})
        else:
            precedes = _unbalanced_by_attrition(terms, causes, ~missing[rows])
        usable = way.method is Method.ADJUSTMENT and (name in way.adjusted or precedes)
        baseline += [name] * usable
        kind = NoteKind.ATTRITION_ADJUSTED if usable else NoteKind.ATTRITION_UNADJUSTED
        notes.append(Note(kind, name, outcome=question.outcome))
    return question._replace(context=(*question.context, *baseline)), notes


def _by_arm(question: Question, missing: np.ndarray) -> str:
    cause, rows = question.causes[0], question.holding()

    def count(arm: np.ndarray) -> str:
        return f"{missing[rows & arm].sum():,} of {(rows & arm).sum():,} rows"

    if not has_levels(question.table, cause):
        return count(rows)
    column = question.column(cause)
    levels = np.unique(column[rows])
    shown = shown_as(question.table, cause, levels).tolist()
    return ", ".join(
        f"{count(column == level)} where {cause!r} is {as_text(label)}"
        for level, label in zip(levels, shown, strict=True)
    )


def _terms(question: Question, name: str, rows: np.ndarray) -> Float[np.ndarray, "n k"]:
    """Indicators of a column's levels, or else its ranks and their squares."""
    column = question.column(name)[rows, None]
    if has_levels(question.table, name):
        return statistics.standardized(
            1.0 * (column == np.unique(statistics.present(column))[None, 1:])
        )
    ranks = statistics.standardized_ranks(column)
    return np.hstack([ranks, ranks**2 - 1])


def _unbalanced_by_attrition(terms: np.ndarray, causes: np.ndarray, answered: np.ndarray) -> bool:
    """What the cause acts on differs between the arms in all rows, as in those that stay."""
    among_all = _chi_squared(terms, causes, causes[:, :0])
    among_rest = _chi_squared(terms[answered], causes[answered], causes[answered, :0])
    freedom = terms.shape[1] * causes.shape[1]
    balanced = not statistics.is_significant(among_all, freedom)
    return balanced and statistics.is_significant(among_rest - _DOMINANCE * among_all, freedom)


def _predicts(terms: np.ndarray, targets: np.ndarray, given: np.ndarray, tries: int) -> bool:
    freedom = terms.shape[1] * targets.shape[1]
    return statistics.is_significant(_chi_squared(terms, targets, given), freedom, tries)


def _chi_squared(terms: np.ndarray, targets: np.ndarray, given: np.ndarray) -> float:
    before, after = (
        np.mean(statistics.residuals(design, 1.0 * targets) ** 2, 0) + 1e-12
        for design in (given, np.hstack([given, terms]))
    )
    return len(terms) * float(np.log(before / after).sum())
