"""Read dates and times as days."""

import re
import warnings

import numpy as np
import pandas as pd

from qpejax.tables.reading.numerals import is_missing

DATE_TYPES = {"date", "datetime", "datetime64", "period", "time"}
_DATE = re.compile(
    r"\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{1,4}(?!\d)"
    r"|[A-Za-z]{3,9} \d{1,2},? \d{4}|(19|20)\d\d-[01]\d$|\d{1,2}:\d\d\b"
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# Stata writes 01jan2022 10:30:00, and SAS 01JAN22:10:30:00.
_STATA_DAY = re.compile(rf"(\d\d?)({_MONTHS})(\d{{4}}|\d\d)(?:[ :]+(\d\d?:.+))?", re.IGNORECASE)
# Stata's weeks, months, quarters and half years, such as 2022q3.
_STATA_PERIOD = re.compile(
    r"(1[89]\d\d|2[01]\d\d)(w(?:5[0-2]|[1-4]\d|0?[1-9])|m(?:1[0-2]|0?[1-9])|q[1-4]|h[12])"
)
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_LEAST_READ = 0.8  # As for numbers: a few unreadable cells are gaps, and many make it text.


def looks_like_date(text: str) -> bool:
    return bool(_DATE.match(_respelled(text.strip())))


def as_days(column: pd.Series) -> np.ndarray | None:
    """Days since 1970, or None if the cells are no dates after all."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if pd.api.types.is_datetime64_any_dtype(column):
        return _days(pd.to_datetime(column, utc=True))
    text = column.astype(object).map(_date_text, na_action="ignore")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # That pandas is guessing the format.
        iso, *others = [
            _days(pd.to_datetime(text, errors="coerce", utc=True, **options))
            for options in ({"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True})
        ]
    # Swapping day and month loses some dates, or else makes the rows jump about in time.
    best = min(others, key=lambda days: (np.isnan(days).sum(), np.nansum(np.abs(np.diff(days)))))
    # With the year first, the month is always second, even if the swap would look smoother.
    if np.isnan(iso).sum() <= np.isnan(best).sum():
        best = iso
    return best if np.isfinite(best).sum() >= _LEAST_READ * text.notna().sum() else None


def _date_text(cell: object) -> str | None:
    text = str(cell).strip()
    return None if is_missing(text) else _respelled(text)


def _respelled(text: str) -> str:
    """A date from Stata or SAS in ISO 8601, with a period as its first day. Other text stays."""
    if match := _STATA_DAY.fullmatch(text):
        day, month, year, clock = match.groups()
        if len(year) == 2:
            year = ("19" if int(year) >= 69 else "20") + year  # As `strptime` has it.
        date = f"{year}-{_MONTHS.split('|').index(month.lower()) + 1:02}-{int(day):02}"
        return f"{date} {clock}" if clock else date
    if match := _STATA_PERIOD.fullmatch(text):
        year, unit, passed = match[1], match[2][0], int(match[2][1:]) - 1
        if unit == "w":
            return str(np.datetime64(f"{year}-01-01") + np.timedelta64(passed, "W"))
        return f"{year}-{passed * _MONTHS_IN[unit] + 1:02}-01"
    return text


def _days(moments: pd.Series) -> np.ndarray:
    naive = moments.dt.tz_localize(None).to_numpy(
        "datetime64[us]", na_value=np.datetime64("NaT", "us")
    )
    return (naive - np.datetime64(0, "us")) / np.timedelta64(1, "D")
