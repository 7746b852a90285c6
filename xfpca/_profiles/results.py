"""From flat arrays back to a Dataset with the caller's labels and units."""

import contextlib
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import stacked, units
from xfpca._profiles.schema import Axis, Variable

# These describe the file that a coordinate came from, or name variables that were left behind.
_STALE = {"bounds", "climatology", "ancillary_variables", "coordinates", "grid_mapping"}
_STALE |= {"valid_min", "valid_max", "valid_range", "actual_range", "formula_terms"}
_AXES = {"longitude": "X", "latitude": "Y", "time": "T"}


@dataclass(frozen=True)
class Field:
    """One result, (profile, *dims). With `variable`, it is in that variable's working units."""

    data: Any
    dims: tuple[str, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    variable: int | None = None
    role: Literal["value", "difference", "variance"] = "value"
    suffix: str = ""


@dataclass(frozen=True)
class Original:
    """A variable as the caller has it. Working numbers are the caller's * scale + offset."""

    variable: Variable
    scale: float = 1.0
    offset: float = 0.0
    pint_unit: Any = None


@dataclass(frozen=True)
class Labels:
    """All that was taken off the caller's Dataset and goes back on a result."""

    coords: xr.Coordinates
    sizes: Mapping[str, int]
    order: tuple[str, ...]  # the caller's dimensions, with the axis in place of the levels
    axis: Axis
    originals: tuple[Original, ...]
    listed: tuple[int, ...]  # the originals' indices, in the order in which results list them
    places: Mapping[str, str]  # by role, those in `coords`: not the ones given at every level
    axis_is_quantity: bool
    quantities_in_chunks: bool
    form: stacked.Form | None
    #: The caller's data variables with a value for each profile, such as a foraging index. They
    #: go into results without levels, which serve as tables.
    columns: Mapping[Hashable, xr.Variable] = field(default_factory=dict)

    def of_groups(self, labels: Sequence[xr.Variable]) -> "Labels":
        """For results that lie along these coordinates, in place of the profiles."""
        coords = {str(label.dims[0]): label for label in labels}
        return replace(
            self,
            coords=xr.Coordinates(coords),
            sizes={dim: label.size for dim, label in coords.items()},
            order=(*coords, self.axis.name),
            places={},
            form=None,
            columns={},
        )

    def without(self, dims: Sequence[str]) -> "Labels":
        """For results that were reduced over these dimensions."""
        coords = self.coords.to_dataset().drop_dims(dims, errors="ignore").coords
        return replace(
            self,
            coords=coords,
            sizes={dim: size for dim, size in self.sizes.items() if dim not in dims},
            order=tuple(dim for dim in self.order if dim not in dims),
            places={role: name for role, name in self.places.items() if name in coords},
        )

    def columns_in(self, ds: xr.Dataset | xr.DataArray) -> dict[Hashable, xr.Variable]:
        arrays = ds.data_vars.items() if isinstance(ds, xr.Dataset) else ()
        return {
            name: array.variable
            for name, array in arrays
            if set(array.dims) <= set(self.sizes)
            and (array.dims or not self.sizes)
            and name not in self.coords
        }


def _in_callers_units(result: Field, original: Original, name: str) -> tuple[Any, dict[str, Any]]:
    data, variable = result.data, original.variable
    if result.role == "value" and original.offset != 0:
        data = data - original.offset
    if original.scale != 1:
        data = data / original.scale ** (2 if result.role == "variance" else 1)
    label = {
        "value": variable.units,
        "difference": units.difference_units(variable.units),
        "variance": variable.variance_units,
    }[result.role]
    attrs: dict[str, Any] = {"long_name": name.replace("_", " ")}
    if not result.suffix and result.role == "value":
        attrs |= variable.attrs
    attrs |= result.attrs
    return data, attrs if label is None else attrs | {"units": label}


def _with_readable_units(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Respell units, and set aside those that would make `.pint.quantify()` fail."""
    rest = {key: value for key, value in attrs.items() if key != "units"}
    label = units.spell(attrs.get("units"))
    if label is None:
        return rest
    readable = " since " in label or units.is_readable(label)
    return rest | ({"units": label} if readable else {"original_units": str(attrs["units"])})


def _quantify(variable: xr.Variable, registry: Any, unit: Any, in_chunks: bool) -> xr.Variable:
    """Move the units from the attributes to the data, if the caller's registry knows them."""
    if unit is None and "units" in variable.attrs and variable.dtype.kind == "f":
        with contextlib.suppress(AttributeError, ValueError):
            unit = registry.parse_units(variable.attrs["units"])
    if unit is None:
        return variable.copy(data=units.attach_no_unit(variable.data, registry, in_chunks))
    attrs = {
        k: value for k, value in variable.attrs.items() if k not in ("units", "original_units")
    }
    return xr.Variable(variable.dims, units.attach(variable.data, unit, in_chunks), attrs)


def _pint_unit(result: Field, original: Original) -> Any:
    """The caller's own unit, which may exist in no other registry."""
    unit, label = original.pint_unit, original.variable.units
    if unit is None or result.role == "value":
        return unit
    if units.difference_units(label) != label:
        return None
    return unit**2 if result.role == "variance" else unit


def _encoding(variable: xr.Variable, is_dimension: bool) -> dict[str, Any]:
    """Types that every version of CF allows, wherever they lose nothing."""
    encoding: dict[str, Any] = {"_FillValue": None} if is_dimension else {}
    if variable.chunks is not None or not isinstance(variable.dtype, np.dtype):
        return encoding
    if variable.dtype.kind == "U":
        encoding["dtype"] = np.dtype(object)  # Zarr 3 has no standard for text of fixed width.
    elif variable.dtype.kind == "M":
        known = variable.values[~np.isnat(variable.values)]
        for code, step in (("s", "seconds"), ("us", "microseconds")):
            if (known == known.astype(f"datetime64[{code}]")).all():
                return encoding | {"units": f"{step} since 1970-01-01", "dtype": "float64"}
    elif variable.dtype == np.int64 and (np.abs(units.strip(variable)[0].values) < 2**31).all():
        encoding["dtype"] = "int32"
    return encoding


def _is_storable(value: object) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(item, int | float) for item in value)
    return np.asarray(value).dtype.kind in "iufU"


def _tidy_coordinate(name: Hashable, variable: xr.Variable, role: str | None) -> None:
    """Make a coordinate of the result, in place, fit to be written and to be quantified."""
    is_dimension = variable.dims == (name,)
    masks = () if is_dimension else ("_FillValue",)
    attrs = {
        key: value
        for key, value in variable.attrs.items()
        if key not in _STALE and (key in masks or not str(key).startswith("_"))
    }
    attrs = {
        key: value for key, value in _with_readable_units(attrs).items() if _is_storable(value)
    }
    if role in ("longitude", "latitude", "time") and {"units", "axis"} & attrs.keys():
        attrs.setdefault("standard_name", role)
    if variable.dtype.kind == "M":
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
        if role == "time":
            attrs.setdefault("standard_name", role)
    if is_dimension and role in _AXES and attrs.get("standard_name") == role:
        attrs.setdefault("axis", _AXES[role])
    if "standard_name" not in attrs:
        attrs.setdefault("long_name", str(name))
    variable.attrs = attrs
    variable.encoding = {} if "_FillValue" in attrs else _encoding(variable, is_dimension)


def _evenly_chunked(ds: xr.Dataset, dims: Iterable[str]) -> xr.Dataset:
    """Give all lazy variables the same, even chunks along the profiles: Zarr takes no others."""
    lazy = {name: variable for name, variable in ds.variables.items() if variable.chunks}
    steps: dict[Hashable, int] = {}
    for name in sorted(lazy, key=lambda name: name in ds.coords):
        for dim in set(dims) & set(lazy[name].dims):
            steps.setdefault(dim, max(1, *lazy[name].chunksizes[dim]))
    even = {}
    for name, variable in lazy.items():
        data, unit = units.split_quantity(variable.data)
        data = data.rechunk(tuple(steps.get(dim) for dim in variable.dims))
        if data.chunks != variable.chunks:
            in_chunks = units.has_quantities_in_chunks(variable.data)
            even[name] = variable.copy(
                data=data if unit is None else units.attach(data, unit, in_chunks)
            )
    return ds.assign(even)


def _as_listed(fields: Mapping[str, Field], listed: tuple[int, ...]) -> list[str]:
    """The fields' names, with those that belong to a variable put in the caller's order."""
    own = (name for i in listed for name, result in fields.items() if result.variable == i)
    return [name if result.variable is None else next(own) for name, result in fields.items()]


def wrap(
    labels: Labels,
    fields: Mapping[str, Field],
    coords: Mapping[str, xr.Variable],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Assemble a result. No data is copied unless its units change."""
    for dim in {dim for result in fields.values() for dim in result.dims} & labels.sizes.keys():
        raise XfpcaError(
            f"The result has a dimension {dim!r} of its own, but the profiles already lie along "
            f"one. Rename theirs: ds.rename({dim}='my_{dim}')."
        )
    pint_units = [
        original.pint_unit for original in labels.originals if original.pint_unit is not None
    ]
    registry = pint_units[0]._REGISTRY if pint_units else None
    variables = {}
    for name in _as_listed(fields, labels.listed):
        result = fields[name]
        data, described, unit = result.data, {"long_name": name, **result.attrs}, None
        if result.variable is not None:
            original = labels.originals[result.variable]
            data, described = _in_callers_units(result, original, name)
            unit = _pint_unit(result, original)
        data = data.reshape((*labels.sizes.values(), *data.shape[1:]))
        variable = xr.Variable((*labels.sizes, *result.dims), data, _with_readable_units(described))
        if {labels.axis.name, "draw"} & set(result.dims):
            variable = variable.transpose(..., *labels.order, missing_dims="ignore")
        if registry is not None:
            variable = _quantify(variable, registry, unit, labels.quantities_in_chunks)
        variables[name] = variable

    replaced = {*fields, *coords} - set(labels.sizes)
    out = labels.coords.to_dataset().drop_vars(replaced, errors="ignore")
    out = out.assign_coords(coords).copy()
    role_of = {name: role for role, name in labels.places.items()}
    for key, variable in out.variables.items():
        _tidy_coordinate(key, variable, role_of.get(str(key)))
    axis = labels.axis.name
    if registry and labels.axis_is_quantity and axis in coords and "pint_xarray" in sys.modules:
        alone = xr.Dataset(coords={axis: out.variables[axis]})
        out = out.assign_coords(alone.pint.quantify(unit_registry=registry).coords)
    is_table = not any(axis in result.dims for result in fields.values())
    columns = {
        name: column.copy(deep=False)
        for name, column in labels.columns.items()
        if is_table and name not in {*variables, *out.variables}
    }
    for key, variable in columns.items():
        _tidy_coordinate(key, variable, None)
    out = out.assign({**variables, **columns})
    out.attrs = {"Conventions": "CF-1.11", **attrs}  # The input's came with its coordinates.
    out = _evenly_chunked(out, labels.sizes)
    if labels.form is None:
        return out
    return stacked.restack(
        out, labels.form, [labels.originals[i].variable.name for i in labels.listed]
    )
