"""Links between time series, found by the same search on columns that hold the past."""
