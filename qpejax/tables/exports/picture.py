"""Where the page draws each node and link of a graph, in pixels."""

import collections
import unicodedata
from typing import Any

import numpy as np

from qpejax.core.text import printable
from qpejax.layout.placing import NODE_HEIGHT, bezier_points, closing_cycles, lay_out

_PIXELS = 96  # To the inch.
_LETTER, _PADDING = 7.4, 20  # The page narrows a name that is wider than this estimate.
_MOST_LETTERS = 24
_LABEL, _ARROWHEAD = 58, 13  # The width that each needs.


def picture_of(record: dict[str, Any]) -> dict[str, Any]:
    """`links` has an entry for each of `edges`, and then for each of `lagged_edges`."""
    names, links = record["names"], [*record["edges"], *record.get("lagged_edges", [])]
    labels = [printable(name) for name in names]
    ends = [(names.index(link["cause"]), names.index(link["effect"])) for link in links]
    between = [at for at, (cause, effect) in enumerate(ends) if cause != effect]
    upward = dict(zip(between, closing_cycles([ends[at] for at in between]), strict=True))
    alike = collections.Counter(frozenset(pair) for pair in ends)
    widths = [_width(label, node, alike) for node, label in enumerate(labels)]
    loops = [alike[frozenset({node})] for node in range(len(names))]
    margins = [_LABEL * (count + 0.5) if count else 0 for count in loops]

    # Where a pair has several links, each passes through a node of its own that holds its label.
    steps: list[tuple[int, int]] = []
    pieces = {}
    for at in between:
        upper, lower = ends[at][::-1] if upward[at] else ends[at]
        first = len(steps)
        if alike[frozenset(ends[at])] > 1:
            steps += [(upper, len(widths)), (len(widths), lower)]
            widths, margins = [*widths, _LABEL], [*margins, 0]
        else:
            steps.append((upper, lower))
        pieces[at] = range(first, len(steps))
    strengths = np.array([links[at].get("strength") for at in between for _ in pieces[at]], float)
    layout = lay_out(steps, np.divide(widths, _PIXELS), strengths, np.divide(margins, _PIXELS))
    centres, drawn = _in_pixels(layout.centres), []
    for at, (cause, effect) in enumerate(ends):
        if cause == effect:
            drawn.append(_loop(centres[cause], widths[cause], ends[: at + 1].count(ends[at])))
            continue
        points, *rest = (_in_pixels(bezier_points(layout.routes[step])) for step in pieces[at])
        for piece in rest:
            points += [points[-1], piece[0], *piece]
        drawn.append(
            {
                "points": points[::-1] if upward[at] else points,
                "label": centres[steps[pieces[at][0]][1]] if rest else None,
                "faint": bool(layout.faint[pieces[at]].all()),
            }
        )
    nodes = [
        {"label": label, "x": x, "y": y, "width": width}
        for label, (x, y), width in zip(labels, centres, widths, strict=False)
    ]
    sizes = {"node_height": NODE_HEIGHT * _PIXELS, "most_letters": _MOST_LETTERS}
    return {"nodes": nodes, "links": drawn, **sizes}


def _width(label: str, node: int, alike: collections.Counter[frozenset[int]]) -> int:
    """Room for the name, and for the heads of all the links that share a pair."""
    heads = sum(
        count for pair, count in alike.items() if node in pair and min(len(pair), count) > 1
    )
    return round(max(_PADDING + _LETTER * min(_letters(label), _MOST_LETTERS), _ARROWHEAD * heads))


def _loop(centre: list[int], width: int, number: int) -> dict[str, Any]:
    """A series' links to itself lie one around the other, to the right of its node."""
    x, y, reach = centre[0] + width // 2, centre[1], _LABEL * number
    far, gap, bulge = x + reach * 4 // 3, min(5 * number - 1, 14), 8 + 14 * number
    points = [[x, y + gap], [far, y + bulge], [far, y - bulge], [x, y - gap]]
    return {"points": points, "label": [x + reach, y], "faint": False}


def _letters(label: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in label)


def _in_pixels(points: np.ndarray) -> list[list[int]]:
    return (points * [[_PIXELS, -_PIXELS]]).round().astype(int).tolist()
