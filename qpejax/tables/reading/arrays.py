"""Read NumPy's `.npy` files."""

import io

import numpy as np
import pandas as pd

from qpejax.tables.reading.source import Selection, Source, failing_as


def read_npy(content: bytes, selection: Selection) -> Source:
    with failing_as("cannot read the .npy file, which must hold no pickled objects"):
        array = np.load(io.BytesIO(content), allow_pickle=False)
    if array.dtype.names and array.ndim == 1:
        columns = {name: array[name] for name in array.dtype.names}
    elif not array.dtype.names and array.ndim == 2:
        selection.check_size(*array.shape)
        columns = {f"x{index}": column for index, column in enumerate(array.T)}
    else:
        raise ValueError(
            f"the array has shape {array.shape}, and a table needs (n, d) or named fields"
        )
    chosen = selection.choose(list(columns), len(array))
    return Source({name: _as_series(name, columns[name]) for name in chosen}, [])


def _as_series(name: str, column: np.ndarray) -> pd.Series:
    if column.ndim != 1 or column.dtype.names:
        raise ValueError(f"the field {name!r} holds several values in each row")
    if column.dtype.kind == "S":
        with failing_as(f"the field {name!r} is not UTF-8"):
            return pd.Series(np.char.decode(column, "utf-8"))
    # pandas cannot work on the other byte order, which astronomers' files have.
    return pd.Series(column.astype(column.dtype.newbyteorder("=")))
