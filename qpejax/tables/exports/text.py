"""The edges as a person reads them: the decided arrows first, and then the undecided links."""

from qpejax.core.results import DECISIVE
from qpejax.core.text import printable
from qpejax.tables.exports.files import Edge, is_directed

# Near the end of float32, where a p-value underflows.
_SMALLEST_P = 1e-30
_REMEDY = (
    "To settle the undecided links (—), say what you know (exogenous, outcomes, tiers) "
    "or add an experiment (interventions)."
)
_INDIRECT = "A link marked ? may be indirect, or come from a hidden common cause."


def edge_lines(edges: list[Edge]) -> list[str]:
    ranked = sorted(edges, key=lambda edge: (not edge["decided"], -(edge["strength"] or 0)))
    rows = [_cells(edge) for edge in ranked]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  "
        + "   ".join(f"{cell:{width}}" for cell, width in zip(row, widths, strict=True) if width)
        for row in rows
    ]
    has_lines = not all(map(is_directed, edges))
    return lines + [_REMEDY] * has_lines + [_INDIRECT] * any(map(_is_doubtful, edges))


def own_past_lines(edges: list[Edge]) -> list[str]:
    """Nearly every series follows its own past, so one line holds all such links."""
    lags: dict[str, list[str]] = {}
    for edge in edges:
        lags.setdefault(edge["effect"], []).append(str(edge["lag"]))
    series = [f"{name} (lag {', '.join(own)})" for name, own in lags.items()]
    return [printable(f"Own past: {', '.join(series)}")] * bool(series)


def _cells(edge: Edge) -> list[str]:
    strength, slope, lag = edge["strength"], edge["slope"], edge.get("lag")
    sign = "→" if is_directed(edge) else "—"
    return [
        printable(f"{edge['cause']} {sign} {edge['effect']}{' ?' * _is_doubtful(edge)}"),
        "" if lag is None else f"lag {lag}" if lag else "same step",
        printable(_belief(edge)),
        edge["trend"] or "",
        _p_text(edge["p_value"]) if strength is None else f"strength {strength:.2f}",
        "" if slope is None else f"slope {slope:.3g}",
        f"in {edge['stability']:.0%} of resamples" if "stability" in edge else "",
    ]


def _is_doubtful(edge: Edge) -> bool:
    """Whether the link itself keeps the edge from being decided."""
    link = edge.get("link_confidence")
    return not edge["decided"] and (is_directed(edge) or (link is not None and link < DECISIVE))


def _belief(edge: Edge) -> str:
    """A doubtful link and a doubtful direction are different things."""
    if edge.get("given"):
        return "given"
    confidence, link = edge["confidence"], edge.get("link_confidence")
    if confidence is None:
        return f"leans to {edge['effect']}"
    if is_directed(edge):
        return f"confidence {_rounded_down(confidence)}"
    if not link:  # An earlier release stored only the product.
        return f"leans to {edge['effect']}, confidence {_rounded_down(confidence)}"
    # Surer edges may have forced this one against its own evidence.
    chance, end = max((confidence / link, edge["effect"]), (1 - confidence / link, edge["cause"]))
    return f"link {_rounded_down(link)}, leans to {end} {_rounded_down(chance)}"


def _rounded_down(confidence: float) -> str:
    """So that 0.897 does not look decided, nor 0.996 certain."""
    return f"{int(confidence * 100 + 1e-4) / 100:.2f}"


def _p_text(p_value: float) -> str:
    return f"p < {_SMALLEST_P:g}" if p_value < _SMALLEST_P else f"p = {p_value:.2g}"


def reason_lines(reasons: dict[tuple[str, str], tuple[str, ...]]) -> str:
    lines = []
    for (cause, effect), sentences in reasons.items():
        lines += ["", f"Why {cause} → {effect}, and not the reverse:"]
        lines += [f"  {sentence}" for sentence in sentences]
    return "\n".join(map(printable, lines))
