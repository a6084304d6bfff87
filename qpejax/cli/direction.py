"""What `qpejax direction` does."""

import argparse
import json
from typing import Any

from qpejax.cli import loading, output
from qpejax.core.text import printable
from qpejax.tables.notes import warn, worded
from qpejax.tables.pair import as_pair, direction_record
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.reading.frames import reading_notes
from qpejax.tables.reading.source import Selection

_DEMO_PAIR = ("pests", "sun")


def run(options: argparse.Namespace) -> None:
    output.check_destinations(options, (".txt", ".json"))
    chosen = [name for name in (options.x, options.y) if name is not None]
    if len(chosen) == 1:
        raise ValueError("name two columns, X and Y, or none")
    names = _DEMO_PAIR if options.file is None else chosen
    selection = Selection(names or None, asker="the command", too_wide="name two of them, X and Y")
    table = loading.load_table(options, selection)
    pair = as_pair(table, keep=names)
    warn(worded(pair.notes), already_raised=reading_notes(table))
    record = direction_record(pair, options.seed)
    forms = {".txt": _text(record), ".json": json.dumps(record, indent=2) + "\n"}
    if options.output:
        output.save(options.output, forms[options.output.suffix.lower()].encode())
    if options.plot:
        output.save_figure(options.plot, _figure(pair))
    if options.file is None and not options.json:
        output.show("No file was given, so this is a simulated pair in which sun → pests.\n")
    output.show(forms[".json" if options.json else ".txt"])


def _text(record: dict[str, Any]) -> str:
    x, y, probability = record["x"], record["y"], record["probability"]
    arrow = printable(f"{x} → {y}" if probability > 0.5 else f"{y} → {x}")
    confidence = max(probability, 1 - probability)
    chance = "above 0.99" if confidence > 0.99 else f"{confidence:.2f}"
    verdict = arrow if record["cause"] is not None else f"undecided, leaning to {arrow}"
    return f"{verdict}   probability {chance}, from {record['rows']:,} rows\n"


def _figure(pair: Preprocessed) -> Any:
    from matplotlib.figure import Figure

    from qpejax import plot

    figure = Figure((13, 7), layout="constrained")
    plot.direction(*pair.data.T, names=pair.names, axes=figure.subplots(2, 3))
    return figure
