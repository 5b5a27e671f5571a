"""Comparisons of a series with its own recent past."""

from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..data.clock import Interval, duration

Timed = TypeVar("Timed", pd.Series, pd.DataFrame)


def trailing_zscore(values: Timed, window: Interval = "365D") -> Timed:
    """Standardise each value by the mean and standard deviation of the window before it.

    This removes growth in the level and spread of demand and keeps its daily and yearly cycles.
    The window leaves out the value itself. At the start of the data it is shorter than asked,
    so load some history ahead of the period that you model.

    Parameters
    ----------
    values : Series or DataFrame
        With a DatetimeIndex.
    window : str
        A span of time, so that it means the same at any interval.

    Returns
    -------
    Series or DataFrame
        NaN where the window has fewer than two values or they are all equal.

    Examples
    --------
    >>> demand = pd.Series([1.0, 3.0, 5.0, 6.0], pd.date_range("2012-01-01", periods=4))
    >>> sl.trailing_zscore(demand).round(2).tolist()
    [nan, nan, 2.12, 1.5]
    """
    past = _past(values, window)
    spread = past.std()
    return (values - past.mean()) / spread.where(spread > 0)


def temperature_anomaly(
    daily: Timed, index: pd.DatetimeIndex | None = None, window: Interval = "365D"
) -> Timed:
    """Measure how far each day's temperature lies from the mean of the window before it.

    The distance is absolute, since both heat and cold raise demand.

    Parameters
    ----------
    daily : Series or DataFrame
        Temperatures, a row a day.
    index : DatetimeIndex, optional
        Times within the day, each of which gets its day's value. A day's maximum is not known
        in the morning, so the result then stands in for a perfect weather forecast.
    window : str

    Returns
    -------
    Series or DataFrame

    Examples
    --------
    >>> maximum = pd.Series([20.0, 30.0, 15.0], pd.date_range("2012-01-01", periods=3))
    >>> sl.temperature_anomaly(maximum).tolist()
    [nan, 10.0, 10.0]
    """
    past = _past(daily, window)
    anomaly = (daily - past.mean()).abs()
    if index is None:
        return anomaly
    if (index.tz is None) != (daily.index.tz is None):
        raise ValueError("only one of daily and index has a time zone; localise the other")
    days = (index.tz_convert(daily.index.tz) if index.tz else index).normalize()
    if daily.index.normalize().has_duplicates:
        raise ValueError("daily has more than one row for a day")
    return anomaly.set_axis(daily.index.normalize()).reindex(days).set_axis(index)


def check_timed(values: pd.Series | pd.DataFrame) -> None:
    """Raise unless the values are labelled by times that are in order and not repeated."""
    if not isinstance(getattr(values, "index", None), pd.DatetimeIndex):
        raise TypeError("expected a Series or DataFrame with a DatetimeIndex")
    if not (values.index.is_monotonic_increasing and values.index.is_unique):
        raise ValueError("the index must be in time order, with no time repeated")


def rows_per_day(times: pd.DatetimeIndex, name: str) -> int:
    steps, day = (times[1:] - times[:-1]).unique(), pd.Timedelta("1D")
    if len(steps) != 1 or day % steps[0]:
        raise ValueError(
            f"{name} must be evenly spaced, with a whole number of intervals in a day; "
            "mark gaps as NaN with .asfreq()"
        )
    return day // steps[0]


def last_known(values: Timed, day: int) -> Timed:
    """Return the latest value before each row, or NaN if there is none in the last ``day`` rows."""
    return values.shift().ffill(limit=day - 1) if day > 1 else values.shift()


def earlier_days(values: Timed, period: int, count: int) -> Timed:
    """Average the values that lie 1 to ``count`` whole periods before each row, skipping gaps."""
    known, plain = values.notna().to_numpy(), values.fillna(0).to_numpy(float)
    total, seen = np.zeros(values.shape), np.zeros(values.shape)
    for lag in range(period, period * count + 1, period):
        total[lag:] += plain[:-lag]
        seen[lag:] += known[:-lag]
    mean = values.astype(float)
    mean[:] = total / np.where(seen, seen, np.nan)
    return mean


def _past(values: pd.Series | pd.DataFrame, window: Interval) -> Any:
    check_timed(values)
    return values.rolling(duration(window, "window"), closed="left")
