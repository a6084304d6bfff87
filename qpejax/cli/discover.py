"""What `qpejax discover` does."""

import argparse
from collections.abc import Callable

from qpejax.cli import demos, loading, output
from qpejax.cli.knowledge import with_knowledge
from qpejax.tables.discovery.pipeline import ALPHA, discover
from qpejax.tables.discovery.result import Discovery, discovery_text
from qpejax.tables.exports.text import reason_lines

_EXPORTS: dict[str, Callable[[Discovery], str]] = {
    ".html": Discovery.to_html,
    ".txt": lambda found: discovery_text(found) + "\n",
    ".json": Discovery.to_json,
    ".csv": Discovery.to_csv,
    ".dot": Discovery.to_dot,
    ".gml": Discovery.to_gml,
    ".dagitty": Discovery.to_dagitty,
}


def run(options: argparse.Namespace) -> None:
    output.check_destinations(options, _EXPORTS)
    options = with_knowledge(options)
    found = discover(
        loading.chosen_columns(options, options.time),
        lags=options.lags,
        time=options.time,
        alpha=ALPHA if options.alpha is None else options.alpha,
        proxy_share=options.proxy_share,
        resamples=options.resamples,
        seed=options.seed,
        **loading.declarations(options),
    )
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
    if options.reasons and not options.json:
        output.show(reason_lines(found.reasons))
