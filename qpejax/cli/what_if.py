"""What `qpejax what-if` does."""

import argparse
import dataclasses
from collections.abc import Callable

from qpejax.cli import loading, output
from qpejax.cli.knowledge import with_knowledge
from qpejax.tables.responses import Response, what_if
from qpejax.tables.responses.text import response_text

_EXPORTS: dict[str, Callable[[Response], str]] = {
    ".html": Response.to_html,
    ".txt": lambda response: response_text(response) + "\n",
    ".json": Response.to_json,
    ".csv": Response.to_csv,
}


def run(options: argparse.Namespace) -> None:
    output.check_destinations(options, _EXPORTS)
    options = with_knowledge(options)
    causes, values = [options.cause, *options.with_cause], options.values
    if options.with_cause and values:
        values = [values[at : at + len(causes)] for at in range(0, len(values), len(causes))]
    named = [*causes, options.outcome, options.by, options.weights, *(options.adjust or ())]
    response = what_if(
        loading.chosen_columns(options, options.time, *named),
        causes if options.with_cause else options.cause,
        options.outcome,
        graph=options.graph,
        adjust=options.adjust,
        hidden=options.hidden,
        values=values,
        population=options.population,
        by=options.by,
        coverage=options.coverage,
        lags=options.lags,
        time=options.time,
        horizon=options.horizon,
        weights=options.weights,
        levels=options.levels,
        drop_duplicates=options.drop_duplicates,
        drop_outliers=options.drop_outliers,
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
