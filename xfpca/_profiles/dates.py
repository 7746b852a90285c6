"""Dates of any kind as days since 1970, and back."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca._errors import warn

_ARGO_FILL = 999999
_EPOCH = np.datetime64("1970-01-01", "D")
_DAY = np.timedelta64(1, "D")


def holds_dates(variable: xr.Variable) -> bool:
    """Whether a variable holds datetimes, cftime dates or numbers counted from a date."""
    if variable.dtype.kind != "O":
        return variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units"))
    if variable.chunks is not None:
        return " since " in str(variable.encoding.get("units"))
    corner = variable[(slice(10),) * variable.ndim].values
    return any(hasattr(item, "timetuple") for item in corner.flat)


def _one_date(date: Any) -> float:
    """A model calendar's date keeps its month and day, so that it keeps its season."""
    if hasattr(date, "calendar"):
        month = np.datetime64(f"{date.year:04d}-{date.month:02d}")
        following = month + np.timedelta64(1, "M")
        start, end = ((first - _EPOCH) / _DAY for first in (month, following))
        seconds = 3600 * date.hour + 60 * date.minute + date.second + date.microsecond / 1e6
        stretch = (end - start) / 30 if date.calendar == "360_day" else 1
        return float(start + (date.day - 1 + seconds / 86400) * stretch)
    if isinstance(date, bytes):
        date = date.decode(errors="replace")
    if not isinstance(date, str | datetime.date | np.datetime64):
        return np.nan
    stamp = pd.to_datetime(date, utc=True, errors="coerce", format="ISO8601")
    return np.nan if pd.isna(stamp) else float((stamp.to_datetime64() - _EPOCH) / _DAY)


def to_days(values: Any, attrs: Mapping[str, Any] | None = None) -> np.ndarray:
    """Days since 1970, NaN where there is no date. Numbers need CF time units in attrs."""
    dates = np.asarray(values)
    if dates.dtype.kind == "M":
        return np.asarray((dates - _EPOCH) / _DAY)
    if dates.dtype.kind not in "iuf":
        return np.array([_one_date(date) for date in dates.ravel().tolist()]).reshape(dates.shape)
    days = np.full(dates.shape, np.nan)
    known = (np.abs(dates.astype(float)) < 1e19) & (dates != _ARGO_FILL)
    if attrs and " since " in str(attrs.get("units")) and known.any():
        coder = xr.coders.CFDatetimeCoder(use_cftime=True)
        try:
            days[known] = to_days(coder.decode(xr.Variable("date", dates[known], attrs)).values)
        except (ValueError, OverflowError):
            warn(
                f"Times from {dates[known].min():g} to {dates[known].max():g} '{attrs['units']}' "
                "cannot be read as dates, and are treated as missing. Assign datetimes instead."
            )
    return days


def from_days(days: np.ndarray) -> np.ndarray:
    """Datetimes, to the 10 microseconds that a float64 count of days can be trusted to."""
    return np.round(days * 8.64e9).astype("timedelta64[10us]") + _EPOCH.astype("datetime64[us]")
