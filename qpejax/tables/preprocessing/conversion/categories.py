"""Turn labels into codes: one level for all spellings of a label, and one for all rare labels."""

import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qpejax.core.status import MAX_LEVELS
from qpejax.tables.preprocessing.draft import Format, Variable
from qpejax.tables.reading.numerals import MISSING, STATA_GAPS, TRUTHS

POOLED = "(other)"
_RARE_ROWS = 5  # Too few to estimate a level's effect. The limit is lower below 100 rows.
_RARE_SHARE = 0.02  # Levels below this share are pooled too, if there are too many otherwise.
_MOST_POOLED = 1 / 3  # If more rows have rare labels, the column is free text or an identifier.
_IDENTIFIER_ROWS = 2  # With no more rows than this for each label, the labels name the rows.
# Among labels, "none" is an answer, as in none, mild, severe.
_NO_LABEL = {word.removesuffix(".") for word in MISSING} - {"none"}


class LabelCodes(NamedTuple):
    codes: np.ndarray  # −1 in a gap.
    labels: list[
        str
    ]  # The commonest spelling of each level, in a category's own order or by alphabet.
    respelled: tuple[str, str] | None  # One spelling that was merged, and the label that it got.


def level_key(label: Any) -> str:
    """What all spellings of a label have in common."""
    return unicodedata.normalize("NFKC", _spelling(label)).casefold().removesuffix(".")


def _spelling(label: Any) -> str:
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return " ".join(unicodedata.normalize("NFC", str(label)).split())


def find_levels(column: pd.Series) -> LabelCodes:
    try:
        raw_codes, uniques = pd.factorize(column)
    except (TypeError, NotImplementedError):  # Cells such as lists have no hash.
        raw_codes, uniques = pd.factorize(column.map(str, na_action="ignore"))
    spellings = [_spelling(cell) for cell in uniques.tolist()]
    keys = [level_key(spelling) for spelling in spellings]
    counts = np.bincount(raw_codes[raw_codes >= 0], minlength=len(keys))
    labels: dict[str, str] = {}
    respelled = None
    no_label = _gap_words(keys)
    for key, _, spelling in sorted(zip(keys, (-counts).tolist(), spellings, strict=True)):
        if key not in no_label and labels.setdefault(key, spelling) != spelling:
            respelled = spelling, labels[key]
    if isinstance(column.dtype, pd.CategoricalDtype):
        own_order = dict.fromkeys(map(level_key, column.cat.categories))
        labels = {key: labels[key] for key in own_order if key in labels}
    places = {key: place for place, key in enumerate(labels)}
    recoded = np.array([*(places.get(key, -1) for key in keys), -1])
    return LabelCodes(recoded[raw_codes], list(labels.values()), respelled)


def _gap_words(keys: list[str]) -> set[str]:
    # Beside a plus, as in the result of a test, a minus is an answer too.
    words = _NO_LABEL - {"-", "--", "–"} if "+" in keys else _NO_LABEL
    # Among file endings, `.c` is one of them and not Stata's code for a gap.
    others = [key for key in keys if key not in words]
    if all(key.startswith(".") and key[1:2].isalpha() for key in others):
        return words - STATA_GAPS
    return words


def as_values(codes: np.ndarray) -> np.ndarray:
    return np.where(codes >= 0, codes, np.nan)


def as_truth(levels: LabelCodes) -> Variable | None:
    """A column of yes and no, or of true and false."""
    keys = [level_key(label) for label in levels.labels]
    if not keys or not set(keys) <= set(TRUTHS):
        return None
    truths = [int(TRUTHS[key]) for key in keys]
    labels = {0: "no", 1: "yes"} | dict(zip(truths, levels.labels, strict=True))
    values = np.array([*truths, np.nan])[levels.codes]
    return Variable(values, Format.TRUTH, (labels[0], labels[1]))


def as_many_levels(levels: LabelCodes, most: int) -> Variable | None:
    """A category that keeps its rare levels if `most` allows, or None if there are too many."""
    count = len(levels.labels)
    if (levels.codes >= 0).sum() <= _IDENTIFIER_ROWS * count:
        return None
    if not MAX_LEVELS < count <= most:
        return as_category(levels, most)
    return Variable(as_values(levels.codes), Format.CATEGORY, tuple(levels.labels))


def as_category(levels: LabelCodes, most: int = MAX_LEVELS) -> Variable | None:
    """A category with its rare levels pooled, or None if too many levels would be left."""
    counts = np.bincount(levels.codes[levels.codes >= 0], minlength=len(levels.labels))
    rare = counts < min(_RARE_ROWS, max(counts.sum() / 20, 2))
    if (~rare).sum() + rare.any() > most:
        rare |= counts < _RARE_SHARE * counts.sum()
    if (~rare).sum() + rare.any() > most or counts[rare].sum() > _MOST_POOLED * counts.sum():
        return None
    if rare.sum() < 2:
        return Variable(as_values(levels.codes), Format.CATEGORY, tuple(levels.labels))
    common = [label for label, pooled in zip(levels.labels, rare, strict=True) if not pooled]
    recoded = np.append(np.where(rare, len(common), np.cumsum(~rare) - 1), np.nan)
    return Variable(recoded[levels.codes], Format.CATEGORY, (*common, POOLED))
