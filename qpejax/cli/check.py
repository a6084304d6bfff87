"""What `qpejax check` does."""

import argparse
import dataclasses
from collections.abc import Callable

from qpejax.cli import loading, output
from qpejax.tables.checking import GraphCheck, check_graph
from qpejax.tables.checking.result import check_text

_EXPORTS: dict[str, Callable[[GraphCheck], str]] = {
    ".txt": lambda check: check_text(check) + "\n",
    ".json": GraphCheck.to_json,
}


def run(options: argparse.Namespace) -> None:
    output.check_destinations(options, _EXPORTS)
    settings = {"alpha": options.alpha, "least_strength": options.least_strength}
    check = check_graph(
        loading.chosen_columns(options),
        options.graph,
        hidden=options.hidden,
        **{name: value for name, value in settings.items() if value is not None},
        **loading.column_declarations(options),
    )
    if options.output:
        output.save(options.output, _EXPORTS[options.output.suffix.lower()](check).encode())
    # The notes have been printed already, as warnings.
    output.show(check.to_json() if options.json else str(dataclasses.replace(check, notes=())))
