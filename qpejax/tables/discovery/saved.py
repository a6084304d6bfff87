"""Read back what `Discovery.to_json` wrote, in this release or an earlier one."""

import json
from typing import Any

import numpy as np

from qpejax.core.inputs import MAX_COLUMNS as MOST_STACKED
from qpejax.core.results import DECISIVE
from qpejax.tables.discovery.curves import Curve, EdgeKey
from qpejax.tables.discovery.descriptions import TRENDS
from qpejax.tables.discovery.knowledge import checked_knowledge
from qpejax.tables.exports.files import FORMAT_VERSION
from qpejax.tables.reading.frames import MAX_COLUMNS

# What each of an edge's numbers is where there is no edge.
_ELSEWHERE = {
    "p_value": 1.0,
    "stability": 0.0,
    "confidence": 0.0,
    "link_confidence": 0.0,
    "strength": 0.0,
    "slope": np.nan,
}


def read_fields(text: str | bytes) -> dict[str, Any]:
    """The fields of a `Discovery`."""
    if not isinstance(text, str | bytes):
        raise TypeError(f"`text` must be the JSON itself, not a {type(text).__name__}")
    try:
        record = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the saved result is damaged, or is not JSON: {error}") from None
    version = _field(record, "format_version", int)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"the saved result has format_version {version}, and this qpejax reads up to "
            f"{FORMAT_VERSION}; upgrade qpejax"
        )
    _require(version >= 1, f"there is no format_version {version}")
    names, order = _texts(record, "names"), _texts(record, "order")
    _require(
        0 < len(set(names)) == len(names) <= MAX_COLUMNS, "'names' are none, repeat or too many"
    )
    _require(sorted(order) == sorted(names), "'order' does not hold each name once")
    dropped = _field(record, "dropped_columns", dict)
    _require(all(isinstance(why, str) for why in dropped.values()), "a reason is not text")
    kinds = _field(record, "kinds", dict) if "kinds" in record else {}
    _require(
        all(name in names and isinstance(kind, str) for name, kind in kinds.items()),
        "'kinds' must map names to text",
    )
    return {
        "names": names,
        "order": np.array([names.index(name) for name in order], np.int32),
        "rows": _field(record, "rows", int),
        "dropped_rows": _field(record, "dropped_rows", int),
        "dropped_columns": dropped,
        "notes": _texts(record, "notes"),
        "kinds": kinds,
        "reasons": {
            (_field(edge, "cause", str), _field(edge, "effect", str)): _texts(edge, "reasons")
            for edge in (_field(record, "reasons", list) if "reasons" in record else [])
        },
        "curves": dict(map(_curve, _field(record, "curves", list) if "curves" in record else [])),
        "knowledge": _knowledge(_field(record, "knowledge", dict) if "knowledge" in record else {}),
        **_matrices(_field(record, "edges", list), names, order),
        **_lagged(record, names),
    }


def _lagged(record: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    if "lags" not in record and "lagged_edges" not in record:
        return {}
    lags, edges = _field(record, "lags", int), _field(record, "lagged_edges", list)
    _require(0 <= lags * len(names) <= MOST_STACKED, f"'lags' is {lags}")
    checked = {}
    for edge in edges:
        cause, effect, arrow = _ends(edge, names)
        lag = _field(edge, "lag", int)
        _require(1 <= lag <= lags, f"{arrow} has a 'lag' of {lag}")
        _require((cause, effect, lag) not in checked, f"{arrow} is there twice")
        link = {"cause": cause, "effect": effect, "lag": lag}
        for key in ("p_value", *["stability"] * ("stability" in edge), "confidence"):
            link[key] = _number(edge, key, arrow)
        link["decided"] = link["confidence"] >= DECISIVE
        for key in ("strength", "slope"):
            link[key] = None if edge.get(key) is None else _number(edge, key, arrow)
        checked[cause, effect, lag] = link | {"trend": edge.get("trend")}
    return {"lags": lags, "lagged_edges": tuple(checked.values())}


def _ends(edge: Any, names: tuple[str, ...]) -> tuple[str, str, str]:
    """The cause, the effect, and the words that name the edge in an error."""
    cause, effect = _field(edge, "cause", str), _field(edge, "effect", str)
    arrow = f"the edge {cause!r} → {effect!r}"
    _require(cause in names and effect in names, f"{arrow} has an end that is not in 'names'")
    _require(edge.get("trend") in (None, *TRENDS), f"{arrow} has an unknown 'trend'")
    return cause, effect, arrow


def _matrices(edges: list[Any], names: tuple[str, ...], order: tuple[str, ...]) -> dict[str, Any]:
    shape = (len(names), len(names))
    numbers: dict[str, Any] = {key: np.full(shape, value) for key, value in _ELSEWHERE.items()}
    adjacency, trend = np.zeros(shape, bool), np.full(shape, "", object)
    for edge in edges:
        cause, effect, arrow = _ends(edge, names)
        _require(order.index(cause) < order.index(effect), f"{arrow} runs against 'order'")
        at = names.index(cause), names.index(effect)
        _require(not adjacency[at], f"{arrow} is there twice")
        adjacency[at], trend[at] = True, edge.get("trend") or ""
        resampled = any("stability" in each for each in (edges[0], edge))
        for key, matrix in numbers.items():
            needed = key == "p_value" or key == "stability" and resampled
            matrix[at] = (
                _number(edge, key, arrow) if needed or edge.get(key) is not None else np.nan
            )
    if not edges or "stability" not in edges[0]:
        numbers["stability"] = None
    numbers["p_values"] = numbers.pop("p_value")
    return {"adjacency": adjacency, "trend": trend, **numbers}


def _curve(record: Any) -> tuple[EdgeKey, Curve]:
    edge = _field(record, "cause", str), _field(record, "effect", str)
    curve = Curve(
        statistic=_field(record, "statistic", str),
        unit=_field(record, "unit", str),
        values=_field(record, "values", list),
        lines=_field(record, "lines", dict),
    )
    count = len(curve["values"])
    placed = all(isinstance(value, str) or _is_finite(value) for value in curve["values"])
    whole = all(
        isinstance(line, list) and len(line) == count and all(map(_is_finite, line))
        for line in curve["lines"].values()
    )
    _require(
        count > 1 and placed and whole and bool(curve["lines"]),
        f"the curves of {edge[0]!r} → {edge[1]!r} do not have a number for each of their 'values'",
    )
    return (*edge, _field(record, "lag", int)) if "lag" in record else edge, curve


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) <= np.finfo(float).max.item()


def _knowledge(record: dict[str, Any]) -> dict[str, list[Any]]:
    try:
        return checked_knowledge(record)
    except ValueError as error:
        raise ValueError(f"the saved result is damaged in its 'knowledge': {error}") from None


def _number(edge: dict[str, Any], key: str, arrow: str) -> float:
    value = _field(edge, key, int | float)
    in_range = _is_finite(value) if key == "slope" else 0 <= value <= 1
    _require(in_range, f"{arrow} has a {key!r} of {value}")
    return value


def _field(record: Any, key: str, kind: Any) -> Any:
    _require(isinstance(record, dict) and key in record, f"{key!r} is missing")
    value = record[key]
    _require(
        isinstance(value, kind) and not isinstance(value, bool), f"{key!r} holds {value!r:.40}"
    )
    return value


def _texts(record: Any, key: str) -> tuple[str, ...]:
    entries = _field(record, key, list)
    _require(all(isinstance(entry, str) for entry in entries), f"{key!r} must hold text")
    return tuple(entries)


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(f"the saved result is damaged, or is not from `discover`: {fault}")
