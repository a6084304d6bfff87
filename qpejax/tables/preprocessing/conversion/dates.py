"""Read dates and times as days."""

import re
import warnings

import numpy as np
import pandas as pd

DATE_TYPES = {"date", "datetime", "datetime64", "period", "time"}
_DATE = re.compile(
    r"\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}(?!\d)"
    r"|[A-Za-z]{3,9} \d{1,2},? \d{4}|(19|20)\d\d-[01]\d$|\d{1,2}:\d\d\b"
)
_LEAST_READ = 0.8  # As for numbers: a few unreadable cells are gaps, and many make it text.


def looks_like_date(text: str) -> bool:
    return bool(_DATE.match(text.strip()))


def as_days(column: pd.Series) -> np.ndarray | None:
    """Days since 1970, or None if the cells are no dates after all."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if pd.api.types.is_datetime64_any_dtype(column):
        return _days(pd.to_datetime(column, utc=True))
    text = column.map(lambda cell: str(cell).strip(), na_action="ignore")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # That pandas is guessing the format.
        parses = [
            _days(pd.to_datetime(text, errors="coerce", utc=True, **options))
            for options in ({"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True})
        ]
    # Swapping day and month loses some dates, or else makes the rows jump about in time.
    best = min(parses, key=lambda days: (np.isnan(days).sum(), np.nansum(np.abs(np.diff(days)))))
    return best if np.isfinite(best).sum() >= _LEAST_READ * column.notna().sum() else None


def _days(moments: pd.Series) -> np.ndarray:
    naive = moments.dt.tz_localize(None).to_numpy(
        "datetime64[us]", na_value=np.datetime64("NaT", "us")
    )
    return (naive - np.datetime64(0, "us")) / np.timedelta64(1, "D")
