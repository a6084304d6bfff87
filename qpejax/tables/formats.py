"""Write names and numbers so that each format reads them back as text, and nothing more."""

from collections.abc import Iterable
from typing import Any

# Raised when a field of the JSON is removed or changes its meaning, but not for a new field.
FORMAT_VERSION = 1
# Near the end of float32, where a p-value underflows.
_SMALLEST_P = 1e-30


def printable(text: str) -> str:
    """One line, with no control character that a terminal would act on."""
    return "".join(c if c.isprintable() else " " if c.isspace() else repr(c)[1:-1] for c in text)


def p_text(p_value: float) -> str:
    return f"p < {_SMALLEST_P:g}" if p_value < _SMALLEST_P else f"p = {p_value:.2g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def short(value: Any) -> float:
    """The shortest decimal that stands for a NumPy float, so that 0.7 is not 0.699999988."""
    return float(str(value))


def spreadsheet_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the name as a formula."""
    risky = name.lstrip().startswith(("=", "+", "-", "@")) or name.startswith(("\t", "\r"))
    return f"'{name}" if risky else name


def _dot_text(name: str) -> str:
    escaped = name.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + escaped.replace("\n", "\\n").replace("\r", "\\r") + '"'


def dot(names: Iterable[str], edges: Iterable[dict[str, Any]]) -> str:
    lines = [_dot_text(name) for name in names]
    for edge in edges:
        ends = f"{_dot_text(edge['cause'])} -> {_dot_text(edge['effect'])}"
        evidence = [f'{key}="{edge[key]}"' for key in ("p_value", "stability") if key in edge]
        lines.append(f"{ends} [{', '.join(evidence)}]")
    return "digraph {\n" + "".join(f"  {line};\n" for line in lines) + "}\n"
