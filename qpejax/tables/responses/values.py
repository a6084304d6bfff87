"""The values that a cause is set to, and the levels at which an outcome is read."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from qpejax.interventions.treatment.doubly_robust import FEWEST_AT_VALUE
from qpejax.tables.notes import listed
from qpejax.tables.preprocessing.conversion.categories import level_key
from qpejax.tables.preprocessing.draft import Format
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.reading.numerals import TRUTHS
from qpejax.tables.statistics import distinct, present

_DEFAULT_VALUES = 9  # Enough to show a curve, in a table that is still short.
_DEFAULT_RANGE = (0.05, 0.95)  # Quantiles of the cause. Beyond them the data are thin.
_DAY, _EPOCH = pd.Timedelta(days=1), pd.Timestamp(0, tz="UTC")


class Values(NamedTuple):
    numbers: Float[np.ndarray, "v k"]  # As the preprocessed table holds them, for k causes.
    shown: Shaped[np.ndarray, " v *k"]  # As the user knows them.


def as_values(
    prepared: Preprocessed,
    causes: tuple[str, ...],
    values: Any,
    nested: bool,
    codes: dict[str, dict[str, str]],
) -> Values:
    """If `nested`, each entry of `values` is a list with a value for each cause.

    `codes` gives a labelled column's label for each of the codes in its file.
    """
    given = None if values is None else _as_list("values", values)
    if given is not None:
        given = [_as_list("values", entry) if nested else [entry] for entry in given]
        if wrong := [entry for entry in given if len(entry) != len(causes)]:
            raise ValueError(
                f"each of `values` must list a value for each of {listed(causes)}, not {wrong[0]!r}"
            )
    columns = []
    for place, cause in enumerate(causes):
        column, labels = prepared.names.index(cause), prepared.labels.get(cause, ())
        if given is None:
            numbers = _default_values(present(prepared.data[:, column]), bool(labels))
            columns.append(numbers[[0, -1]] if len(causes) > 1 else numbers)
        else:
            written = prepared.formats[column]
            asked = [_as_label(entry[place], labels, codes.get(cause, {})) for entry in given]
            columns.append(np.array([_as_number(each, cause, written, labels) for each in asked]))
    shown = [shown_as(prepared, *each) for each in zip(causes, columns, strict=True)]
    several = np.column_stack([column.astype(object) for column in shown])
    return Values(np.column_stack(columns), several if len(causes) > 1 else shown[0])


def shown_as(prepared: Preprocessed, name: str, numbers: np.ndarray) -> np.ndarray:
    written, labels = prepared.formats[prepared.names.index(name)], prepared.labels.get(name, ())
    if written is Format.TRUTH and labels == ("False", "True"):
        return numbers.astype(bool)
    if labels:
        return np.array(labels, object)[numbers.astype(int)]
    if written is Format.DATE:
        return pd.to_datetime(numbers, unit="D").round("s").astype(str).to_numpy(object)
    return numbers


def has_levels(prepared: Preprocessed, name: str) -> bool:
    """Whether a column has labels, or so few values that each is set in turn by default."""
    column = prepared.data[:, prepared.names.index(name)]
    return name in prepared.labels or distinct(column) <= _DEFAULT_VALUES


def as_levels(levels: Any) -> Float[np.ndarray, " q"]:
    given = _as_list("levels", levels)
    for level in given:
        if not (isinstance(level, float | np.floating) and 0 < level < 1):
            raise ValueError(f"`levels` must lie strictly between 0 and 1, but holds {level!r}")
    return np.array(given, float)


def _as_list(name: str, given: Any) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable) or getattr(given, "ndim", 1) == 0:
        given = [given]
    entries = [np.asarray(each)[()] if hasattr(each, "devices") else each for each in given]
    if not entries:
        raise ValueError(f"`{name}` is empty")
    return entries


def _default_values(seen: np.ndarray, labelled: bool) -> np.ndarray:
    each, counts = np.unique(seen, return_counts=True)
    if labelled or len(each) <= _DEFAULT_VALUES:
        common = each[counts >= FEWEST_AT_VALUE]
        return common if len(common) > 1 else each
    low, high = np.quantile(seen, _DEFAULT_RANGE)
    if low == high:  # Nearly all rows share one value.
        low, high = each[[0, -1]]
    evenly = np.linspace(low, high, _DEFAULT_VALUES)
    # A digit finer than their spacing reads better than all of them, and counts stay whole.
    digits = 1 - int(np.floor(np.log10(evenly[1] - evenly[0])))
    whole = np.array_equal(each, each.round())
    return np.unique(evenly.round(min(digits, 0) if whole else digits).clip(*each[[0, -1]]))


def _as_label(value: Any, labels: tuple[str, ...], codes: dict[str, str]) -> Any:
    is_label = level_key(value) in map(level_key, labels)
    return value if is_label else codes.get(level_key(value), value)


def _as_number(value: Any, cause: str, written: Format, labels: tuple[str, ...]) -> float:
    if labels:
        keys, key = [level_key(label) for label in labels], level_key(value)
        codes: dict[str, Any] = {"0": 0, "1": 1, **TRUTHS} if written is Format.TRUTH else {}
        codes |= {each: code for code, each in enumerate(keys)}
        if key not in codes:
            raise ValueError(f"{cause!r} has no level {value!r}; it has {listed(labels, 16)}")
        return float(codes[key])
    try:
        number = (
            (pd.to_datetime(value, utc=True) - _EPOCH) / _DAY
            if written is Format.DATE
            else float(value)
        )
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        wanted = "date" if written is Format.DATE else "finite number"
        raise ValueError(f"`values` holds {value!r}, but {cause!r} can only be set to a {wanted}")
    return number
