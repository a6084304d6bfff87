"""Names and numbers as text."""

from typing import Any

from qpejax.core.text import printable

__all__ = ["FORMAT_VERSION", "counted", "printable", "short"]

# Raised when a field of the JSON is removed or changes its meaning, but not for a new field.
FORMAT_VERSION = 1


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def short(value: Any) -> float:
    """The shortest decimal that stands for a NumPy float, so that 0.7 is not 0.699999988."""
    return float(str(value))
