"""`GraphCheck`: what a table says against a graph, and its exports."""

import dataclasses
import json
from typing import NamedTuple

import pandas as pd

from qpejax.core.text import for_stdout, printable
from qpejax.tables.discovery.graph import Edge
from qpejax.tables.exports import files
from qpejax.tables.notes import counted

_HEADINGS = {
    "missing": "Missing links (a direct effect, a hidden common cause, or a wrong arrow nearby):",
    "doubted": "Arrows that the data would decide the other way:",
    "unsupported": "Edges that add nothing to the other parents, in these rows:",
}


class LinkEvidence(NamedTuple):
    """What the first column of a pair tells about the second, beyond the `given` columns."""

    strength: float
    p_value: float
    given: tuple[str, ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GraphCheck:
    """What `check_graph` found. It prints as a verdict and a list of pairs.

    Attributes:
        missing: Pairs of names that the graph calls independent and the data do not, strongest
            first. An edge from the first to the second would close no cycle.
        unsupported: The (cause, effect) edges that add nothing to the other parents, weakest first.
        doubted: The (cause, effect) edges that `discover` decides the other way, strongest first.
        evidence: For each of those pairs, its `strength` as in `Discovery`, its `p_value` before
            any correction, and the columns that were `given`.
        tested: How many pairs were tested for a missing link. With none, a pass says nothing.
        rows: How many rows gave any value.
        notes: Every warning, as text.

    Example:
        >>> import numpy as np
        >>> from qpejax.tables.checking import check_graph
        >>> age, a, b = np.random.default_rng(0).normal(size=(3, 1000))
        >>> table = {"age": age, "dose": age + a, "relief": 3 * age + a + b}
        >>> check = check_graph(table, [("age", "dose"), ("dose", "relief")])
        >>> check.consistent, check.evidence["age", "relief"].given
        (False, ('dose',))
    """

    missing: tuple[Edge, ...]
    unsupported: tuple[Edge, ...]
    doubted: tuple[Edge, ...]
    evidence: dict[Edge, LinkEvidence]
    tested: int
    rows: int
    notes: tuple[str, ...]

    @property
    def consistent(self) -> bool:
        """Whether no link is missing. Many other graphs may be consistent too."""
        return not self.missing

    def to_pandas(self) -> pd.DataFrame:
        """A row for each pair: `finding`, `first`, `second`, `strength`, `p_value` and `given`."""
        fields = ["finding", "first", "second", *LinkEvidence._fields]
        table = pd.DataFrame(self._findings(), columns=fields)
        return table.astype({"strength": float, "p_value": float})

    def to_json(self) -> str:
        """The verdict, the rows of `to_pandas` and the notes, with a `format_version`."""
        record = {
            "format_version": files.FORMAT_VERSION,
            "consistent": self.consistent,
            "tested": self.tested,
            "rows": self.rows,
            "findings": self._findings(),
            "notes": self.notes,
        }
        return json.dumps(record, indent=2, allow_nan=False) + "\n"

    def _findings(self) -> list[dict[str, object]]:
        return [
            {"finding": finding, "first": first, "second": second}
            | self.evidence[first, second]._asdict()
            for finding in _HEADINGS
            for first, second in getattr(self, finding)
        ]

    def __repr__(self) -> str:
        return for_stdout(check_text(self))


def check_text(check: GraphCheck) -> str:
    lines = [_verdict(check)]
    for finding, heading in _HEADINGS.items():
        if pairs := getattr(check, finding):
            lines += [heading, *_pair_lines(check, pairs, " — " if finding == "missing" else " → ")]
    return "\n".join(map(printable, [*lines, *(f"Note: {note}" for note in check.notes)]))


def _verdict(check: GraphCheck) -> str:
    basis = f"{counted(check.tested, 'pair')} tested on {check.rows:,} rows"
    if check.missing:
        links = counted(len(check.missing), "link")
        return f"The data contradict the graph: it lacks {links} ({basis})."
    if not check.tested:
        return "No pair could be tested for a missing link, so the graph is unchecked."
    return f"No missing link was found ({basis})."


def _pair_lines(check: GraphCheck, pairs: tuple[Edge, ...], sign: str) -> list[str]:
    width, lines = max(len(sign.join(pair)) for pair in pairs), []
    for pair in pairs:
        strength, _, given = check.evidence[pair]
        held = f"   given {', '.join(given)}" if given else ""
        lines.append(f"  {sign.join(pair):{width}}   strength {strength:.2f}{held}")
    return lines
