"""Dates of any kind as days since 1970, and back."""

import datetime
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca._errors import warn

_ARGO_FILL = 999999
_EPOCH = np.datetime64("1970-01-01", "D")
_FIRST_MONTH = np.datetime64("1970-01", "M")
_JULIAN_DAY_OF_EPOCH = 2440587.5
_GREGORIAN_REFORM = 1582
_DAY = np.timedelta64(1, "D")
# CF takes a month for a twelfth of a mean year, but those who count in months mean the calendar's.
_MONTHS_IN = {"month": 1, "months": 1, "year": 12, "years": 12}
_ORIGIN = re.compile(r" *(\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?")


def holds_dates(variable: xr.Variable) -> bool:
    """Whether a variable holds datetimes, cftime dates or numbers counted from a date."""
    if variable.dtype.kind != "O":
        return variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units"))
    if variable.chunks is not None:
        return " since " in str(variable.encoding.get("units"))
    corner = variable[(slice(10),) * variable.ndim].values
    return any(hasattr(item, "timetuple") for item in corner.flat)


def attrs_of(variable: xr.Variable) -> dict[str, Any]:
    """The units and calendar of a time, which xarray moves to the encoding when it decodes it."""
    described = {**variable.encoding, **variable.attrs}
    return {key: described[key] for key in ("units", "calendar") if key in described}


def is_truly_julian(attrs: Mapping[str, Any]) -> bool:
    """Whether times are counted from a date in the Julian calendar, as SeaDataNet's are.

    MEOP writes "julian" for ordinary days since 1950, and some models for a simple leap year.
    """
    year = re.search(r" since +(-?\d{1,4})", str(attrs.get("units")))
    julian = str(attrs.get("calendar")).lower() == "julian"
    return julian and year is not None and int(year[1]) <= _GREGORIAN_REFORM


def _one_date(date: Any, julian: bool) -> float:
    """A model calendar's date keeps its month and day, so that it keeps its season."""
    if julian and hasattr(date, "calendar"):
        return float(date.toordinal(fractional=True) - _JULIAN_DAY_OF_EPOCH)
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
        julian = is_truly_julian(attrs or {})
        each = [_one_date(date, julian) for date in dates.ravel().tolist()]
        return np.array(each).reshape(dates.shape)
    days = np.full(dates.shape, np.nan)
    known = (np.abs(dates.astype(float)) < 1e19) & (dates != _ARGO_FILL)
    step, _, origin = str((attrs or {}).get("units")).partition(" since ")
    if step.lower() in _MONTHS_IN and (start := _ORIGIN.match(origin)):
        year, month, day = (int(part or 1) for part in start.groups())
        months = 12 * (year - 1970) + month - 1 + dates[known] * float(_MONTHS_IN[step.lower()])
        days[known] = months_to_days(months) + day - 1
    elif attrs and origin and known.any():
        if re.match(
            " *0+-", origin
        ):  # Climatologies count from a year 0, which few calendars have.
            attrs = {"calendar": "proleptic_gregorian", **attrs}
        coder = xr.coders.CFDatetimeCoder(use_cftime=True)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "this date/calendar/year zero convention")
                decoded = coder.decode(xr.Variable("date", dates[known], attrs)).values
            days[known] = to_days(decoded, attrs)
        except (ValueError, OverflowError):
            warn(
                f"Times from {dates[known].min():g} to {dates[known].max():g} '{attrs['units']}' "
                "cannot be read as dates, and are treated as missing. Assign datetimes instead."
            )
    return days


def from_days(days: np.ndarray) -> np.ndarray:
    """Datetimes, to the 10 microseconds that a float64 count of days can be trusted to."""
    return np.round(days * 8.64e9).astype("timedelta64[10us]") + _EPOCH.astype("datetime64[us]")


def months_to_days(months: np.ndarray) -> np.ndarray:
    """Days since 1970, from calendar months since 1970 and the share of the month begun."""
    whole = np.floor(months)
    start, end = (
        (np.asarray(m).astype("timedelta64[M]") + _FIRST_MONTH - _EPOCH) / _DAY
        for m in (whole, whole + 1)
    )
    return np.asarray(start + (months - whole) * (end - start))


def days_to_months(days: np.ndarray) -> np.ndarray:
    """The reverse of `months_to_days`."""
    whole = (from_days(days).astype("datetime64[M]") - _FIRST_MONTH) / np.timedelta64(1, "M")
    start = months_to_days(whole)
    return np.asarray(whole + (days - start) / (months_to_days(whole + 1) - start))
