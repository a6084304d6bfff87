"""Find values that stand for "not measured": −9999, a 99 among ratings, a gap filled with the mean.

A spike that the other values run up to is data, such as a true zero or a detection limit.
"""

import re

import numpy as np
from jaxtyping import Bool, Float

from qpejax.columns.outliers import without_outliers
from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.preprocessing.draft import Draft, Format
from qpejax.tables.statistics import present, resolution

_CODE = re.compile(r"0|-[1-9]|-?(9+[6-9]|9|9+\.9+|77+|88+)")
_MOST_CODES = 0.5  # A value that fills most of a column is data.
_MOST_DISTANT_CODES = 0.2  # The same for a number that is no customary code.
_LEAST_ROWS = 30  # Among fewer values, wide gaps are ordinary.
_FAR = 3.5  # Standard deviations from the median, which hardly any Gaussian value exceeds.
_LONE_GAP = 5.0  # In standard deviations. A smaller gap counts only if many rows hold the code.
_LEAST_STEPS = 3  # A gap spans this many of the usual steps, so that rounding makes none.
_SPIKE_ROWS = 5  # Fewer equal values can be a coincidence.
_SPIKE_HEIGHT = 4  # Times as common as any other value, so that an ordinary mode does not count.
_FEW_VALUES = 10  # Up to this many make a rating scale, where common values are expected.
_EXACT = 1e-6  # Relative to the spread: what float32 or a printed decimal loses of a mean.
_COARSEST_MEAN = (
    0.03  # In mean deviations. Any central value is the mean, if rounded more coarsely.
)


def blank_strays(draft: Draft, interventions: dict[str, np.ndarray], only_sure: bool) -> None:
    """Turn outliers, missing-value codes and imputed values into gaps.

    The rules look only at observational rows, since a value that an experiment set, such as a
    knockout's 0, may well stand apart.
    """
    rules = {
        _outliers: NoteKind.OUTLIERS,
        _distant_code: NoteKind.MISSING_CODES,
        _codes: NoteKind.MISSING_CODES,
        _imputed: NoteKind.IMPUTED_VALUES,
    }
    if only_sure:
        rules = {_sure_codes: NoteKind.MISSING_CODES}
    never = np.zeros(len(draft.rows), bool)
    for find, kind in rules.items():
        for name, variable in draft.variables.items():
            was_set = interventions[name][draft.rows] if name in interventions else never
            values = present(variable.values[~was_set])
            if variable.format is not Format.NUMBER or len(values) == 0:
                continue
            if len(strays := find(values)):
                blank = np.isin(variable.values, strays)
                if 2 * blank[was_set].sum() > was_set.sum():  # It is the experiment's own value.
                    blank &= ~was_set
                _blank(draft, name, blank, kind)


def blank_remaining_outliers(draft: Draft) -> None:
    """Apply the outlier rule to the final cells, as the core will, so that it finds no more.

    This also covers dates, ordered labels and what an experiment set.
    """
    for name, variable in draft.variables.items():
        if variable.format is not Format.CATEGORY:
            strays = _outliers(present(variable.values))
            _blank(draft, name, np.isin(variable.values, strays), NoteKind.OUTLIERS)


def _blank(draft: Draft, name: str, cells: Bool[np.ndarray, " n"], kind: NoteKind) -> None:
    variable = draft.variables[name]
    if cells.any():
        draft.variables[name] = variable._replace(values=np.where(cells, np.nan, variable.values))
        draft.notes.append(
            Note(kind, name, count=cells.sum(), example=variable.values[cells].min())
        )


def _outliers(values: Float[np.ndarray, " n"]) -> np.ndarray:
    return values[~without_outliers(values, np.ones(len(values), bool))]


def _distant_code(values: Float[np.ndarray, " n"]) -> np.ndarray:
    """Any one number that lies an order of magnitude beyond all others, however many hold it."""
    furthest = values[np.abs(values - np.median(values)).argmax()]
    rest = values[values != furthest]
    if len(rest) < (1 - _MOST_DISTANT_CODES) * len(values):
        return values[:0]
    distances = np.abs(rest - np.median(rest))
    is_code = np.median(distances) > 0 and abs(furthest - np.median(rest)) / 10 > distances.max()
    return np.array([furthest] if is_code else [])


def _codes(values: Float[np.ndarray, " n"]) -> np.ndarray:
    """Customary codes at either end of the range, beyond a gap."""
    found: list[float] = []
    for sign in (1, -1):
        outward = sign * values[~np.isin(values, found)]
        suspect = np.zeros(len(outward), bool)
        while not suspect.all() and _CODE.fullmatch(f"{sign * outward[~suspect].max() + 0:.10g}"):
            suspect |= outward == outward[~suspect].max()
            if suspect.mean() <= _MOST_CODES and _stand_apart(outward, suspect):
                found += np.unique(sign * outward[suspect]).tolist()
                break
    return np.array(found)


def _sure_codes(values: Float[np.ndarray, " n"]) -> np.ndarray:
    """Customary codes that stand apart, other than 0, which is as often a true amount."""
    found = np.concatenate([_outliers(values), _distant_code(values), _codes(values)])
    return np.array([x for x in np.unique(found) if x and _CODE.fullmatch(f"{x:.10g}")])


def _stand_apart(outward: Float[np.ndarray, " n"], suspect: Bool[np.ndarray, " n"]) -> bool:
    """Whether a clear gap separates the suspects, which are the largest values, from the rest."""
    code, rest = outward[suspect].min(), np.sort(outward[~suspect])
    steps = np.diff(np.unique(rest))
    if len(steps) == 0 or len(rest) < _LEAST_ROWS:
        return False
    gap, deviation = code - rest[-1], rest.std()
    if len(steps) < _FEW_VALUES:
        # Among a few values, only a scale such as 1 to 5 shows what does not belong.
        if code == 0 or (steps != 1).any():
            return False
        ends_abruptly = min(suspect.sum(), (rest == rest[-1]).sum()) >= _SPIKE_ROWS
        return bool(gap > 1 and (ends_abruptly or gap > _LONE_GAP * deviation))
    if gap < _LEAST_STEPS * np.median(steps):
        return False
    if suspect.sum() < _SPIKE_ROWS:
        return bool(gap > _LONE_GAP * deviation)
    far = gap > deviation and code - np.median(rest) > _FAR * deviation
    # A true zero is often a little apart from the other values, but a true 99 is not.
    ends_abruptly = code != 0 and gap > rest[-1] - rest[-_SPIKE_ROWS]
    return bool(far or ends_abruptly)


def _imputed(values: Float[np.ndarray, " n"]) -> np.ndarray:
    """A spike at the mean or the median of the other values, as imputation leaves."""
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) <= _FEW_VALUES:
        return values[:0]
    second, first = np.sort(counts)[-2:]
    if first < max(_SPIKE_ROWS, _SPIKE_HEIGHT * second):
        return values[:0]
    spike = levels[counts.argmax()]
    rest = values[values != spike]
    reach = np.abs(rest - spike).mean()
    step = resolution(levels)
    off_mean = abs(rest.mean() - spike)
    # A change that is often just 0 can nearly average 0, or rise as often as it falls, by chance.
    precise = spike != 0 and step <= _COARSEST_MEAN * reach
    at_median = abs(np.sign(rest - spike).sum()) <= second
    if off_mean <= _EXACT * reach or (precise and (off_mean <= step / 2 or at_median)):
        return np.array([spike])
    return values[:0]
