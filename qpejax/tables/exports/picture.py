"""Where the page draws each node and link of a graph, in pixels."""

import unicodedata
from typing import Any

import numpy as np

from qpejax.core.text import printable
from qpejax.layout.placing import NODE_HEIGHT, bezier_points, lay_out

_PIXELS = 96  # To the inch.
_LETTER, _PADDING = 7.4, 20  # The page narrows a name that is wider than this estimate.
_MOST_LETTERS = 32


def picture_of(record: dict[str, Any]) -> dict[str, Any]:
    """`links` has an entry for each of `edges`, and then for each of `lagged_edges`.

    A link from a column to itself has no `points`.
    """
    names, links = record["names"], [*record["edges"], *record.get("lagged_edges", [])]
    labels = [printable(name) for name in names]
    widths = np.array(
        [_PADDING + _LETTER * min(_letters(label), _MOST_LETTERS) for label in labels]
    ).round()
    ends = [(names.index(link["cause"]), names.index(link["effect"])) for link in links]
    between = [at for at, (cause, effect) in enumerate(ends) if cause != effect]
    strengths = np.array([links[at].get("strength") for at in between], float)
    layout = lay_out([ends[at] for at in between], widths / _PIXELS, strengths)
    drawn: list[dict[str, Any]] = [{"points": None, "faint": False} for _ in links]
    for edge, at in enumerate(between):
        points = _in_pixels(bezier_points(layout.routes[edge]))
        drawn[at] = {
            "points": points[::-1] if layout.upward[edge] else points,
            "faint": bool(layout.faint[edge]),
        }
    nodes = [
        {"label": label, "x": x, "y": y, "width": width}
        for label, (x, y), width in zip(labels, _in_pixels(layout.centres), widths, strict=True)
    ]
    return {"nodes": nodes, "links": drawn, "node_height": NODE_HEIGHT * _PIXELS}


def _letters(label: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in label)


def _in_pixels(points: np.ndarray) -> list[list[int]]:
    return (points * [[_PIXELS, -_PIXELS]]).round().astype(int).tolist()
