"""Join indicator columns such as `site_north` and `site_east` into one category."""

import collections
import re

import numpy as np

from qpejax.core.status import MAX_LEVELS
from qpejax.tables.notes import Note, NoteKind, Reason
from qpejax.tables.preprocessing.conversion.categories import POOLED
from qpejax.tables.preprocessing.draft import Draft, Format, Variable
from qpejax.tables.statistics import present

_SEPARATOR = re.compile(r"[_.=:\[ -]")
# Indicators are exclusive if they share no row where independent ones would share this many.
# That happens by chance with a probability of about exp(−7), or 1 in 1,000.
_LEAST_EXPECTED_OVERLAP = 7


def join_indicators(draft: Draft) -> None:
    """Join each set of exclusive 0/1 columns with a common prefix, unless the user named one."""
    taken: set[str] = set()
    for stem, names in _by_stem(draft).items():
        if taken.intersection(names) or not _exclusive(flags := draft.matrix(names)):
            continue
        taken.update(names)
        if draft.keep.intersection(names) or len(names) + (flags.sum(1) == 0).any() > MAX_LEVELS:
            continue
        codes = np.where(flags.sum(1) == 0, len(names), np.nan)
        rows, columns = np.nonzero(flags == 1)
        codes[rows] = columns
        labels = [name[len(stem) + 1 :] for name in names] + [POOLED] * (len(names) in codes)
        joined = f"{stem}_*" if stem in draft.variables or stem in draft.dropped else stem
        for name in names:
            draft.set_aside(name, Reason.ONE_HOT_LEVEL, joined=joined)
        draft.variables[joined] = Variable(codes, Format.CATEGORY, tuple(labels))
        draft.notes.append(Note(NoteKind.JOINED_ONE_HOT, joined, indicators=names))


def _by_stem(draft: Draft) -> dict[str, list[str]]:
    """The 0/1 columns under each prefix of a name, the shortest prefix first."""
    stems = collections.defaultdict(list)
    for name, variable in draft.variables.items():
        cuts = [match.start() for match in _SEPARATOR.finditer(name, 1)]
        plain = variable.format in (Format.NUMBER, Format.TRUTH)
        if cuts and plain and np.isin(present(variable.values), (0, 1)).all():
            for cut in cuts:
                stems[name[:cut]].append(name)
    return {stem: stems[stem] for stem in sorted(stems, key=len)}


def _exclusive(flags: np.ndarray) -> bool:
    counts = np.nansum(flags, 0)
    expected = (counts.sum() ** 2 - (counts**2).sum()) / 2 / len(flags)
    return bool(np.nansum(flags, 1).max() == 1 and expected >= _LEAST_EXPECTED_OVERLAP)
