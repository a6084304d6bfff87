import numpy as np
import pandas as pd
import pytest

from qpejax.tables.preprocessing.conversion.dates import as_days, looks_like_date


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["01may2022", " 2jan2023"], ["2022-05-01", "2023-01-02"]),
        (["01jan2022 10:30:00", "13feb2022 00:00:01"], ["2022-01-01 10:30", "2022-02-13 00:00:01"]),
        (["01JAN22:10:30:00", "31DEC99:06:00:00"], ["2022-01-01 10:30", "1999-12-31 06:00"]),
        (["2022-01-01", "2022-12-01"], ["2022-01-01", "2022-12-01"]),
        (["2022m1", "2022m12"], ["2022-01-01", "2022-12-01"]),
        (["2022q1", "2022q4"], ["2022-01-01", "2022-10-01"]),
        (["2022h1", "2022h2"], ["2022-01-01", "2022-07-01"]),
        (["2022w1", "2022w52"], ["2022-01-01", "2022-12-24"]),
        (["01jan2022", ".", ".a", None], ["2022-01-01", None, None, None]),
    ],
)
def test_dates_as_stata_and_sas_write_them(written, meant):
    days = [(pd.Timestamp(each) - pd.Timestamp(0)).total_seconds() / 86400 for each in meant]
    assert looks_like_date(written[0])
    np.testing.assert_allclose(as_days(pd.Series(written)), days, rtol=1e-12)


@pytest.mark.parametrize("label", ["12abc2022", "2022m13", "2022w0", "1234q1", "3marks"])
def test_a_code_is_not_a_date(label):
    assert not looks_like_date(label)
