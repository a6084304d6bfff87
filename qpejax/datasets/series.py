"""Small real time series."""

from typing import TYPE_CHECKING

from qpejax.datasets.files import locate, reading, require_known

if TYPE_CHECKING:
    import pandas as pd


def load_series(name: str) -> "pd.DataFrame":
    """A real time series, with a row for each step.

    Args:
        name: "sales" has 150 steps of sales and of an indicator that leads them by three (Box and
            Jenkins's Series M). "electricity" has the demand, the temperature and the working days
            of 2014 in Victoria, Australia (Hyndman and Athanasopoulos).

    Raises:
        FileNotFoundError: A file is neither at hand nor downloadable.
        ValueError: The name is unknown, or a file is damaged.

    >>> load_series("sales").shape  # doctest: +SKIP
    (150, 2)
    """
    import pandas as pd

    require_known(name, ("sales", "electricity"))
    if name == "sales":
        files = {"indicator": "datasets/BJsales.lead", "sales": "datasets/BJsales"}
        return pd.DataFrame({column: _read(file)["value"] for column, file in files.items()})
    days = _read("fpp2/elecdaily")
    return days.assign(date=pd.date_range("2014-01-01", periods=len(days)))


def _read(name: str) -> "pd.DataFrame":
    import pandas as pd

    [path] = locate([f"Rdatasets/csv/{name}.csv"])
    with reading(path):
        return pd.read_csv(path).drop(columns="rownames")
