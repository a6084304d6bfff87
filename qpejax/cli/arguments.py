"""The command's arguments and help."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from qpejax import __version__

_FILE = "a table (CSV, Excel, Parquet, Stata, SPSS, SAS and others), or - for standard input"
_GRAPH = "an edge list, a matrix, DOT, GML, dagitty, Tetrad, bnlearn, or a .json from `discover`"
_NAMES: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "NAME"}
_DISCOVER_EXAMPLES = """examples:
  qpejax discover
  qpejax discover farm.csv --resamples 50 --plot farm.png --output farm.json
  qpejax discover farm.csv --tier rain sun --tier yield --forbid sun rain
  qpejax discover sales.csv --lags 3 --time date --group store
  qpejax discover farm.csv --knowledge knowledge.json --output farm.html
  qpejax discover trial.csv --group patient --exogenous age sex --outcomes recovery
"""
_WHAT_IF_EXAMPLES = """examples:
  qpejax what-if farm.csv rain yield --plot effect.png
  qpejax what-if trial.csv dose relief --adjust age sex --by sex
  qpejax what-if sales.csv ads sales --lags 3 --horizon 5
  qpejax what-if farm.csv rain yield --graph farm.json --values 20 40 60
"""
_CHECK_EXAMPLES = """examples:
  qpejax check farm.csv --graph mine.csv
  qpejax check trial.csv --graph mine.dot --hidden fitness --group patient -o check.json
"""
_DIRECTION_EXAMPLES = """examples:
  qpejax direction
  qpejax direction farm.csv rain yield --plot why.png
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qpejax: error: {message}; see `{self.prog} --help`\n")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="qpejax",
        description="Find causes and effects in a table.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"qpejax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str, examples: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}. Changes to the data are reported on stderr.",
            epilog=examples,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    optional_file: dict[str, Any] = {
        "nargs": "?",
        "metavar": "FILE",
        "help": f"{_FILE}; without it, a simulated demo",
    }
    discover = add_command("discover", "find the causal graph of a table", _DISCOVER_EXAMPLES)
    discover.add_argument("file", **optional_file)
    search = discover.add_argument_group("search")
    _add_knowledge(search)
    _add_search(search)
    _add_series(discover)
    _add_declarations(discover.add_argument_group("columns"))
    discover.add_argument(
        "--reasons", action="store_true", help="also print the evidence on each edge's direction"
    )
    suffixes = ".html, .txt, .json, .csv, .dot, .gml or .dagitty"
    _add_shared(discover, suffixes, "the graph", "the resamples")

    direction = add_command("direction", "tell cause from effect in a pair", _DIRECTION_EXAMPLES)
    direction.add_argument("file", **optional_file)
    direction.add_argument("x", nargs="?", metavar="X", help="a column, if there are more than two")
    direction.add_argument("y", nargs="?", metavar="Y", help="the other column")
    _add_shared(direction, ".txt or .json", "the kernel QPE each way round", None)

    what_if = add_command(
        "what-if", "say what setting a cause does to an outcome", _WHAT_IF_EXAMPLES
    )
    what_if.add_argument("file", metavar="FILE", help=_FILE)
    _add_question(what_if)
    _add_series(what_if).add_argument(
        "--horizon", type=int, default=0, metavar="N", help="read the outcome N steps later"
    )
    _add_knowledge(what_if.add_argument_group("search"))
    _add_declarations(what_if.add_argument_group("columns"))
    _add_shared(what_if, ".html, .txt, .json or .csv", "the changes", "the front door")

    check = add_command("check", "test a causal graph against a table", _CHECK_EXAMPLES)
    check.add_argument("file", metavar="FILE", help=_FILE)
    _add_check(check)
    _add_declarations(check.add_argument_group("columns"))
    _add_files(check, ".txt or .json")
    check.set_defaults(seed=0, plot=None)  # It has no such flags.
    return parser


def _add_check(command: argparse.ArgumentParser) -> None:
    command.add_argument("--graph", type=Path, metavar="PATH", required=True, help=_GRAPH)
    command.add_argument("--hidden", **_NAMES, help="nodes of --graph that were not measured")
    command.add_argument(
        "--alpha", type=float, help="the chance of a false alarm over the graph (default: 0.05)"
    )
    command.add_argument(
        "--least-strength",
        type=float,
        metavar="S",
        help="a weaker missing link does not fail the graph (default: 0.1)",
    )


def _add_question(command: argparse.ArgumentParser) -> None:
    command.add_argument("cause", metavar="CAUSE", help="the column to set")
    command.add_argument("--with-cause", **_NAMES, help="further columns to set together with it")
    command.add_argument("outcome", metavar="OUTCOME", help="the column to watch")
    command.add_argument(
        "--graph",
        type=Path,
        metavar="PATH",
        help=f"{_GRAPH} (default: find it)",
    )
    command.add_argument(
        "--adjust", nargs="*", metavar="NAME", help="the columns to adjust for, in place of a graph"
    )
    command.add_argument("--hidden", **_NAMES, help="nodes of --graph that were not measured")
    command.add_argument(
        "--values",
        nargs="+",
        metavar="VALUE",
        help="of the cause, or of each in turn (default: a range within the data, or each level)",
    )
    command.add_argument(
        "--levels",
        nargs="+",
        type=float,
        default=[0.1, 0.5, 0.9],
        metavar="P",
        help="of the outcome's quantiles (default: 0.1 0.5 0.9)",
    )
    command.add_argument(
        "--population",
        choices=["all", "treated"],
        default="all",
        help="treated: the rows whose cause has the last of --values",
    )
    command.add_argument(
        "--by", metavar="NAME", help="also give the effect in this column's subgroups"
    )
    command.add_argument(
        "--coverage", type=float, default=0.9, metavar="P", help="of the intervals (default: 0.9)"
    )
    command.add_argument("--weights", metavar="NAME", help="a column of sampling weights")
    for name, what in (
        ("duplicates", "rows that look like copies"),
        ("outliers", "far-off values"),
    ):
        command.add_argument(
            f"--drop-{name}",
            action=argparse.BooleanOptionalAction,
            help=f"leave out {what} (default: keep them, and give the answer without them too)",
        )


def _add_declarations(group: Any) -> None:
    group.add_argument("--columns", nargs="+", metavar="NAME", help="use only these columns")
    group.add_argument(
        "--counts", metavar="NAME", help="a column that says how many units each row stands for"
    )
    group.add_argument("--categorical", **_NAMES, help="columns whose numbers are labels")
    group.add_argument(
        "--group", metavar="NAME", help="a column that marks rows which belong together"
    )
    group.add_argument(
        "--interventions",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "MARKER"),
        help="an experiment set NAME where the column MARKER is true or 1; may be repeated",
    )


def _add_series(command: argparse.ArgumentParser) -> Any:
    group = command.add_argument_group("time series")
    group.add_argument(
        "--lags", type=int, default=0, metavar="N", help="let causes lie up to N steps back"
    )
    group.add_argument(
        "--time",
        metavar="NAME",
        help="the column that orders the steps (default: a date or counter)",
    )
    return group


def _add_knowledge(group: Any) -> None:
    edge = {"nargs": 2, "action": "append", "default": [], "metavar": ("CAUSE", "EFFECT")}
    group.add_argument("--require", **edge, help="an edge that must be there; may be repeated")
    group.add_argument("--forbid", **edge, help="an edge that must not be; may be repeated")
    group.add_argument(
        "--tier",
        nargs="+",
        action="append",
        default=[],
        metavar="NAME",
        help="columns that come before those of later tiers; repeat it, earliest first",
    )
    group.add_argument("--exogenous", **_NAMES, help="columns that nothing causes")
    group.add_argument("--outcomes", **_NAMES, help="columns that cause nothing")
    group.add_argument(
        "--knowledge",
        type=Path,
        metavar="PATH",
        help="a JSON file of such knowledge, as the .html page saves it",
    )


def _add_search(group: Any) -> None:
    group.add_argument("--alpha", type=float, help="the level of each edge's test (default: 0.001)")
    group.add_argument(
        "--proxy-share",
        type=float,
        metavar="S",
        help="drop a parent that keeps less than this share of its evidence beside the others",
    )
    group.add_argument(
        "--resamples",
        type=int,
        default=0,
        metavar="N",
        help="say how often each edge is found in N random halves of the rows",
    )


def _add_shared(
    command: argparse.ArgumentParser, suffixes: str, drawn: str, seeded: str | None
) -> None:
    also = f" and {seeded}" if seeded else ""
    command.add_argument("--seed", type=int, default=0, help=f"for any simulated data{also}")
    _add_files(command, suffixes).add_argument(
        "--plot", type=Path, metavar="PATH", help=f"draw {drawn} as .png, .svg or .pdf"
    )


def _add_files(command: argparse.ArgumentParser, suffixes: str) -> Any:
    command.add_argument(
        "--no-cache", action="store_true", help="neither reuse nor keep compiled programs"
    )
    reading = command.add_argument_group("input")
    reading.add_argument("--encoding", help="of a text file, such as cp1251 (default: detected)")
    reading.add_argument("--sheet", help="of a workbook, by name (default: the largest)")
    reading.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row names the columns (default: detected)",
    )
    writing = command.add_argument_group("output")
    writing.add_argument("--json", action="store_true", help="print JSON instead of text")
    writing.add_argument(
        "-o", "--output", type=Path, metavar="PATH", help=f"also save the result as {suffixes}"
    )
    return writing
