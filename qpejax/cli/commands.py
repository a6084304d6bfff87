"""What `qpejax discover` and `qpejax direction` do."""

import argparse
import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import qpejax
from qpejax.cli import demos, output
from qpejax.tables import formats
from qpejax.tables.columns import as_columns, listed, named, require_column, require_within_limits
from qpejax.tables.discovering import ALPHA, prior_by_name, search, seed_key
from qpejax.tables.mending.mend import Mended, mend
from qpejax.tables.reading.files import Source, read_table
from qpejax.tables.result import Discovery

_EXPORTS: dict[str, Callable[[Discovery], str]] = {
    ".txt": lambda found: f"{found}\n",
    ".json": Discovery.to_json,
    ".csv": Discovery.to_csv,
    ".dot": Discovery.to_dot,
    ".gml": Discovery.to_gml,
}
_DECISIVE = 0.9
_DEMO_PAIR = ("pests", "sun")


def _load(options: argparse.Namespace, chosen: Sequence[str] | None, asker: str) -> Mended:
    seed_key(options.seed)
    if options.file is None:
        source = Source(as_columns(demos.farm(options.seed)), [])
    else:
        source = read_table(options.file, encoding=options.encoding, sheet=options.sheet)
    columns = source.columns
    if chosen:
        for name in chosen:
            require_column(name, columns, asker)
        columns = named(chosen, (columns[name] for name in chosen))
    require_within_limits(len(next(iter(columns.values()), ())), len(columns))
    mended = mend(columns, decimal_comma=source.decimal_comma)
    return mended._replace(notes=source.notes + mended.notes)


def discover(options: argparse.Namespace) -> None:
    output.check_destinations(options, _EXPORTS)
    mended = _load(options, options.columns, "--columns")
    prior = prior_by_name(mended, options.require, options.forbid, options.tier)
    output.warn(mended.notes)
    alpha = ALPHA if options.alpha is None else options.alpha
    found = search(mended, prior, alpha, options.resamples, options.seed)
    output.warn(found.notes[len(mended.notes) :])
    if options.output:
        output.save(options.output, _EXPORTS[options.output.suffix.lower()](found).encode())
    if options.plot:
        from qpejax.plot.graphs import graph_figure

        output.save_figure(options.plot, graph_figure(found))
    if options.json:
        output.show(found.to_json())
    elif options.file is None:
        opening = "No file was given, so this is a simulated farm."
        output.show(f"{opening}\n\n{found}\n\n{demos.beside_truth(found)}")
    else:
        output.show(str(found))


def direction(options: argparse.Namespace) -> None:
    output.check_destinations(options, (".txt", ".json"))
    chosen = [name for name in (options.x, options.y) if name is not None]
    if len(chosen) == 1:
        raise ValueError("name two columns, X and Y, or none")
    pair = _load(options, _DEMO_PAIR if options.file is None else chosen, "the command")
    if len(pair.names) > 2:
        raise ValueError(f"name two of the columns {listed(pair.names)}: qpejax direction FILE X Y")
    output.warn(pair.notes)
    record = _direction_record(pair, qpejax.direction(seed_key(options.seed), *pair.data.T).check())
    forms = {".txt": _direction_text(record), ".json": json.dumps(record, indent=2) + "\n"}
    if options.output:
        output.save(options.output, forms[options.output.suffix.lower()].encode())
    if options.plot:
        output.save_figure(options.plot, _direction_figure(pair))
    if options.file is None and not options.json:
        output.show("No file was given, so this is a simulated pair in which sun → pests.\n")
    output.show(forms[".json" if options.json else ".txt"])


def _direction_record(pair: Mended, result: Any) -> dict[str, Any]:
    def number(value: Any) -> float:
        return formats.short(np.asarray(value)[()])

    (x, y), probability = pair.names, number(result.probability)
    cause, effect = (x, y) if probability > 0.5 else (y, x)
    decided = max(probability, 1 - probability) >= _DECISIVE
    return {
        "format_version": formats.FORMAT_VERSION,
        "x": x,
        "y": y,
        "cause": cause if decided else None,
        "effect": effect if decided else None,
        "probability": probability,
        "score": number(result.score),
        "terms": {name: number(term) for name, term in result.terms.items()},
        "rows": len(pair.data),
        "dropped_rows": pair.dropped_rows,
        "notes": pair.notes,
    }


def _direction_text(record: dict[str, Any]) -> str:
    x, y, probability = record["x"], record["y"], record["probability"]
    arrow = formats.printable(f"{x} → {y}" if probability > 0.5 else f"{y} → {x}")
    confidence = max(probability, 1 - probability)
    chance = "above 0.99" if confidence > 0.99 else f"{confidence:.2f}"
    verdict = arrow if record["cause"] is not None else f"undecided, leaning to {arrow}"
    return f"{verdict}   probability {chance}, from {record['rows']:,} rows\n"


def _direction_figure(pair: Mended) -> Any:
    from matplotlib.figure import Figure

    figure = Figure((13, 7), layout="constrained")
    qpejax.plot.direction(*pair.data.T, names=pair.names, axes=figure.subplots(2, 3))
    return figure
