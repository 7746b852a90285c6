"""One source's profiles, under standard names and in standard units."""

import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import quantities, roles
from xfpca._readers import places
from xfpca._readers.arrays import Array, first_valid, is_lazy, once_a_profile, to_text
from xfpca._readers.casts import Casts, Gathered, Grid
from xfpca._readers.layouts import lay_out, without_indexes
from xfpca._readers.options import Options
from xfpca._readers.quality import Quality
from xfpca._readers.report import Report
from xfpca._readers.survey import Survey, role_of, stem

_PLACE_ROLES = ("longitude", "latitude", "time", "platform")
_ASSUMED = {"temperature": "in_situ_temperature", "salinity": "practical_salinity"}
_USUAL_NAMES = {
    "chlorophyll": "chla|chl_a|cphl|chlorophyll(_a)?",
    "oxygen": "doxy|dox[12]|ctdoxy|(dissolved_)?oxygen",
    "nitrate": "nitrate|ntra|nitrat",
    "conductivity": "cndc|conductivity?",
}
_CREDIT = re.compile(
    r"title|institution|source|references|citation|doi|licen[sc]e|acknowledge?ments?"
    r"|distribution_statement"
)

Labelled = tuple[Array, dict[str, Any]]


@dataclass(frozen=True)
class Part:
    """All arrays are 2-D, with length 1 on an axis along which they do not vary."""

    size: int
    depth: Array
    shared: bool  # whether the source gives one set of depths for all profiles
    variables: dict[str, Labelled]
    labels: dict[str, Labelled]  # once a profile
    attrs: dict[str, str]
    report: Report
    requests: set[str]  # which of the names in `variables=` were found here


def read_part(ds: xr.Dataset, options: Options, report: Report) -> Part:
    ds = _relabel(without_indexes(ds), options)
    survey = Survey(ds, options.names, report)
    verticals = survey.verticals()
    casts = lay_out(survey, verticals, options)
    if not casts.size:
        raise XfpcaError(f"There are no profiles: the dimensions are {dict(ds.sizes)}.")
    gathered = isinstance(casts, Gathered)
    if len(verticals) == 2 and gathered and _is_metadata(casts.array(verticals["depth"])):
        del verticals["depth"]  # beside pressure, it is the depth of the sea
    shape = {name: casts.has_levels(name) for name in survey.everything}
    found = _find_roles(survey, shape) | verticals
    quality = Quality(survey, casts, options)

    longitude, latitude = places.read_position(found, casts, quality, report)
    depth = places.read_depth(verticals, latitude, casts, quality, report)
    chosen = _choose_variables(survey, shape, found)
    wanted, requests = _requested(chosen, shape, options)
    variables = {}
    for label, name in wanted.items():
        values, attrs = _read_variable(label, name, casts, quality)
        if label in found or options.variables or not (gathered and _is_metadata(values)):
            variables[label] = values, attrs
    if not variables and not options.variables:
        raise XfpcaError(
            f"There is no measured variable along the levels, only {roles.listing(ds.variables)}. "
            'Name one, as in names={"temperature": "T1"}.'
        )
    labels: dict[str, Labelled] = {
        "longitude": (longitude, {}),
        "latitude": (latitude, {}),
        "time": (places.read_time(found.get("time"), casts, quality, report), {}),
        "platform": (places.read_platform(found.get("platform"), casts, ds.attrs), {}),
    }
    others = _read_labels(survey, casts, shape, found, requests)
    labels |= {k: v for k, v in others.items() if k not in (*labels, *variables, "depth", "level")}
    credit = {str(k): str(v) for k, v in ds.attrs.items() if _CREDIT.fullmatch(str(k).lower())}
    role, vertical = next(iter(verticals.items()))
    shared = (
        role == "depth" and len(depth) == 1 and isinstance(casts, Grid) and ds[vertical].ndim == 1
    )
    return Part(casts.size, depth, shared, variables, labels, credit, report, requests)


def _relabel(ds: xr.Dataset, options: Options) -> xr.Dataset:
    """Apply `units=`, whose keys are roles or names, to a shallow copy."""
    if not options.units:
        return ds
    ds = ds.copy()
    survey = Survey(ds, options.names, Report(""))
    for key, given in options.units.items():
        name = survey.find(key, survey.everything) if key in roles.ROLES else key
        if name not in ds.variables:
            raise XfpcaError(
                f"The keys of units= are roles or variables, but {key!r} is not among "
                f"{roles.listing(ds.variables)}."
            )
        ds.variables[name].attrs["units"] = given
    return ds


def _find_roles(survey: Survey, shape: dict[str, bool | None]) -> dict[str, str]:
    """Look for places once a profile first, then at every level."""
    levelled = [name for name, has_levels in shape.items() if has_levels]
    once = [name for name, has_levels in shape.items() if has_levels is False]
    found = {role: survey.find(role, once) or survey.find(role, levelled) for role in _PLACE_ROLES}
    found |= {role: survey.find(role, levelled) for role in _ASSUMED}
    for role, name in found.items():
        if name is None:
            continue
        variable = survey.ds.variables[name]
        numeric = role in ("time", "platform") or roles.is_numeric(variable)
        if not numeric or shape[name] is None or (role in _ASSUMED and not shape[name]):
            raise XfpcaError(
                f"{name!r} cannot be the {role} of these profiles: it has type {variable.dtype} "
                f"and dimensions {variable.dims}. Name another with names={{{role!r}: ...}}."
            )
    return {role: name for role, name in found.items() if name}


def _choose_variables(
    survey: Survey, shape: dict[str, bool | None], found: dict[str, str]
) -> dict[str, str]:
    """Map standard names to the source's, for every measured variable."""
    chosen = {role: found[role] for role in _ASSUMED if role in found}
    taken = {stem(name) for name in found.values()}.union(*survey.labels())
    levelled = [name for name in survey.ds.data_vars if shape.get(str(name))]
    for name in survey.pool(map(str, levelled)):
        variable = survey.ds.variables[name]
        if stem(name) in taken or not roles.is_numeric(variable) or _is_link(variable):
            continue
        role = _role(survey, name)
        if role in chosen:
            survey.report.note(f"Read {chosen[role]} as the {role}; {name} comes only on request.")
        elif role is None:
            usual = (
                k for k, names in _USUAL_NAMES.items() if re.fullmatch(names, stem(name).lower())
            )
            label = next(usual, stem(name))
            chosen[name if label in (*chosen, *roles.ROLES) else label] = name
    return {
        k: name
        for k, name in chosen.items()
        if k not in ("profile", "level", "depth", *_PLACE_ROLES)
    }


def _role(survey: Survey, name: str) -> str | None:
    """Give a role that a variable could play, were a better candidate not there."""
    return role_of(name, survey.ds.variables[name])


def _is_link(variable: xr.Variable) -> bool:
    return "instance_dimension" in variable.attrs


def _requested(
    chosen: dict[str, str], shape: dict[str, bool | None], options: Options
) -> tuple[dict[str, str], set[str]]:
    """Narrow the variables to `variables=`, which may use standard names or the source's."""
    if options.variables is None:
        return chosen, set()
    wanted, requests = {}, set()
    for request in options.variables:
        label = next((k for k, name in chosen.items() if request in (k, name, stem(name))), None)
        if label is not None:
            wanted[label] = chosen[label]
        elif shape.get(request) and request not in ("profile", "level", "depth", *_PLACE_ROLES):
            wanted[request] = request
        elif shape.get(request) is None:
            continue
        requests.add(request)
    return wanted, requests


def _read_variable(label: str, name: str, casts: Casts, quality: Quality) -> Labelled:
    role = label if label in _ASSUMED else None
    variable = casts.variable(name)
    if not roles.is_numeric(variable):
        raise XfpcaError(f"Variables must hold numbers, but {name!r} holds {variable.dtype}.")
    described = quantities.describe(stem(name), variable, {role: stem(name)} if role else {})
    values = quality.read(name, role, label)
    if role is None:
        given = {"units": described.units} if described.units else {}
        return values, {"long_name": label, **described.attrs, **given, "source_name": name}
    kind = _ASSUMED.get(str(described.kind), str(described.kind))
    target = "degC" if role == "temperature" else "g/kg" if kind == "absolute_salinity" else "1"
    scale, offset = places.factors(name, described.units, target)
    if (scale, offset) != (1, 0):
        values = values * scale + offset
    long_name = kind.replace("in_situ_", "").replace("_", " ").capitalize()
    attrs = {"units": target, "standard_name": roles.KINDS[kind][0], "long_name": long_name}
    return values, attrs | {"source_name": name}


def _is_metadata(values: np.ndarray) -> bool:
    """Tell a column that only repeats a fact about each profile, such as the depth of the sea."""
    known = ~np.isnan(values)
    repeated = (known.sum(axis=1) > 1).any() or (values.shape[1] > 1 and not known[:, 1:].any())
    return bool(repeated and not (known & (values != first_valid(values))).any())


def _read_labels(
    survey: Survey,
    casts: Casts,
    shape: dict[str, bool | None],
    found: dict[str, str],
    requests: set[str],
) -> dict[str, Labelled]:
    """Carry along cycle and station numbers, the user's coordinates, and what was asked for."""
    numbering, others = survey.labels()
    coordinates = [
        name
        for name in map(str, survey.ds.coords)
        if shape.get(name) is False and _role(survey, name) is None
        if name != "N_CALIB"  # an Argo counter, often of length 1
    ]
    asked = [name for name in sorted(requests) if shape.get(name) is False]
    labels = {}
    for name in dict.fromkeys([*numbering, *others, *survey.pool(coordinates), *asked]):
        if shape[name] is None or name in found.values():
            continue
        variable = casts.variable(name)
        stored = survey.ds.variables[name].dtype
        dtype = variable.dtype if variable.dtype.kind in "iufM" else np.dtype(object)
        values = once_a_profile(functools.partial(_label, dtype.kind), dtype, casts.array(name))
        if not is_lazy(values) and pd.isna(values).all():
            continue
        if stored.kind in "iu" and not is_lazy(values) and np.isfinite(values).all():
            values = values.astype(stored) if np.array_equal(values, values.round()) else values
        attrs = {
            key: variable.attrs[key] for key in ("long_name", "units") if key in variable.attrs
        }
        label = name.lower() if name in (*numbering, *others) else name
        index = name == "profile" and name in survey.ds.dims
        labels["profile_id" if label == "profile" and not index else label] = values, attrs
    return labels


def _label(kind: str, values: np.ndarray) -> np.ndarray:
    return to_text(first_valid(values)) if kind == "O" else first_valid(values)
