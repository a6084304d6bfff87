"""The picture of a graph."""

import difflib
import itertools
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from qpejax.core.results import Result
from qpejax.layout.placing import NODE_HEIGHT, Layout, bezier_points, lay_out
from qpejax.plot.fonts import families, with_fonts
from qpejax.plot.graph_edges import DrawnEdge, across_steps, within_step
from qpejax.plot.style import BLUE, INK, axes_or_new, labels

# In inches at full size. Everything shrinks together if the axes are smaller.
_MARGIN = 0.3
_KEY_HEIGHT = 0.5
_KEY_WIDTH = 4.2
_CAPTION_LINE = 0.17
_LARGEST_FIGURE = 30
_FONT_POINTS = 10
# The least stability, how it is named, and the line's width and style.
_GRADES = ((0.8, "80% or more", 2.0, "-"), (0.5, "50 to 80%", 1.0, "-"), (0, "under 50%", 1.0, ":"))
_SIGNS = {"rises": "+", "falls": "−", "bends": "∼", "spread only": "±"}
_GREY, _PALE_BLUE = "#8A8A8A", "#8FB8D8"
_CAPTION_LETTERS = 70


class _Drawing(NamedTuple):
    names: list[str]
    widths: np.ndarray
    centre: int | None
    edges: list[DrawnEdge]
    resampled: bool
    caption: list[str]
    layout: Layout
    size: tuple[float, float]


def graph(
    result: Any,
    *,
    names: Sequence[str] | None = None,
    stability: Float[ArrayLike, "d d"] | None = None,
    around: str | int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a graph in causal order, from roots at the top to leaves at the bottom.

    An undecided edge is a grey link with no arrowhead, and leans downward. If the result knows
    them, a sign gives each edge's trend, and a thicker line a greater strength. In a crowded
    graph the weaker edges are faint, and have no sign. A link across steps is blue, and carries
    its lags. It may point upward, since series can act on each other in turn.

    Args:
        result: A `Discovery`, a `Graph`, a `LaggedGraph`, or an adjacency matrix of shape (d, d).
        names: One a variable. The default is a `Discovery`'s own, or x0, x1, …
        stability: Shape (d, d), as from `edge_frequency`. It sets each edge's line. The default
            is a `Discovery`'s own.
        around: A name or an index. Draw only that variable, its neighbours and its own edges.
        ax: Where to draw. The default is a new figure, sized to fit.

    Example:
        >>> ax = graph([[0, 1], [0, 0]], names=["rain", "yield"])
        >>> [text.get_text() for text in ax.texts]
        ['rain', 'yield']
        >>> [text.get_text() for text in graph(np.eye(4, k=1), around="x1").texts]
        ['x0', 'x1', 'x2']
    """
    drawing = _prepare(result, names, stability, around)
    return _draw(drawing, axes_or_new(ax, _figure_size(drawing)))


def graph_figure(result: Any) -> Figure:
    """`graph` on a figure that pyplot does not know, and so will not show a second time."""
    drawing = _prepare(result, None, None, None)
    figure = Figure(_figure_size(drawing))
    _draw(drawing, figure.add_axes((0, 0, 1, 1)))
    return figure


def _figure_size(drawing: _Drawing) -> tuple[float, float]:
    shrink = min(1, _LARGEST_FIGURE / max(drawing.size))
    return drawing.size[0] * shrink, drawing.size[1] * shrink


def _prepare(result: Any, names: Sequence[str] | None, stability: Any, around: Any) -> _Drawing:
    if isinstance(result, Result):
        result.check()
    adjacency = np.asarray(getattr(result, "adjacency", result))
    if adjacency.ndim != 2 or adjacency.shape[0] != adjacency.shape[1] or adjacency.size == 0:
        raise ValueError(f"`result` must be one graph of shape (d, d), not {adjacency.shape}")
    stability = getattr(result, "stability", None) if stability is None else np.asarray(stability)
    if stability is not None and stability.shape != adjacency.shape:
        raise ValueError(f"`stability` must have shape {adjacency.shape}, not {stability.shape}")
    names = getattr(result, "names", None) if names is None else list(names)
    texts = labels(names, len(adjacency))
    edges = [*within_step(result, adjacency != 0, stability), *across_steps(result)]
    centre = None if around is None else _index_of(around, list(map(str, names or texts)))
    if centre is not None:
        edges = [edge for edge in edges if centre in (edge.cause, edge.effect)]
        shown = sorted({centre, *(end for edge in edges for end in (edge.cause, edge.effect))})
        texts, centre = [texts[node] for node in shown], shown.index(centre)
        edges = [
            edge._replace(cause=shown.index(edge.cause), effect=shown.index(edge.effect))
            for edge in edges
        ]
    own_past = [texts[edge.cause] for edge in edges if edge.cause == edge.effect]
    edges = [edge for edge in edges if edge.cause != edge.effect]
    widths = np.array([_inches(text) + 0.2 for text in texts])
    strengths = np.array([edge.strength for edge in edges], float)
    layout = lay_out([(edge.cause, edge.effect) for edge in edges], widths, strengths)
    caption = _caption(edges, layout.faint, own_past)
    width, height = layout.width + 2 * _MARGIN, layout.height + 2 * _MARGIN
    if stability is not None:
        width, height = max(width, _KEY_WIDTH), height + _KEY_HEIGHT
    width = max(width, *(0.8 * _inches(line) + _MARGIN for line in [*caption, ""]))
    size = width, height + _CAPTION_LINE * len(caption)
    return _Drawing(texts, widths, centre, edges, stability is not None, caption, layout, size)


def _index_of(around: Any, names: list[str]) -> int:
    is_index = isinstance(around, int | np.integer) and not isinstance(around, bool)
    if is_index and 0 <= around < len(names):
        return int(around)
    if isinstance(around, str) and around in names:
        return names.index(around)
    near = [] if is_index else difflib.get_close_matches(str(around), names, 1)
    raise ValueError(
        f"`around` must be a variable's name, or an index below {len(names)}, not {around!r}"
        + "".join(f"; did you mean {name!r}?" for name in near)
    )


def _caption(edges: list[DrawnEdge], faint: np.ndarray, own_past: list[str]) -> list[str]:
    trends = {edge.trend for edge in itertools.compress(edges, ~faint)}
    undecided = [edge for edge in edges if not edge.decided]
    lines = [
        "     ".join(f"{sign} {word}" for word, sign in _SIGNS.items() if word in trends),
        "A grey link is undecided, and leans downward." * any(not edge.lags for edge in undecided),
        "A pale blue link may be indirect." * any(edge.lags for edge in undecided),
        f"The {faint.sum()} weaker edges of {len(faint)} are faint." * bool(faint.any()),
    ]
    if own_past:
        lines += textwrap.wrap(f"Own past: {', '.join(sorted(own_past))}", _CAPTION_LETTERS)
    return [line for line in lines if line]


def _inches(text: str) -> float:
    font = FontProperties(family=families(text), size=_FONT_POINTS)
    return np.ptp(np.asarray(TextPath((0, 0), f"|{text}|", prop=font).vertices)[:, 0]) / 72


def _draw(drawing: _Drawing, ax: Axes) -> Axes:
    names, widths, layout = drawing.names, drawing.widths, drawing.layout
    width, height = drawing.size
    ax.set(xlim=(-width / 2, width / 2), ylim=(_MARGIN - height, _MARGIN), aspect="equal")
    ax.set_axis_off()
    room = np.multiply(ax.get_position(original=True).size, ax.figure.bbox.size) / ax.figure.dpi
    zoom = min(room[0] / width, room[1] / height, 1.4)
    for node, (name, (x, y), wide) in enumerate(zip(names, layout.centres, widths, strict=True)):
        corner, shape = (x - wide / 2, y - NODE_HEIGHT / 2), "round,pad=0,rounding_size=0.08"
        border = zoom * (2.5 if node == drawing.centre else 1)
        colours: dict[str, Any] = {"facecolor": "#E8F1F8", "edgecolor": BLUE, "linewidth": border}
        ax.add_patch(FancyBboxPatch(corner, wide, NODE_HEIGHT, shape, **colours))
        ax.text(x, y, name, ha="center", va="center", fontsize=_FONT_POINTS * zoom, color=INK)
    routes = zip(drawing.edges, layout.routes, layout.upward, layout.faint, strict=True)
    for edge, route, upward, faint in routes:
        _edge(ax, edge, route, upward, faint, zoom)
    if drawing.caption:
        below, lines = -layout.height - _MARGIN, "\n".join(drawing.caption)
        ax.text(0, below, lines, ha="center", va="top", fontsize=8 * zoom, color=INK)
    if drawing.resampled:
        key = [Line2D([], [], color=INK, label=n, lw=w * zoom, ls=s) for _, n, w, s in _GRADES]
        fonts: dict[str, Any] = {"fontsize": 8 * zoom, "title_fontsize": 8 * zoom}
        title = "Share of resamples with the edge"
        ax.legend(handles=key, title=title, loc="lower center", ncols=3, frameon=False, **fonts)
    return with_fonts(ax)


def _edge(
    ax: Axes, edge: DrawnEdge, route: np.ndarray, upward: bool, faint: bool, zoom: float
) -> None:
    thickness, dashes = np.nan_to_num(0.6 + 1.8 * edge.strength, nan=1.2), "-"
    if not np.isnan(edge.stability):
        _, _, thickness, dashes = next(grade for grade in _GRADES if edge.stability >= grade[0])
    strong, pale = (BLUE, _PALE_BLUE) if edge.lags else (INK, _GREY)
    colour = strong if edge.decided else pale
    # Time directs a lagged link, even if the link itself is in doubt.
    has_head, end = edge.decided or bool(edge.lags), 0 if upward else -1
    tip, route = route[end], route.copy()
    route[end, 1] += has_head * (-0.09 if upward else 0.09)
    points, base = bezier_points(route), route[end]
    curve = Path(points, [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1))
    # A faint edge has no lane, so it passes behind the nodes.
    paint: dict[str, Any] = {"color": colour} | ({"alpha": 0.35, "zorder": 0} if faint else {})
    width = zoom * (0.5 if faint else thickness)
    ax.add_patch(FancyArrowPatch(path=curve, arrowstyle="-", lw=width, ls=dashes, **paint))
    if has_head:
        ax.fill(*np.transpose([tip, base - (0.04, 0), base + (0.04, 0)]), lw=0.5 * zoom, **paint)
    if not faint:
        _mark(ax, edge, points[-4:], upward, colour, zoom)


def _mark(
    ax: Axes, edge: DrawnEdge, cubic: np.ndarray, upward: bool, colour: str, zoom: float
) -> None:
    text, shape = _SIGNS.get(edge.trend, ""), "circle,pad=0.05"
    # Up to three edges join two series, so each kind has a place of its own along the curve.
    t = (0.8 if upward else 0.2) if edge.lags else 0.5
    x, y = np.array([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ cubic
    if edge.lags:
        text, shape = f"{text} lag {', '.join(map(str, edge.lags))}".strip(), "round,pad=0.15"
    if text:
        box = {"boxstyle": shape, "fc": "white", "ec": colour, "lw": 0.5 * zoom}
        size = (7 if edge.lags else 8) * zoom
        ax.text(x, y, text, ha="center", va="center", fontsize=size, color=INK, bbox=box)
