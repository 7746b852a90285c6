"""One array with a `variable` dimension, to and from one data variable per quantity."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import roles, units

_DEFAULT_NAME = "value"
_AS_COORDINATES = ("units", "standard_name", "long_name")


@dataclass(frozen=True)
class Form:
    """How the caller stacked the variables."""

    name: str = _DEFAULT_NAME
    dim: str = "variable"
    position: int = 0


def as_dataset(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    if isinstance(obj, xr.DataArray):
        return obj.to_dataset(name=_DEFAULT_NAME if obj.name is None else obj.name)
    if not isinstance(obj, xr.Dataset):
        raise XfpcaError(
            f"Profiles come as an xarray Dataset or DataArray, but got {type(obj).__name__}. "
            "Read files and tables with xfpca.open_profiles."
        )
    return obj


def _text(item: object) -> str:
    return item.decode() if isinstance(item, bytes) else str(item)


def form_of(obj: xr.Dataset | xr.DataArray) -> Form | None:
    """The stacked form that an object is in, if any."""
    ds = as_dataset(obj)
    by_units = ds.variables["units"].dims if "units" in ds.variables else ()
    dim = str(by_units[0]) if len(by_units) == 1 else "variable"
    arrays = [
        str(name)
        for name, array in ds.data_vars.items()
        if dim in array.dims and roles.is_numeric(array.variable)
    ]
    if not arrays:
        return None
    name = min(arrays, key=len)
    if strangers := [other for other in arrays if other != name and not _suffix(other, name)]:
        raise XfpcaError(
            f"One array may hold the variables along '{dim}', but {name!r} and "
            f"{roles.listing(strangers)} all have that dimension. Select one: ds[[{name!r}]]."
        )
    return Form(name, dim, ds[name].dims.index(dim))


def _suffix(name: str, base: str) -> str:
    return name.removeprefix(base) if name.startswith(f"{base}_") else ""


def _coordinate_name(key: str, suffix: str) -> str:
    return f"{suffix[1:]}_{key}" if suffix else key


def _own_attributes(
    ds: xr.Dataset, form: Form, suffix: str, labels: Sequence[str], index: int
) -> dict[str, Any]:
    """The attributes of one variable: the array's, its own among them, and its coordinates'."""
    attrs = {}
    for key, value in ds[form.name + suffix].attrs.items():
        label, marked, rest = str(key).rpartition("__")
        if marked and label in labels:
            if label == labels[index]:
                attrs[rest] = value
        elif key != "ancillary_variables":
            attrs.setdefault(str(key), value)
    for key in ("units",) if suffix else _AS_COORDINATES:
        name = _coordinate_name(key, suffix)
        if name not in ds.variables and suffix in ("_lower", "_upper"):
            name = key
        if name in ds.variables and ds.variables[name].dims == (form.dim,):
            value = ds.variables[name].values[index]
            if text := _text(units.spell(value) if hasattr(value, "dimensionality") else value):
                attrs[key] = text
    return attrs


def unstack_variables(obj: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """Split an array with a ``variable`` dimension into one data variable per quantity.

    Parameters
    ----------
    obj : xarray.DataArray or xarray.Dataset
        An array whose ``variable`` coordinate names the quantities and whose ``units`` coordinate
        gives their units, or the result of :func:`stack_variables`.

    Returns
    -------
    xarray.Dataset
        Views of the array, each with its own attributes. Other variables are kept, and a Dataset
        without a ``variable`` dimension is returned as it is.
    """
    ds, form = as_dataset(obj), form_of(obj)
    if form is None:
        return ds
    labels = [_text(label) for label in ds[form.dim].values]
    if form.dim not in ds.variables or len(set(labels)) < len(labels):
        raise XfpcaError(
            f"Each entry along '{form.dim}' needs a name of its own, but got "
            f"{roles.listing(labels)}. Name them, as in "
            f"assign_coords({form.dim}=['temperature', 'salinity'])."
        )
    along = [str(name) for name, variable in ds.variables.items() if form.dim in variable.dims]
    arrays = [name for name in along if name == form.name or _suffix(name, form.name)]
    # These few words shape the work, so they are read now, even if ds.chunk() made them lazy.
    words = [name for name in along if name not in arrays and ds.variables[name].chunks]
    ds = ds.assign({name: ds.variables[name].compute(scheduler="sync") for name in words})
    split = {}
    for index, label in enumerate(labels):
        for name in arrays:
            suffix = _suffix(name, form.name)
            part = ds.variables[name].isel({form.dim: index})
            attrs = _own_attributes(ds, form, suffix, labels, index)
            split[label + suffix] = xr.Variable(part.dims, part.data, attrs)
    rest = ds.drop_vars(along)
    return rest.drop_vars(list(rest.data_vars)).assign({**split, **rest.data_vars.variables})


def _stack_one(
    parts: dict[str, xr.Variable], form: Form, suffix: str
) -> tuple[xr.Variable, dict[str, list[str]]]:
    """One array, and its attributes that become coordinates.

    Other attributes that differ among the variables are kept as `<variable>__<attribute>`.
    """
    first = next(iter(parts.values()))
    if any(part.sizes != first.sizes for part in parts.values()):
        shapes = {label + suffix: part.dims for label, part in parts.items()}
        raise XfpcaError(
            f"Only variables with the same dimensions can be stacked, but got {shapes}. "
            "Interpolate them to common levels first."
        )
    keys = ("units",) if suffix else _AS_COORDINATES
    columns = {key: [str(part.attrs.get(key, "")) for part in parts.values()] for key in keys}
    attrs = {}
    for label, part in parts.items():
        for key, value in part.attrs.items():
            common = all(
                np.array_equal(other.attrs.get(key, ()), value) for other in parts.values()
            )
            if key not in keys:
                attrs[key if common and key != "ancillary_variables" else f"{label}__{key}"] = value
    array = xr.Variable.concat([part.transpose(*first.dims) for part in parts.values()], form.dim)
    dims = list(first.dims)
    dims.insert(form.position, form.dim)
    array = array.transpose(*dims)
    array.attrs, array.encoding = attrs, {}
    return array, {key: column for key, column in columns.items() if key == "units" or any(column)}


def restack(ds: xr.Dataset, form: Form, labels: Sequence[str]) -> xr.Dataset:
    """Stack these variables, and each family such as `<name>_variance` that all of them have."""
    names = [str(name) for name in ds.data_vars]
    suffixes = [
        suffix
        for suffix in dict.fromkeys(["", *(_suffix(name, labels[0]) for name in names)])
        if all(label + suffix in names for label in labels)
    ]
    if not suffixes:
        return ds
    arrays = {}
    coords = {form.dim: list(labels)}
    for suffix in suffixes:
        parts = {label: units.strip(ds.variables[label + suffix])[0] for label in labels}
        arrays[form.name + suffix], columns = _stack_one(parts, form, suffix)
        for key, column in columns.items():
            as_value = suffix in ("_lower", "_upper") and column == coords.get(key)
            if not as_value and (any(column) or not suffix):
                coords[_coordinate_name(key, suffix)] = column
    if "" in suffixes and len(suffixes) > 1:
        arrays[form.name].attrs["ancillary_variables"] = " ".join(list(arrays)[1:])
    stacked = {label + suffix for label in labels for suffix in suffixes}
    rest = {name: ds.variables[name] for name in names if name not in stacked}
    labelled = {
        name: (form.dim, np.array(column, dtype=object), {"long_name": name.replace("_", " ")})
        for name, column in coords.items()
    }
    return ds.drop_vars(names).assign_coords(labelled).assign({**arrays, **rest})


def stack_variables(
    ds: xr.Dataset, variables: Sequence[str] | None = None, *, name: str = _DEFAULT_NAME
) -> xr.Dataset:
    """Gather the measured quantities into one array with a ``variable`` dimension.

    Parameters
    ----------
    ds : xarray.Dataset
        Profiles or a reconstruction.
    variables : sequence of str, optional
        What to gather. By default, the numeric variables with the most dimensions, flags and
        variances aside.
    name : str
        The name of the array.

    Returns
    -------
    xarray.Dataset
        The array, with a ``units`` coordinate along ``variable``; ``<name>_variance`` and the like
        where ``ds`` has them; and all other variables, such as ``status``, unchanged.
        :func:`unstack_variables` reverses it.
    """
    ds = unstack_variables(ds)
    if variables is None:
        finder = roles.Finder(ds, {})
        others = finder.companions.union(*(finder.candidates(r)[1] for r in ("depth", "pressure")))
        ranks = {
            str(key): array.ndim
            for key, array in ds.data_vars.items()
            if roles.is_numeric(array.variable) and key not in others
        }
        variables = [key for key, rank in ranks.items() if rank == max(ranks.values())]
    labels = [variables] if isinstance(variables, str) else list(variables)
    if not labels or not set(labels) <= set(ds.data_vars):
        raise XfpcaError(
            f"The variables to stack must be among {roles.listing(ds.data_vars)}, "
            f"but got {roles.listing(labels)}."
        )
    return restack(ds, Form(name), labels)
