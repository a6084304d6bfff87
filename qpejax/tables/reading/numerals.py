"""Read numbers that are held as text, in the ways that people write them."""

import re
import string
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

STATA_GAPS = frozenset(f".{letter}" for letter in string.ascii_lowercase)  # SAS has them too.
MISSING = STATA_GAPS | frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "<na>", "nat", "missing", "?", ".", "-", "--"}
    | {"*", "–", "—", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
    | {"inf", "+inf", "-inf", "infinity", "-infinity"}
)
TRUTHS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_DECORATION = "[$€£¥₹%\u200b\ufeff]"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_BOUND = re.compile(r"^\s*[<>≤≥]=?|(?<=\d)\+\s*$")
_LEAST_NUMERIC_SHARE = 0.8  # A few remarks among numbers are gaps. Many make the column text.
_SAMPLED_CELLS = 1000  # Enough to estimate that share to about one percent.
_SPACES = " \u00a0\u2009\u202f"


def _pattern(decimal: str, group: str) -> str:
    grouped = f"[1-9][0-9]{{0,2}}(?:[{group}'’{_SPACES}][0-9]{{3}})+"
    body = f"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"[+-]?(?:{body})(?:e[+-]?[0-9]+)?"


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?")  # Most numbers, and quick to check.


class Parses(NamedTuple):
    """A text column read with a decimal point and with a decimal comma. NaN where that fails."""

    point: np.ndarray
    comma: np.ndarray
    present: np.ndarray

    @property
    def comma_votes(self) -> int:
        """How many more cells make sense with a decimal comma than with a point."""
        return int(np.isfinite(self.comma).sum() - np.isfinite(self.point).sum())


class Numbers(NamedTuple):
    """A text column as numbers, with the decimal mark that suits it."""

    values: np.ndarray
    unread: np.ndarray  # The cells that hold something other than a number.
    ambiguity: str | None  # Why the values cannot be trusted.


def _bare(text: str) -> str:
    """Without currency and percent signs, and with any kind of minus written as a leading `-`."""
    text = re.sub(_DECORATION, "", text).strip().removeprefix("'").replace("−", "-")
    negative = re.fullmatch(r"\((.+)\)|([0-9].*)-", text)
    return f"-{(negative[1] or negative[2]).strip()}" if negative else TRUTHS.get(text, text)


def _read(text: str) -> tuple[float, float]:
    text = text.translate(_FULL_WIDTH)
    bare, unit = _bare(text), 0.01 if text.endswith("%") else 1.0
    digits = re.sub(f"['’{_SPACES}]", "", bare)
    point = float(digits.replace(",", "")) if re.fullmatch(_POINT, bare) else np.nan
    swapped = digits.replace(".", "").replace(",", ".")
    return unit * point, unit * (float(swapped) if re.fullmatch(_COMMA, bare) else np.nan)


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text)) or not np.isnan(_read(text.strip().lower())).all()


def is_missing(text: str) -> bool:
    return text.strip().lower() in MISSING


def read_cells(cells: pd.Series) -> Parses:
    """Parse each cell with both decimal marks. A cell that is a number already stays as it is."""
    parses = np.full((len(cells), 2), np.nan)
    present = cells.notna().to_numpy(copy=True)
    known: dict[str, tuple[float, float]] = {}
    for row, cell in zip(np.flatnonzero(present), cells[present].tolist(), strict=True):
        if not isinstance(cell, str):
            parses[row] = _as_float(cell)
        elif (text := cell.strip().lower()) in MISSING:
            present[row] = False
        else:
            parses[row] = known.get(text) or known.setdefault(text, _read(text))
    return Parses(parses[:, 0], parses[:, 1], present)


def _as_float(cell: object) -> float:
    try:
        return float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return np.nan


def read_columns(
    columns: dict[str, pd.Series], *, decimal_comma: bool = False
) -> dict[str, Numbers]:
    """The text columns that hold numbers. `decimal_comma` says that their file showed some."""
    cells = {name: _numeric_cells(column) for name, column in columns.items()}
    parses = {name: read_cells(each) for name, each in cells.items() if each is not None}
    comma_votes = sum(each.comma_votes for each in parses.values()) or decimal_comma
    return {name: _choose(columns[name], each, comma_votes) for name, each in parses.items()}


def _numeric_cells(column: pd.Series) -> pd.Series | None:
    """The column, if it is mostly numbers held as text or objects. `<0.5` counts as its limit."""
    textual = types.is_object_dtype(column) or types.is_string_dtype(column.dtype)
    if not textual or types.infer_dtype(column) == "boolean":
        return None
    # Judge by a sample, so that a million names need not be parsed to be rejected.
    filled = column.dropna()
    sample = filled.iloc[:: max(len(filled) // _SAMPLED_CELLS, 1)]
    numbers = _either_parse(sample)
    if len(np.unique(numbers[~np.isnan(numbers)])) > 2 and np.isnan(numbers).any():
        column, numbers = column.map(_without_bound), _either_parse(sample.map(_without_bound))
    # Yes and no read as numbers, but on their own they are labels.
    truths = sum(str(cell).strip().lower() in TRUTHS for cell in sample)
    read = np.count_nonzero(~np.isnan(numbers))
    return column if read > truths and read >= _LEAST_NUMERIC_SHARE * len(numbers) else None


def _either_parse(cells: pd.Series) -> np.ndarray:
    """The cells that are present, as numbers under either decimal mark, or else NaN."""
    point, comma, present = read_cells(cells)
    return np.fmax(point, comma)[present]


def _without_bound(cell: object) -> object:
    return _BOUND.sub("", cell) if isinstance(cell, str) else cell


def _choose(cells: pd.Series, parses: Parses, table_votes: int) -> Numbers:
    """Choose the decimal mark by the column's cells, then by the table's. Never guess at 1,234."""
    point, comma, present = parses
    comma_votes, ambiguity = parses.comma_votes or table_votes, None
    differ = np.flatnonzero(np.isfinite(point) & np.isfinite(comma) & (point != comma))
    # If every cell differs, the choice only changes the units.
    if not comma_votes and 0 < len(differ) < np.count_nonzero(np.nan_to_num(point)):
        row = differ[0]
        if "," in cells.iloc[row]:
            ambiguity = (
                f"holds {cells.iloc[row]!r}, which could mean {point[row]:g} or {comma[row]:g}; "
                "write it with a decimal point and no thousands separators"
            )
    values = comma if comma_votes > 0 else point
    return Numbers(values, present & np.isnan(values), ambiguity)
