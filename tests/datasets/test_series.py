import pytest

from qpejax.datasets import load_series


@pytest.mark.usefixtures("data_folder")
def test_the_series_are_in_step_with_each_other_and_the_calendar():
    changes = load_series("sales").diff()
    assert changes.sales.corr(changes.indicator.shift(3)) > 0.7
    days = load_series("electricity")
    assert days.WorkDay[days.date.dt.day_of_week >= 5].sum() == 0 < days.WorkDay.sum()
