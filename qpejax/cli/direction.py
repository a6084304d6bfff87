"""What `qpejax direction` does."""

import argparse
import json
from typing import Any

import jax
import numpy as np

from qpejax.cli import loading, output
from qpejax.core.results import DECISIVE
from qpejax.core.status import MIN_ROWS
from qpejax.pairs.pooled import direction
from qpejax.tables import formats, progress
from qpejax.tables.discovery.pipeline import seed_key
from qpejax.tables.notes import listed, warn
from qpejax.tables.padding import pad, padded_rows
from qpejax.tables.preprocessing.pipeline import Preprocessed, preprocess
from qpejax.tables.programs import quickly_compiled
from qpejax.tables.reading.frames import reading_notes

_DEMO_PAIR = ("pests", "sun")


def run(options: argparse.Namespace) -> None:
    output.check_destinations(options, (".txt", ".json"))
    chosen = [name for name in (options.x, options.y) if name is not None]
    if len(chosen) == 1:
        raise ValueError("name two columns, X and Y, or none")
    table = loading.load_table(options)
    if names := _DEMO_PAIR if options.file is None else chosen:
        table = loading.select(table, names, "the command")
    pair = _as_pair(preprocess(table, keep=names))
    warn(pair.notes[len(reading_notes(table)) :])
    record = _record(pair, _weigh(pair, options.seed))
    forms = {".txt": _text(record), ".json": json.dumps(record, indent=2) + "\n"}
    if options.output:
        output.save(options.output, forms[options.output.suffix.lower()].encode())
    if options.plot:
        output.save_figure(options.plot, _figure(pair))
    if options.file is None and not options.json:
        output.show("No file was given, so this is a simulated pair in which sun → pests.\n")
    output.show(forms[".json" if options.json else ".txt"])


def _as_pair(prepared: Preprocessed) -> Preprocessed:
    """The complete rows of two columns that have an order."""
    labelled = [
        name
        for name, unordered in zip(prepared.names, prepared.categorical, strict=True)
        if unordered and (len(prepared.labels[name]) > 2 or len(prepared.names) > 2)
    ]
    names = tuple(name for name in prepared.names if name not in labelled)
    if len(names) > 2:
        raise ValueError(f"name two of the columns {listed(names)}: qpejax direction FILE X Y")
    if len(names) < 2:
        raise ValueError(f"{labelled[0]!r} holds text, with no order; `qpejax discover` can use it")
    data = prepared.data[:, np.isin(prepared.names, names)]
    data = data[~np.isnan(data).any(1)]
    if len(data) < MIN_ROWS:
        raise ValueError(
            f"too few rows: {len(data)} are complete, and at least {MIN_ROWS} are needed"
        )
    lost = len(prepared.data) - len(data)
    notes = prepared.notes + [f"set aside {name!r}: it holds text" for name in labelled]
    notes += [f"a pair needs both values, so {lost:,} rows were dropped"] * bool(lost)
    return prepared._replace(
        names=names,
        data=data,
        rows=prepared.rows - lost,
        dropped_rows=prepared.dropped_rows + lost,
        notes=notes,
    )


def _weigh(pair: Preprocessed, seed: int) -> Any:
    size = padded_rows(len(pair.data))
    x, y = pad(pair.data, (size, 2)).T
    with (
        progress.status("weighing both directions (a new size compiles first)"),
        quickly_compiled(2 * size),
    ):
        result = direction(seed_key(seed), x, y, mask=np.arange(size) < len(pair.data))
        return jax.device_get(result).check()


def _record(pair: Preprocessed, result: Any) -> dict[str, Any]:
    def number(value: Any) -> float:
        return formats.short(np.asarray(value)[()])

    (x, y), probability = pair.names, number(result.probability)
    cause, effect = (x, y) if probability > 0.5 else (y, x)
    # The probability holds for independent rows of two columns that were each measured.
    trusted = pair.groups is None and not pair.identities
    decided = trusted and max(probability, 1 - probability) >= DECISIVE
    return {
        "format_version": formats.FORMAT_VERSION,
        "x": x,
        "y": y,
        "cause": cause if decided else None,
        "effect": effect if decided else None,
        "probability": probability,
        "score": number(result.score),
        "terms": {name: number(term) for name, term in result.terms.items()},
        "rows": pair.rows,
        "dropped_rows": pair.dropped_rows,
        "notes": pair.notes,
    }


def _text(record: dict[str, Any]) -> str:
    x, y, probability = record["x"], record["y"], record["probability"]
    arrow = formats.printable(f"{x} → {y}" if probability > 0.5 else f"{y} → {x}")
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
