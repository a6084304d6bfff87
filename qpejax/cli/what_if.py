"""What `qpejax what-if` does."""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path

from qpejax.cli import loading, output
from qpejax.tables.discovery.result import Discovery
from qpejax.tables.responses import Response, what_if
from qpejax.tables.responses.text import response_text

_EXPORTS: dict[str, Callable[[Response], str]] = {
    ".txt": lambda response: response_text(response) + "\n",
    ".json": Response.to_json,
    ".csv": Response.to_csv,
}


def run(options: argparse.Namespace) -> None:
    output.check_destinations(options, _EXPORTS)
    graph = None if options.graph is None else _saved_graph(options.graph)
    causes, values = [options.cause, *options.with_cause], options.values
    if options.with_cause and values:
        values = [values[at : at + len(causes)] for at in range(0, len(values), len(causes))]
    named = [*causes, options.outcome, options.by, options.weights, *(options.adjust or ())]
    response = what_if(
        loading.chosen_columns(options, *named),
        causes if options.with_cause else options.cause,
        options.outcome,
        graph=graph,
        adjust=options.adjust,
        hidden=options.hidden,
        values=values,
        population=options.population,
        by=options.by,
        coverage=options.coverage,
        weights=options.weights,
        levels=options.levels,
        seed=options.seed,
        **loading.declarations(options),
    )
    if options.output:
        output.save(options.output, _EXPORTS[options.output.suffix.lower()](response).encode())
    if options.plot:
        from qpejax.plot.responses import response_figure

        output.save_figure(options.plot, response_figure(response))
    # The notes have been printed already, as warnings.
    output.show(
        response.to_json() if options.json else str(dataclasses.replace(response, notes=()))
    )


def _saved_graph(path: Path) -> Discovery:
    try:
        return Discovery.from_json(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"--graph cannot open {str(path)!r}: {error}") from None
