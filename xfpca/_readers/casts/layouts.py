"""Recognise how a Dataset arranges its profiles."""

import dataclasses
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import roles
from xfpca._profiles.cleaning import clean_levels
from xfpca._profiles.extraction import plain, vertical_source
from xfpca._profiles.layout import Layout
from xfpca._readers.arrays import to_text
from xfpca._readers.casts import ragged, rows, series
from xfpca._readers.casts.views import Casts, Gathered, Grid, places_of
from xfpca._readers.inventory import Inventory
from xfpca._readers.options import RELABEL, Options
from xfpca._readers.text.dates import decode_times

_DIRECTIONS = 3  # up, down and unknown; a column with more is a current's


def lay_out(inventory: Inventory, verticals: dict[str, str], options: Options) -> Casts:
    ds = inventory.ds
    if not verticals:
        raise XfpcaError(
            f"Profiles need a depth or pressure, but none is among {roles.listing(ds.variables)}."
            + (
                roles.layer_advice(ds)
                or ' Name it, as in names={"depth": "z"} or names={"pressure": "p"}.'
            )
        )
    role, vertical = next(iter(verticals.items()))
    variable = ds.variables[vertical]
    if not roles.is_numeric(variable) or not variable.ndim or not variable.size:
        raise XfpcaError(
            f"The {role} must be an array of numbers, but {vertical!r} has type {variable.dtype} "
            f"and shape {variable.shape}. Name another with names={{{role!r}: ...}}."
        )
    if ragged.is_ragged(ds, vertical):
        return _gather_ragged(inventory, verticals, options)
    if is_rows(inventory, vertical) or (options.cut and is_series(inventory, verticals)):
        return _gather_rows(inventory, verticals, options)
    grid = find_grid(inventory, role, vertical)
    return dataclasses.replace(grid, chunk=options.profiles_in_chunk(ds.sizes[grid.level]))


def is_rows(inventory: Inventory, vertical: str) -> bool:
    """Tell whether measurements lie along one dimension, with their profile's labels alongside."""
    variables = inventory.ds.variables
    dims = variables[vertical].dims
    anchor = inventory.anchor(set(dims))
    if len(dims) != 1 or anchor is None or variables[anchor].dims != dims:
        return False
    along = _along(inventory, dims[0])
    numbering, others = inventory.labels()
    if dims == ("row",) or any(name in along for name in numbering):
        return True
    if numbering and all(variables[name].size == 1 for name in numbering):
        return False  # one number for the whole Dataset: it is a single profile
    placed = any(inventory.candidates(role, along) for role in ("time", "latitude", "platform"))
    return placed or any(name in along for name in others)


def is_series(inventory: Inventory, verticals: dict[str, str]) -> bool:
    """Tell whether the Dataset is one record that holds several casts."""
    variables = inventory.ds.variables
    vertical = variables[next(iter(verticals.values()))]
    anchor = inventory.anchor(set(vertical.dims))
    if anchor is None or not roles.is_numeric(vertical) or variables[anchor].size != vertical.size:
        return False
    long = [dim for dim, size in vertical.sizes.items() if size > 1]
    timed = len(long) == 1 and inventory.candidates("time", _along(inventory, long[0]))
    if not timed and (vertical.ndim > 1 or vertical.chunks):
        return False
    return series.has_casts(_depths(inventory.ds, verticals))


def _along(inventory: Inventory, dim: Hashable) -> list[str]:
    """Give the variables that vary along this dimension and no other."""
    variables = inventory.ds.variables
    return [
        name
        for name in inventory.everything
        if dim in variables[name].dims and variables[name].size == variables[name].sizes[dim]
    ]


def _depths(ds: xr.Dataset, verticals: dict[str, str]) -> np.ndarray:
    """Give each row's level, in metres or dbar: the two are alike enough to tell casts by."""
    found = []
    for role, name in verticals.items():
        variable = plain(ds, name)[0]
        source = vertical_source(name, variable, role, RELABEL)
        values = clean_levels(variable.values.reshape(1, -1), source.scale, source.offset, True)[0]
        found.append(values[0])
        # A depth that hardly ever changes is that of the sea, and pressure gives the levels.
        if 2 * np.count_nonzero(np.abs(np.diff(values[0])) > 0) >= values.size - 1:
            break
    alike = [values for values in found if values.size == found[0].size]
    return max(alike, key=lambda values: np.count_nonzero(np.abs(np.diff(values)) > 0))


def _place(inventory: Inventory, along: list[str]) -> dict[str, np.ndarray]:
    """Give the time and position of each row, as far as the rows have their own."""
    place: dict[str, np.ndarray] = {}
    for role in ("time", "longitude", "latitude"):
        if (name := inventory.find(role, along)) in along:
            variable = plain(inventory.ds, str(name))[0]
            if role == "time":
                place[role] = decode_times(str(name), variable.attrs, variable.values.ravel())
            elif roles.is_numeric(variable):
                place[role] = variable.values.ravel()
    return place


def _gather_ragged(inventory: Inventory, verticals: dict[str, str], options: Options) -> Gathered:
    ds, vertical = inventory.ds, next(iter(verticals.values()))
    along = _along(inventory, ds.variables[vertical].dims[0])

    def cut(owner: np.ndarray) -> np.ndarray | None:
        time = _place(inventory, along).get("time") if options.cut else None
        if time is None:
            return None
        depth = _depths(ds, verticals)
        casts = rows.cut_groups(owner, depth, time, np.ones(len(owner), bool), holds=False)
        if casts is not None:
            rows.report_cut(inventory.report, casts, depth, was_cut=True)
        return casts

    return ragged.gather_ragged(ds, vertical, inventory.report, cut)


def _gather_rows(inventory: Inventory, verticals: dict[str, str], options: Options) -> Gathered:
    ds = inventory.ds
    sizes = ds.variables[next(iter(verticals.values()))].sizes
    dim = max(sizes, key=sizes.__getitem__)
    along = _along(inventory, dim)

    def read(names: list[str]) -> dict[str, np.ndarray]:
        columns = {name: plain(ds, name)[0].values.ravel() for name in names if name in along}
        return {k: v if v.dtype.kind in "iuf" else to_text(v) for k, v in columns.items()}

    numbering, others = inventory.labels()
    labels = read([*filter(None, [inventory.find("platform", along)]), *others])
    labels = {
        name: values
        for name, values in labels.items()
        if name.lower() != "direction" or len(set(to_text(values))) <= _DIRECTIONS
    }
    table = rows.Rows(_depths(ds, verticals), labels, read(numbering), _place(inventory, along))
    owner, was_cut = rows.group_rows(table, inventory.report, cut=options.cut)
    size = int(owner.max()) + 1
    places = places_of(owner, size, time=table.place.get("time") if was_cut else None)
    return Gathered(ds, size, {dim: places}, frozenset([dim]), was_cut)


def find_grid(inventory: Inventory, role: str, vertical: str, along: str | None = None) -> Grid:
    ds = inventory.ds
    anchor = inventory.anchor(set(ds.variables[vertical].dims)) or vertical
    dims = ds.variables[anchor].dims
    level = dims[-1]
    if anchor != vertical:
        level = Layout(ds, along, {role: vertical}).track(anchor).dim
    return Grid(ds, tuple(dim for dim in dims if dim != level), level)


def without_indexes(ds: xr.Dataset) -> xr.Dataset:
    """Turn the levels of a MultiIndex into ordinary coordinates."""
    stacked = [dim for dim in ds.dims if dim in ds.xindexes and ds.xindexes.is_multi(dim)]
    return ds.reset_index(stacked) if stacked else ds
