"""Real tables in which the columns' meanings tell which come before which."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

from qpejax.datasets.files import locate, reading, require_known

if TYPE_CHECKING:
    import pandas as pd

_FOLDER = "example-causal-datasets/real"
_REST = "*"  # The tier of every column that no other tier names.


class _Entry(NamedTuple):
    file: str
    tiers: tuple[str, ...]  # Earliest first, each as names with spaces between.
    leave_out: str = ""


_ENTRIES = {
    "abalone": _Entry("abalone/data/abalone.mixed.maximum.3.txt", ("Sex Rings", _REST)),
    "airfoil": _Entry(
        "airfoil-self-noise/data/airfoil-self-noise.continuous.txt",
        ("Chord Attack Velocity", "Displacement", "Pressure"),
    ),
    "auto-mpg": _Entry(
        "auto-mpg/data/auto-mpg.data.mixed.max.3.categories.txt",
        ("modelyear origin", "cylinders displacement weight horsepower", "mpg acceleration"),
    ),
    "beans": _Entry("dry-bean/data/drybean.data.mixed.maximum.7.txt", ("Class", _REST)),
    "contraception": _Entry(
        "contraceptive-method/data/contraceptive-method.continuous.txt",
        ("wife-age wife-relig wife-educ husb-educ", _REST),
    ),
    "credit": _Entry(
        "south-german-credit/data/south-german-credit.data.mixed.txt",
        ("age foreign_worker", _REST, "credit_risk"),
    ),
    "fires": _Entry(
        "algerian-forest-fires/data/algerian-forest-fires.mixed.maximum.2.txt",
        ("Region month day", "Temperature RH Ws Rain", "FFMC DMC DC", "ISI BUI", "FWI"),
        leave_out="year Fire",
    ),
    "galton": _Entry(
        "galton-stature/data/galton-stature.mixed.txt",
        ("father mother Gender", "Height"),
        leave_out="family",
    ),
    "hitters": _Entry(
        "hitters/data/hitters.txt",
        ("Years", _REST, "Salary"),
        leave_out="League Division NewLeague",
    ),
    "pima": _Entry(
        "pima-diabetes/data/pima-diabetes.mixed.maximum.2.txt",
        ("Age DiabetesPedigreeFunction", _REST),
    ),
    "wine": _Entry(
        "wine-quality/data/winequality-red.continuous.txt", (_REST, "density pH", "quality")
    ),
    "yacht": _Entry(
        "yacht-hydrodynamics/data/yacht.hydrodynamics.continuous.txt", (_REST, "res-resist")
    ),
}

TABLE_SETS = tuple(_ENTRIES)


@dataclasses.dataclass(frozen=True, eq=False)
class TieredTable:
    """A real table, and groups of its columns in causal order.

    Attributes:
        table: The rows in the file's order, with text as text and NaN for a missing value.
        tiers: Groups of names, earliest first. An arrow between two tiers is right if it points
            to the later one. Some columns are in no tier. The tiers are model-labelled, from what
            the columns mean.
        study: In the corpus, tables that come from one source share this name. Keep them in one
            fold of a cross-validation.
    """

    table: "pd.DataFrame" = dataclasses.field(repr=False)
    tiers: tuple[tuple[str, ...], ...]
    study: str = ""


def load_table(name: str) -> TieredTable:
    """One real table with mixed columns, and its tiers.

    Args:
        name: One of `TABLE_SETS`.

    Raises:
        FileNotFoundError: The file is neither at hand nor downloadable. The message says where
            to get it and where to put it.
        ValueError: The name is unknown, or the file is damaged or fails its hash check.

    >>> from qpejax.datasets import TABLE_SETS, load_table
    >>> "galton" in TABLE_SETS
    True
    >>> load_table("galton").tiers  # doctest: +SKIP
    (('father', 'mother', 'Gender'), ('Height',))
    """
    import pandas as pd

    require_known(name, TABLE_SETS)
    entry = _ENTRIES[name]
    named = [column for tier in entry.tiers if tier != _REST for column in tier.split()]
    [path] = locate([f"{_FOLDER}/{entry.file}"])
    with reading(path):
        table = pd.read_csv(path, sep="\t", na_values="*").drop(columns=entry.leave_out.split())
        rest = tuple(table.columns.drop(named))
    return TieredTable(
        table, tuple(rest if tier == _REST else tuple(tier.split()) for tier in entry.tiers)
    )
