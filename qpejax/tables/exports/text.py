"""The edges as a person reads them: the decided arrows first, and then the undecided links."""

from qpejax.core.text import printable
from qpejax.tables.exports.files import Edge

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
    undecided = [edge.get("lag", 0) for edge in edges if not edge["decided"]]
    return lines + [_REMEDY] * (0 in undecided) + [_INDIRECT] * any(undecided)


def own_past_lines(edges: list[Edge]) -> list[str]:
    """Nearly every series follows its own past, so one line holds all such links."""
    lags: dict[str, list[str]] = {}
    for edge in edges:
        lags.setdefault(edge["effect"], []).append(str(edge["lag"]))
    series = [f"{name} (lag {', '.join(own)})" for name, own in lags.items()]
    return [printable(f"Own past: {', '.join(series)}")] * bool(series)


def _cells(edge: Edge) -> list[str]:
    confidence, strength, slope = edge["confidence"], edge["strength"], edge["slope"]
    lag = edge.get("lag")
    if edge["decided"] or lag:
        ends = f"{edge['cause']} → {edge['effect']}{' ?' * (not edge['decided'])}"
        belief = "confidence"
    else:
        ends, belief = f"{edge['cause']} — {edge['effect']}", f"leans to {edge['effect']}"
    return [
        printable(ends),
        "" if lag is None else f"lag {lag}" if lag else "same step",
        printable(belief if confidence is None else f"{belief} {_rounded_down(confidence)}"),
        edge["trend"] or "",
        _p_text(edge["p_value"]) if strength is None else f"strength {strength:.2f}",
        "" if slope is None else f"slope {slope:.3g}",
        f"in {edge['stability']:.0%} of resamples" if "stability" in edge else "",
    ]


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
