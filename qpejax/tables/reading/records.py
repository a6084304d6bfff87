"""Read JSON lines: one object for each row."""

import json
import re
from typing import Any

import pandas as pd

from qpejax.tables.reading.source import Selection, Source


def holds_records(text: str) -> bool:
    """Whether the first line is an object and another follows, which no single document allows."""
    return bool(re.match(r'\s*\{[ \t]*".*\}[ \t]*\n\s*\{', text))


def read_records(text: str, selection: Selection) -> Source:
    lines = enumerate(text.split("\n"), 1)
    records = [_record(line, number) for number, line in lines if line.strip()]
    names = list(dict.fromkeys(name for record in records for name in record))
    chosen = selection.choose(names, len(records))
    return Source({name: pd.Series([each.get(name) for each in records]) for name in chosen}, [])


def _record(line: str, number: int) -> dict[str, Any]:
    # pandas would not say which line is wrong.
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise ValueError(f"line {number} is not a JSON object, unlike the first")
    return _flattened(record)


def _flattened(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """The keys of an inner object become names such as `address.city`."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat
