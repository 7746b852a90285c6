"""Recognise how a Dataset arranges its profiles."""

import dataclasses

import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import roles
from xfpca._profiles.extraction import plain
from xfpca._profiles.layout import Layout
from xfpca._readers import ragged
from xfpca._readers.arrays import to_text
from xfpca._readers.casts import Casts, Gathered, Grid, places_of
from xfpca._readers.dates import decode_times
from xfpca._readers.options import Options
from xfpca._readers.rows import group_rows
from xfpca._readers.survey import Survey

_POSITION_DIMENSIONS = ("LATITUDE", "LONGITUDE", "POSITION")


def lay_out(survey: Survey, verticals: dict[str, str], options: Options) -> Casts:
    ds = survey.ds
    if not verticals:
        raise XfpcaError(
            f"Profiles need a depth or pressure, but none is among {roles.listing(ds.variables)}. "
            'Name it, as in names={"depth": "z"} or names={"pressure": "p"}.'
        )
    role, vertical = next(iter(verticals.items()))
    variable = ds.variables[vertical]
    if not roles.is_numeric(variable) or not variable.ndim or not variable.size:
        raise XfpcaError(
            f"The {role} must be an array of numbers, but {vertical!r} has type {variable.dtype} "
            f"and shape {variable.shape}. Name another with names={{{role!r}: ...}}."
        )
    if ragged.is_ragged(ds, vertical):
        return ragged.gather_ragged(ds, vertical, survey.report)
    if is_rows(survey, vertical):
        return _gather_rows(survey, vertical)
    grid = find_grid(survey, role, vertical)
    return dataclasses.replace(grid, chunk=options.profiles_in_chunk(ds.sizes[grid.level]))


def is_rows(survey: Survey, vertical: str) -> bool:
    """Tell whether measurements lie along one dimension, with their profile's labels alongside."""
    dims = survey.ds.variables[vertical].dims
    anchor = survey.anchor(set(dims))
    if len(dims) != 1 or anchor is None or survey.ds.variables[anchor].dims != dims:
        return False
    along = _along(survey, vertical)
    numbering, others = survey.labels()
    if (
        numbering
        and all(survey.ds.variables[name].size == 1 for name in numbering)
        and not set(numbering) & set(along)
    ):
        return False  # one number for the whole Dataset: it is a single profile
    labelled = any(name in along for name in (*numbering, *others))
    placed = any(survey.ranks(role, along) for role in ("time", "latitude", "platform"))
    return labelled or placed or dims == ("row",)


def _along(survey: Survey, vertical: str) -> list[str]:
    variables = survey.ds.variables
    return [name for name in survey.everything if variables[name].dims == variables[vertical].dims]


def _gather_rows(survey: Survey, vertical: str) -> Gathered:
    ds, along = survey.ds, _along(survey, vertical)
    numbering, others = ([name for name in names if name in along] for names in survey.labels())
    labels = {
        name: to_text(plain(ds, name)[0].values)
        for name in (survey.find("platform", along), *numbering, *others)
        if name in along
    }
    # Up and down tell profiles apart, but the direction of a current does not.
    labels = {k: v for k, v in labels.items() if k.lower() != "direction" or len(set(v)) <= 3}
    place = {}
    for role in ("time", "longitude", "latitude"):
        if (name := survey.find(role, along)) in along:
            variable = plain(ds, str(name))[0]
            values = variable.values
            place[role] = (
                decode_times(str(name), variable.attrs, values) if role == "time" else values
            )
    levels = plain(ds, vertical)[0].values.astype(float)
    owner = group_rows(labels, place, levels, labelled=bool(numbering), report=survey.report)
    size = int(owner.max()) + 1
    (dim,) = ds.variables[vertical].dims
    return Gathered(ds, size, {dim: places_of(owner, size)}, frozenset([dim]))


def find_grid(survey: Survey, role: str, vertical: str) -> Grid:
    ds = survey.ds
    anchor = survey.anchor(set(ds.variables[vertical].dims)) or vertical
    dims = ds.variables[anchor].dims
    level = dims[-1]
    if anchor != vertical:
        level = Layout(ds, None, {role: vertical}).track(anchor).dim
    profiles = tuple(dim for dim in dims if dim != level)
    # Copernicus In Situ files before format 2 give positions dimensions of their own.
    aliases = {
        dim: profiles[0]
        for dim in _POSITION_DIMENSIONS
        if dim not in dims and len(profiles) == 1 and ds.sizes.get(dim) == ds.sizes[profiles[0]]
    }
    return Grid(ds, profiles, level, aliases)


def without_indexes(ds: xr.Dataset) -> xr.Dataset:
    """Turn the levels of a MultiIndex into ordinary coordinates."""
    stacked = [dim for dim in ds.dims if dim in ds.xindexes and ds.xindexes.is_multi(dim)]
    return ds.reset_index(stacked) if stacked else ds
