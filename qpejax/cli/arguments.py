"""The command's arguments and help."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from qpejax import __version__

_FILE = "a CSV, TSV, Parquet or Excel file, or - for standard input; without it, a simulated demo"
_DISCOVER_EXAMPLES = """examples:
  qpejax discover
  qpejax discover farm.csv --resamples 50 --plot farm.png --output farm.json
  qpejax discover farm.csv --tier rain sun --tier yield --forbid sun rain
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
        description="Find causes and effects among continuous variables.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"qpejax {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, summary: str, examples: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary.capitalize()}. Whatever is mended is reported on stderr.",
            epilog=examples,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_argument("file", nargs="?", metavar="FILE", help=_FILE)
        return command

    discover = add_command("discover", "find the causal graph of a table", _DISCOVER_EXAMPLES)
    _add_search(discover.add_argument_group("search"))
    _add_shared(discover, ".txt, .json, .csv, .dot or .gml", "the graph", "the resamples")

    direction = add_command("direction", "tell cause from effect in a pair", _DIRECTION_EXAMPLES)
    direction.add_argument("x", nargs="?", metavar="X", help="a column, if there are more than two")
    direction.add_argument("y", nargs="?", metavar="Y", help="the other column")
    _add_shared(direction, ".txt or .json", "the kernel QPE each way round", "the fitted flows")
    return parser


def _add_search(group: Any) -> None:
    group.add_argument("--columns", nargs="+", metavar="NAME", help="use only these columns")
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
    group.add_argument("--alpha", type=float, help="the level of each edge's test (default: 0.001)")
    group.add_argument(
        "--resamples",
        type=int,
        default=0,
        metavar="N",
        help="say how often each edge is found in N random halves of the rows",
    )


def _add_shared(command: argparse.ArgumentParser, suffixes: str, drawn: str, seeded: str) -> None:
    command.add_argument("--seed", type=int, default=0, help=f"for {seeded} and the demo's data")
    reading = command.add_argument_group("input")
    reading.add_argument("--encoding", help="of a text file, such as cp1251 (default: detected)")
    reading.add_argument("--sheet", help="of a workbook, by name (default: the largest)")
    writing = command.add_argument_group("output")
    writing.add_argument("--json", action="store_true", help="print JSON instead of text")
    writing.add_argument(
        "-o", "--output", type=Path, metavar="PATH", help=f"also save the result as {suffixes}"
    )
    writing.add_argument(
        "--plot", type=Path, metavar="PATH", help=f"draw {drawn} as .png, .svg or .pdf"
    )
