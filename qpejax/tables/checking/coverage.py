"""Notes on what a check could not see, so that a pass gives no false comfort."""

import math
from collections.abc import Collection, Iterable

from qpejax.tables.checking.implications import Implication
from qpejax.tables.checking.links import Violations
from qpejax.tables.checking.models import ColumnModels, Obstacle
from qpejax.tables.discovery.descriptions import strength_of
from qpejax.tables.notes import Note, NoteKind

_NOTABLE_STRENGTH = 0.3  # A medium correlation, by Cohen's convention.
_POWER_MARGIN = (
    1.28  # Standard errors by which a link must clear the bar to show nine times in ten.
)
_MOST_PAIRS_NAMED = 3


def about_untested(found: Violations) -> list[Note]:
    """A pair has a test at each end that may be the effect, and one of them is enough."""
    if not found.tested and not found.untested:
        return [Note(NoteKind.NOTHING_IMPLIED)]
    tested, notes = {each.pair for each in found.tested}, []
    for obstacle in Obstacle:
        blocked = [
            i for i, why in found.untested.items() if why is obstacle and i.pair not in tested
        ]
        if blocked:
            notes.append(
                Note(NoteKind.UNTESTED_PAIRS, pairs=pairs_in(blocked), cause=obstacle.value)
            )
    return notes


def about_power(models: ColumnModels, found: Violations) -> list[Note]:
    """A link of I nats a row has a z-score of about √(2·n·I), which must clear the test's bar."""
    if not found.tested:
        return []
    nats = (math.sqrt(-2 * math.log(found.level)) + _POWER_MARGIN) ** 2 / 2
    visible: dict[frozenset[str], float] = {}
    for each in found.tested:
        strength = strength_of(nats / models.effective_rows(each))
        visible[each.pair] = min(strength, visible.get(each.pair, 1))
    linked = {each.pair for each in found.links}
    dim = [i for i in found.tested if visible[i.pair] > _NOTABLE_STRENGTH and i.pair not in linked]
    if not dim:
        return []
    dim.sort(key=lambda each: -visible[each.pair])
    return [Note(NoteKind.LOW_POWER, pairs=pairs_in(dim), strength=visible[dim[0].pair])]


def pairs_in(implications: Iterable[Implication]) -> str:
    pairs: Collection[str] = dict.fromkeys(
        " — ".join(map(repr, sorted(each.pair))) for each in implications
    )
    rest = len(pairs) - _MOST_PAIRS_NAMED
    return ", ".join([*pairs][:_MOST_PAIRS_NAMED]) + f" and {rest:,} more" * (rest > 0)
