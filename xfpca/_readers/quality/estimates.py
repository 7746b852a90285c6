"""A result of xfpca, read again: its estimates must not pass for measurements."""

from collections.abc import Collection

import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import roles
from xfpca._profiles.extraction import plain
from xfpca._readers.inventory import Inventory
from xfpca._readers.options import Options
from xfpca._readers.report import Report

_RANGE = ("observed_min", "observed_max")
_ROUNDING = 1e-3  # metres: the range may have been stored in single precision
KEPT_ESTIMATES = "Kept xfpca's estimates, as if they were measurements."
_ASK = "To read them too, pass estimates=True."


def holds_estimates(ds: xr.Dataset) -> bool:
    """Tell a result. In the Argo layout estimates have flags, which are dealt with like any."""
    labelled = "xfpca_domain" in ds.attrs and "JULD" not in ds.variables
    return labelled or all(name in ds.variables for name in _RANGE)


def marked(rows: xr.Dataset, headings: Collection[object]) -> xr.Dataset:
    """A table has no attributes, so a map in one is told by its status beside its variances."""
    mapped = "status" in headings and any(f"{name}_variance" in headings for name in headings)
    return rows.assign_attrs(xfpca_domain="unknown") if mapped else rows


def without_estimates(ds: xr.Dataset, options: Options, report: Report) -> xr.Dataset:
    """Keep what a merged result marks as measured, or else what lies in the measured range."""
    if options.estimates or not holds_estimates(ds):
        report.note(KEPT_ESTIMATES, holds_estimates(ds))
        return ds
    inventory = Inventory(ds, options.names, Report(""))
    vertical = next(iter(inventory.verticals().values()), None)
    if vertical is None:
        return ds
    ds = ds if options.chunks is None else ds.chunk("auto")
    levels = plain(ds, vertical)[0]
    kept = {}
    for name in inventory.pool(map(str, ds.data_vars)):
        if name == vertical or not _is_estimated(inventory, name, levels):
            continue
        values = plain(ds, name)[0]
        if f"{name}_measured" in ds.variables:
            measured = plain(ds, f"{name}_measured")[0] == 1
            tell, what = report.note, "which are not marked as measured"
        elif all(bound in ds.variables for bound in _RANGE):
            top, bottom = (plain(ds, bound)[0] for bound in _RANGE)
            measured = (levels >= top - _ROUNDING) & (levels <= bottom + _ROUNDING)
            tell, what = report.warn, "which lie beyond the depths that were measured"
            report.warn(
                "This is a reconstruction, so even the values within the measured depths are "
                "fitted ones. To fit a model, read the measurements themselves."
            )
        else:
            raise XfpcaError(f"This is a result of xfpca that holds only estimates. {_ASK}")
        kept[name] = values.copy(data=values.where(measured).transpose(*values.dims).data)
        if values.chunks is None:
            dropped = int(values.count() - kept[name].count())
            tell(f"Left out {{n}} {name} values, xfpca's estimates, {what}. {_ASK}", dropped)
        else:
            tell(f"Left out xfpca's estimates of {name}, {what}. {_ASK}")
    return ds.assign(kept)


def _is_estimated(inventory: Inventory, name: str, levels: xr.Variable) -> bool:
    """In a table every column runs along the levels, but only an estimate has a variance."""
    variables = inventory.ds.variables
    if any(other.endswith("_variance") for other in inventory.everything):
        return f"{name}_variance" in variables
    return roles.is_numeric(variables[name]) and set(levels.dims) < set(variables[name].dims)
