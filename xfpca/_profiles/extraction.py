"""From a labelled Dataset to flat arrays, and how to decode them."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import dates, quantities, roles, stacked, ties, units
from xfpca._profiles.block import Decoding, Source
from xfpca._profiles.dtypes import numpy_typed
from xfpca._profiles.layout import Layout, Track
from xfpca._profiles.profile_set import ProfileSet
from xfpca._profiles.results import Labels, Original
from xfpca._profiles.schema import Axis, Schema, Variable

Covariates = Sequence[str] | Mapping[str, str | None]  # names, or the units to bring each to

_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_MISSPELT_FILLS = ("missing_value", "FillValue", "fill_value", "_Fillvalue", "_fillvalue")
_RELABEL = "ds[{name!r}].attrs['units'] = {target!r}"
_ATMOSPHERE = 10.1325  # dbar
_SEA_TEMPERATURE = (-90.0, 90.0)  # degC. Wide: it is there to catch fill values and kelvins.
_SEA_SALINITY = (-90.0, 900.0)
_SAMPLE_ROWS = 256


def plain(ds: xr.Dataset, name: str) -> tuple[xr.Variable, Any]:
    """A variable as bare, unpacked numbers, and its pint unit if it had one."""
    variable, unit = units.strip(ds.variables[name].to_base_variable())
    if not isinstance(
        variable.dtype, np.dtype
    ):  # one of pandas' own types, perhaps with a time zone
        dtype = "datetime64[us]" if variable.dtype.kind == "M" else None
        values = variable.to_index().to_numpy(dtype)
        variable = xr.Variable(variable.dims, values, variable.attrs)
    if variable.dtype.kind == "O" and (calendar := dates.attrs_of(variable)):
        variable = xr.Variable(variable.dims, variable.data, variable.attrs | calendar)
    attrs = _with_declared_fills(variable.attrs)
    if roles.is_numeric(variable) and _PACKING & attrs.keys():
        packed = xr.Dataset({"packed": xr.Variable(variable.dims, variable.data, attrs)})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # of several fill values
            decoded = xr.decode_cf(packed, decode_times=False, decode_timedelta=False)
        variable = decoded.variables["packed"]
    if variable.dtype.kind == "m":
        days = variable.data / np.timedelta64(1, "D")
        variable = xr.Variable(variable.dims, days, {**variable.attrs, "units": "days"})
    return variable, unit


def _with_declared_fills(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Gather, as CF's missing_value, the fill values declared as text or under another name."""
    fills = []
    for key in _MISSPELT_FILLS:
        for value in np.ravel(attrs.get(key, ())):
            with contextlib.suppress(ValueError, TypeError):
                fills.append(float(value) if isinstance(value, str | bytes) else value + 0)
    rest = {key: value for key, value in attrs.items() if key not in _MISSPELT_FILLS}
    return rest | {"missing_value": np.array(fills)} if fills else rest


def flatten(variable: xr.Variable, sizes: Mapping[str, int]) -> Any:
    """(profile, level) data, or (profile, 1) without levels; a view where NumPy can give one."""
    levels = {dim: size for dim, size in variable.sizes.items() if dim not in sizes}
    if variable.chunks == () and variable.dtype.kind in "OUS":  # Its chunk may be a bare string.
        variable = variable.copy(data=variable.data.map_blocks(np.asarray, dtype=variable.dtype))
    data = variable.set_dims({**sizes, **levels}).data
    if variable.chunks is not None and levels:
        data = data.rechunk({data.ndim - 1: -1})
    return data.reshape(math.prod(sizes.values()), math.prod(levels.values()))


def _date_source(name: str, variable: xr.Variable) -> Source:
    return Source(name, form="date", attrs=dates.attrs_of(variable))


def converted(
    name: str, given: str | None, target: str | None, form: str = "number", relabel: str = _RELABEL
) -> Source:
    """How to bring a variable to other units. `relabel` is the call that corrects its label."""
    factors = units.conversion(given, target)
    if factors is None:
        raise XfpcaError(
            f"'{name}' must be in units that convert to {target}, but it is in {given}. If the "
            f"label is wrong, correct it: {relabel.format(name=name, target=target)}."
        )
    return Source(name, *factors, form=form)


def vertical_source(name: str, variable: xr.Variable, role: str, relabel: str = _RELABEL) -> Source:
    """How to read a depth or a pressure as metres or sea pressure. Its units outrank its name."""
    given = units.spell(variable.attrs.get("units"))
    given = {"M": "m", "dB": "dbar"}.get(str(given), given)
    targets = {"depth": "m", "pressure": "dbar"}
    if units.conversion(given, targets[role]) is None:
        role = next((r for r, unit in targets.items() if units.conversion(given, unit)), role)
    source = converted(name, given, targets[role], role, relabel)
    if role == "pressure" and ties.is_absolute(name, variable):
        return dataclasses.replace(source, offset=source.offset - _ATMOSPHERE)
    return source


def level_source(track: Track, variable: xr.Variable, axis: Axis) -> Source:
    """How to read a coordinate as working levels."""
    if track.form == "date":
        return _date_source(track.name, variable)
    if track.form == "number":
        return converted(track.name, units.spell(variable.attrs.get("units")), axis.units)
    return vertical_source(track.name, variable, track.form)


def axis_of(tracks: Sequence[Track], first: xr.Variable, like: Schema | None) -> Axis:
    """The caller's axis, in the model's units if there is a model."""
    track = tracks[0]
    if track.form == "date":
        axis = Axis(track.name, "time", "days since 1970-01-01")
    elif track.form == "number":
        axis = Axis(track.name, "other", units.spell(first.attrs.get("units")))
    else:
        one_depth = {(t.name, t.form) for t in tracks} == {(track.name, "depth")}
        axis = Axis(track.name if one_depth else "depth", "depth", "m")
    if like is None:
        return axis
    if like.axis.kind != axis.kind:
        raise XfpcaError(
            f"The model's profiles run along '{like.axis.name}' ({like.axis.kind}), but these run "
            f"along '{track.name}' ({axis.kind}). Name the matching coordinate with along=."
        )
    return dataclasses.replace(axis, units=like.axis.units or axis.units)


def _value_source(given: Variable, wanted: Variable, axis: Axis, rows: Any) -> Source:
    """How to read a variable, with the limits of sea water if that is what it describes."""
    source = Source(given.name, *quantities.reconcile(given, wanted))
    standard = given.attrs.get("standard_name")
    at_sea = standard.startswith("sea_water") if standard else axis.kind == "depth"
    label = given.units or wanted.units
    if at_sea:
        source = dataclasses.replace(source, water=given.role)
    if not at_sea or label is None:
        return source
    if given.role == "salinity" and label in ("1", "g/kg"):
        return dataclasses.replace(source, limits=_SEA_SALINITY, advice="Check its fill value.")
    from_celsius = units.conversion("degC", label)
    if given.role != "temperature" or from_celsius is None:
        return source
    low, high = (limit * from_celsius[0] + from_celsius[1] for limit in _SEA_TEMPERATURE)
    other, (least, most) = ("K", (260, 320)) if low < 0 else ("degC", (-5, 45))
    advice = (
        f"It is read as {label}; if it is in {other}, say so: "
        f"ds[{given.name!r}].attrs['units'] = {other!r}."
    )
    if isinstance(rows, np.ndarray):
        sample = rows[:: max(1, len(rows) // _SAMPLE_ROWS)]
        mislabelled = sample[(sample > least) & (sample < most)]
        if mislabelled.size and not ((rows > low) & (rows < high)).any():
            raise XfpcaError(
                f"'{given.name}' has values near {np.median(mislabelled):.4g}, which sea water "
                f"cannot have in {label}. {advice}"
            )
    return dataclasses.replace(source, limits=(low, high), advice=advice)


def place_source(role: str, name: str, variable: xr.Variable) -> Source:
    if role == "platform":
        return Source(name)
    if role == "time" or dates.holds_dates(variable):
        return _date_source(name, variable)
    if not roles.is_numeric(variable) and variable.dtype.kind != "b":
        raise XfpcaError(
            f"'{name}' must hold numbers, but it holds {variable.dtype}. "
            f"Convert it first: ds[{name!r}].astype(float)."
        )
    if role == "covariate":
        return Source(name, limits=(-1e30, 1e30), units=units.spell(variable.attrs.get("units")))
    in_radians = units.spell(variable.attrs.get("units")) == "radian"
    return Source(name, 180 / np.pi if in_radians else 1.0, limits=(-999.0, 999.0))


def covariate_sources(covariates: Covariates, bare: Mapping[str, xr.Variable]) -> dict[str, Source]:
    """How to read each covariate, in the units asked for if any are."""
    sources = {name: place_source("covariate", name, bare[name]) for name in covariates}
    for name, wanted in covariates.items() if isinstance(covariates, Mapping) else ():
        if wanted is not None and sources[name].form == "number":
            to = converted(name, sources[name].units, wanted)
            sources[name] = dataclasses.replace(
                sources[name], scale=to.scale, offset=to.offset, units=wanted
            )
    return sources


def find_places(layout: Layout, dims: Sequence[str], level_dims: Sequence[str]) -> dict[str, str]:
    """Positions and times given once a profile, or failing that at every level."""
    found = {}
    for role in ("longitude", "latitude", "time", "platform"):
        pools = [layout.within([*dims, *extra]) for extra in ([], *([dim] for dim in level_dims))]
        name = layout.finder.place(role, *pools)
        if name is not None and not any(name in pool for pool in pools):
            raise XfpcaError(
                f"The {role} must vary only along the profiles' dimensions, {tuple(dims)}, but "
                f"'{name}' has {layout.ds[name].dims}."
            )
        if name is not None:
            found[role] = name
    return found


def _listed(matched: Sequence[str | None], order: Sequence[Any]) -> tuple[int, ...]:
    """Indices that put the variables in this order; an absent one keeps its place."""
    present = (matched.index(name) for name in order if name is not None and name in matched)
    return tuple(i if name is None else next(present) for i, name in enumerate(matched))


def extract(
    ds: xr.Dataset | xr.DataArray,
    *,
    variables: str | Sequence[str] | None = None,
    along: str | None = None,
    names: Mapping[str, str] | None = None,
    like: Schema | None = None,
    covariates: Covariates = (),
) -> ProfileSet:
    """Find the profiles in a Dataset, without computing it or copying it needlessly.

    With `like`, the variables are those of that schema, in its order and units; some may be absent.
    """
    form = stacked.form_of(ds)
    ds = numpy_typed(stacked.unstack_variables(ds))
    if along is None and like is not None and like.axis.kind != "depth":
        by_role = like.axis.kind == "time" and like.axis.name not in ds.variables
        along = "time" if by_role else like.axis.name
    layout = Layout(ds, along, roles.check_names(ds, names))
    matched = layout.choose(variables) if like is None else layout.match(like, variables)
    tracks = {name: layout.track(name) for name in matched if name is not None}
    level_dims = list(dict.fromkeys(track.dim for track in tracks.values()))
    order = list(dict.fromkeys(str(dim) for name in tracks for dim in ds.variables[name].dims))
    sizes = {dim: ds.sizes[dim] for dim in order if dim not in level_dims}
    for name in tracks:
        if len(set(ds.variables[name].dims) & set(level_dims)) > 1:
            raise XfpcaError(
                f"A variable has one dimension of levels, but '{name}' has {tuple(level_dims)}. "
                "Leave it out with variables=, or select along one of them."
            )
    places = find_places(layout, list(sizes), level_dims)
    usable = {name for dim in level_dims for name in layout.within([*sizes, dim])}
    if unknown := [name for name in covariates if name not in usable]:
        raise XfpcaError(
            f"{roles.listing(unknown)} must be given for each profile, but the Dataset has only "
            f"{roles.listing(layout.within(list(sizes)))} along {tuple(sizes)}."
        )

    needed = [*tracks, *(track.name for track in tracks.values()), *places.values(), *covariates]
    bare, pint_units = {}, {}
    for name in dict.fromkeys(needed):
        bare[name], pint_units[name] = plain(ds, name)
    arrays, shared = {}, {}
    for name, variable in bare.items():
        if name not in tracks and variable.chunks is None and not set(variable.dims) & set(sizes):
            shared[name] = variable.values.reshape(1, -1)
        else:
            arrays[name] = flatten(variable, sizes)

    first = next(iter(tracks.values()))
    axis = axis_of(list(tracks.values()), bare[first.name], like)
    given = {name: quantities.describe(name, bare[name], layout.names) for name in tracks}
    schema = like or Schema(axis, tuple(given.values()))
    sources: list[tuple[Source, Source] | None] = []
    originals = []
    for found, wanted in zip(matched, schema.variables, strict=True):
        if found is None:
            sources.append(None)
            originals.append(Original(wanted))
            continue
        source = _value_source(given[found], wanted, axis, arrays[found])
        sources.append((level_source(tracks[found], bare[tracks[found].name], axis), source))
        labelled = dataclasses.replace(given[found], units=given[found].units or wanted.units)
        originals.append(Original(labelled, source.scale, source.offset, pint_units[found]))
    decoding = Decoding(
        tuple(sources),
        {role: place_source(role, name, bare[name]) for role, name in places.items()},
        covariate_sources(covariates, bare),
        shared,
    )
    kept = [name for name in layout.within(list(sizes)) if name in ds.coords or name in bare]
    labels = Labels(
        coords=ds.set_coords(kept).drop_vars(set(ds.variables) - set(kept)).coords,
        sizes=sizes,
        order=tuple(dict.fromkeys(dim if dim in sizes else axis.name for dim in order)),
        axis=axis,
        originals=tuple(originals),
        listed=_listed(matched, list(ds.variables) if variables is None else matched),
        places={role: name for role, name in places.items() if name in kept},
        axis_is_quantity=pint_units[first.name] is not None,
        quantities_in_chunks=units.has_quantities_in_chunks(ds[next(iter(tracks))].data),
        form=form,
    )
    return ProfileSet(schema, labels, decoding, arrays)
