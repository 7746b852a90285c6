"""The times for which the steps of a grid stand: instants, periods, or parts of the usual year."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError, warn
from xfpca._grids import stencils
from xfpca._grids.stencils import Array, Stencil
from xfpca._profiles import dates, find_role

#: A climatology is laid on the year 2000, which has every date. Months are counted from 1970.
_JANUARY_2000, _DAYS_IN_2000 = 360, 366
#: The dimensions that xarray's groupby leaves in place of time.
_PARTS_OF_A_YEAR = ("month", "season", "dayofyear")
#: The first month of each season, counted from January.
_SEASONS = {"DJF": -1, "MAM": 2, "JJA": 5, "SON": 8}
#: Months from 1970 to 1600. A single year before that is a climatology's nominal one.
_NOMINAL_YEARS = -370 * 12
#: A stamp within this share of a month of its middle stands for the month.
_MID_MONTH = 0.07


@dataclass(frozen=True, eq=False)
class Steps:
    """A grid's time axis, in days since 1970."""

    dims: tuple[Hashable, ...]  # none if there is one step
    days: Array  # (step,) instants, or (step, 2) ends of periods
    yearly: bool = False  # whether every year has these same steps
    assumed: str = ""  # what had to be taken for granted

    def locate(self, times: Array, tolerance: float | None, nearest: bool) -> Stencil:
        days = self.days
        if self.yearly:
            times = _in_2000(times)
            days = np.concatenate([days + year * _DAYS_IN_2000 for year in (-1, 0, 1)])
        through = stencils.through_time if days.ndim == 1 else stencils.through_periods
        points, weight = through(days, times, tolerance, nearest=nearest)
        return Stencil(points % len(self.days), weight)

    def extent(self) -> str:
        first, last = dates.from_days(np.array([self.days.min(), self.days.max()]))
        return (
            "any year" if self.yearly else f"time {first.astype('M8[m]')} to {last.astype('M8[m]')}"
        )


def find_steps(
    ds: xr.Dataset, names: Mapping[str, str] | None, has_tolerance: bool
) -> Steps | None:
    """Read the time axis. A lone step, or none, serves all times unless there is a tolerance."""
    lines = [str(name) for name, variable in ds.variables.items() if variable.ndim < 2]
    parts = [name for name in lines if name.lower() in _PARTS_OF_A_YEAR and name in ds.dims]
    name = find_role(ds, "time", names, among=lines)
    if parts and (name is None or ds.variables[name].size == 1):
        name = parts[0]
    if not has_tolerance and (name is None or ds.variables[name].size == 1):
        return None
    if name is not None and dates.holds_dates(ds.variables[name]):
        return _dated(ds, name, has_tolerance)
    if name is not None and (periods := _parts_of_the_year(name, ds.variables[name])) is not None:
        assumed = f"The steps of '{name}' are read as parts of every year, a climatology."
        return Steps(ds.variables[name].dims, periods, True, assumed)
    raise XfpcaError(
        "Matching times needs a cube with dates, but its time is "
        f"{'missing' if name is None else 'in plain numbers'}. Give it dates, or a dimension "
        "month that counts from 1, or use one step as a climatology, without tolerance=: "
        f"colocate(cube.isel({name or 'time'}=0))."
    )


def _parts_of_the_year(name: str, variable: xr.Variable) -> Array | None:
    """The periods of months, seasons or days that are only numbered or named."""
    labels = np.ravel(variable.values).tolist()
    if len(set(labels)) < len(labels):
        return None
    if set(labels) <= _SEASONS.keys():
        return _periods(_JANUARY_2000 + np.array([_SEASONS[label] for label in labels]), 3)
    if name.lower() == "dayofyear" and set(labels) <= set(range(1, _DAYS_IN_2000 + 1)):
        return dates.months_to_days(np.array(_JANUARY_2000)) + np.add.outer(labels, [-1, 0])
    months = set(range(1, 13))
    if set(labels) == months or (name.lower() == "month" and set(labels) < months):
        return _periods(_JANUARY_2000 + np.array(labels) - 1, 1)
    return None


def _dated(ds: xr.Dataset, name: str, has_tolerance: bool) -> Steps:
    time = ds.variables[name]
    stamps = dates.to_days(time.values, dates.attrs_of(time)).ravel()
    if np.unique(stamps[np.isfinite(stamps)]).size < stamps.size:
        raise XfpcaError(
            f"Each step of a cube needs its own date, but '{name}' has repeated or missing ones. "
            f"Try cube.drop_duplicates({name!r})."
        )
    dims = time.dims if time.size > 1 else ()
    described = {**time.encoding, **time.attrs}
    methods = " ".join(str(v.attrs.get("cell_methods", "")) for v in ds.data_vars.values())
    nominal = dates.days_to_months(stamps).max() < _NOMINAL_YEARS
    stated = {"climatology", "modulo"} & described.keys() or "over years" in methods
    yearly = bool(dims and (stated or nominal) and np.ptp(stamps) < _DAYS_IN_2000)
    assumed = f"The steps of '{name}' are read as a climatology, of every year. " * yearly
    if yearly:
        stamps = _in_2000(stamps)
    elif (bounds := _bounds(ds, time, described.get("bounds"))) is not None:
        return Steps(dims, bounds)
    instants = f"{name}: point" in methods or "time: point" in methods
    is_mean = f"{name}: mean" in methods or "time: mean" in methods
    if not dims or instants or (found := _periods_of_means(stamps, is_mean)) is None:
        return Steps(dims, stamps, yearly, assumed.strip())
    periods, where = found
    if "middle" in where and has_tolerance:  # The user's tolerance counts from such a stamp.
        return Steps(dims, stamps, yearly, assumed.strip())
    assumed += f"'{name}' has no bounds, so its steps are read as means, stamped {where} period."
    if (periods == stamps[:, None]).any() and not yearly:
        warn(
            f"{assumed} Such a stamp may as well belong to the period on its other side. To settle "
            "it, give the time its CF bounds, or move each stamp to the middle of its period."
        )
    return Steps(dims, periods, yearly, assumed)


def _bounds(ds: xr.Dataset, time: xr.Variable, name: Hashable) -> Array | None:
    """The ends of the periods, if the steps are means that state them."""
    if name not in ds.variables or ds[name].size != 2 * time.size:
        return None
    ends = ds.variables[name].transpose(*time.dims, ...)
    attrs = dates.attrs_of(time) | dates.attrs_of(ends)  # as CF inherits them
    bounds = dates.to_days(ends.values, attrs).reshape(-1, 2)
    return bounds if (np.abs(np.diff(bounds)) > 0).all() else None


def _periods_of_means(stamps: Array, is_mean: bool) -> tuple[Array, str] | None:
    """Recognise means of calendar months, seasons, years or days, and say where their stamps lie.

    Daily maps at midnight are often centred on it, so those count only if they say that they are
    means.
    """
    month, share = np.divmod(dates.days_to_months(stamps), 1)
    length = np.diff(np.sort(month)).min()
    if length == 0:
        daily = is_mean and not (stamps % 1).any() and np.diff(np.sort(stamps)).min() == 1
        return (np.add.outer(stamps, [0, 1]), "at the start of their") if daily else None
    start, end = _periods(month, 1).T
    if (stamps - start < 1).all():
        # Whole years that run from February to January are from a model that stamps the end.
        if length == 1 and month.min() % 12 == 1 and month.max() % 12 == 0:
            return _periods(month - 1, 1), "at the end of their"
        return _periods(month, length), "at the start of their"
    if (end - stamps <= 1).all():
        return _periods(month + 1 - length, length), "on the last day of their"
    if length == 1 and (np.abs(share - 0.5) < _MID_MONTH).all():
        return _periods(month, 1), "in the middle of their"
    return None


def _periods(first_month: Array, length: float) -> Array:
    return dates.months_to_days(np.add.outer(first_month, [0, length]))


def _in_2000(days: Array) -> Array:
    """The same month, day and hour of the year 2000."""
    month = np.floor(dates.days_to_months(days))
    return dates.months_to_days(_JANUARY_2000 + month % 12) + days - dates.months_to_days(month)
