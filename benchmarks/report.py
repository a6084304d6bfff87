"""Write the stored results into the tables and figures of the docs.

Each of TABLES stands between the comments `<!-- its name -->` and `<!-- end -->`.
"""

import re
from pathlib import Path

import pandas as pd

from benchmarks import harness
from benchmarks.reports import checking, graphs, models, pairs, series, tables

DOCS = Path(__file__).parent.parent / "docs"
TABLES = {
    name: table
    for module in (checking, graphs, models, pairs, series, tables)
    for name, table in module.TABLES.items()
}


def cell(value):
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 or isinstance(value, int) else f"{value:.2f}"


def markdown(table):
    table = table.reset_index()
    header = [
        str(name).replace("_", " ") if "`" not in name and name != "causal_graph" else name
        for name in table
    ]
    rows = [header, ["---"] * len(header), *(map(cell, row) for row in table.itertuples(False))]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main():
    arguments = harness.parser(__doc__).parse_args()
    folder = harness.output_folder(arguments) if arguments.quick or arguments.output else DOCS

    def fill(match):
        return f"<!-- {match[1]} -->\n{markdown(TABLES[match[1]]())}\n<!-- end -->"

    for page in DOCS.glob("*.md"):
        text = re.sub(r"<!-- (\w+) -->\n.*?<!-- end -->", fill, page.read_text("utf-8"), flags=re.S)
        (folder / page.name).write_text(text, "utf-8")
    (folder / "images").mkdir(exist_ok=True)
    pairs.draw_trends(folder / "images" / "trends.png")
    graphs.draw_calibration(folder / "images" / "calibration.png")


if __name__ == "__main__":
    main()
