"""Which variable plays which role: by CF attributes, then by usual names, unless told.

Nothing is computed, and no array of numbers is read.
"""

import re
from collections.abc import Iterable, Mapping

import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import dates, units

ROLES = (
    "depth",
    "pressure",
    "longitude",
    "latitude",
    "time",
    "platform",
    "temperature",
    "salinity",
)

_PLACES = ("depth", "longitude", "latitude", "time")

# kind: (CF standard names, usual names)
KINDS = {
    "in_situ_temperature": ("sea_water_temperature", "(in_?situ|sea_water)_temp(erature)?"),
    "potential_temperature": (
        "sea_water_potential_temperature",
        "thetao?|pt|ptemp|pot_?temp|votemper|(sea_water_)?potential_temperature",
    ),
    "conservative_temperature": (
        "sea_water_conservative_temperature",
        "ct|bigthetao|(sea_water_)?conservative_temperature",
    ),
    "temperature": ("", "t|temp|temperature|water_temp(erature)?|ctdtmp|t_an"),
    "practical_salinity": (
        "sea_water_practical_salinity",
        "psal|sp|(sea_water_)?practical_salinity",
    ),
    "absolute_salinity": ("sea_water_absolute_salinity", "sa|(sea_water_)?absolute_salinity"),
    "salinity": (
        "sea_water_salinity",
        "s|so|sal|salt|salin|(sea_water_)?salinity|vosaline|ctdsal|s_an",
    ),
}
_USUAL = {
    "depth": ("depth|depth_below_(sea_)?surface", "depths?|deph"),
    "pressure": ("sea_water_pressure(_due_to_sea_water)?", "p|pres|press|pressure|ctdprs"),
    "longitude": ("longitude", "lon|long|lons|longitude|nav_lon|lon_rho"),
    "latitude": ("latitude", "lat|lats|latitude|nav_lat|lat_rho"),
    "time": ("time", "time|juld|date|dates|date_?time"),
    "platform": ("platform_id|platform_name", "platform(_number|_code|_id)?|wmo(_id)?"),
} | {
    role: tuple("|".join(row[i] for kind, row in KINDS.items() if role in kind) for i in (0, 1))
    for role in ("temperature", "salinity")
}
# A usual name does not count when the standard name says that it is something else.
_STILL_PLAUSIBLE = {"depth": "depth|altitude|height", "pressure": "(sea_water_)?pressure.*"}
_COMPANION = re.compile(
    r".+_(qc|flags?|quality(_control)?|err(or)?|std|uncertainty|bnds|bounds)|observed_(min|max)",
    re.IGNORECASE,
)
_RESULT_SUFFIX = re.compile(r"(.+)_(variance|lower|upper|measured)")

# How sure a match is. The surest candidates win, and a tie is an error.
STANDARD_NAME, CF_ATTRIBUTE, USUAL_NAME, HINT = range(4)


def is_numeric(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "iuf"


def is_uncertainty(name: str) -> bool:
    """Whether a variable is named like the variance, error or interval of another."""
    return bool(re.search("_(variance|lower|upper|err(or)?|std|uncertainty)$", name.lower()))


def companions(ds: xr.Dataset) -> set[str]:
    """The variables that only qualify another: flags, errors, bounds, ranges and variances."""
    found: set[str] = set()
    for name, variable in ds.variables.items():
        described = {**variable.encoding, **variable.attrs}
        found.update(str(described.get("bounds", "")).split())
        # Some files list real measurements as ancillary. Those have a standard name of their own.
        for other in str(described.get("ancillary_variables", "")).split():
            if other in ds.variables and "standard_name" not in ds.variables[other].attrs:
                found.add(other)
        standard = str(described.get("standard_name", "")).strip()
        result = _RESULT_SUFFIX.fullmatch(str(name))
        if (
            _COMPANION.fullmatch(str(name))
            or (result and result[1] in ds.variables)
            or {"flag_values", "flag_masks", "flag_meanings"} & described.keys()
            or re.search(r"(_flag| standard_error| number_of_observations)$", standard)
        ):
            found.add(str(name))
    return found


def _has_cf_attribute(role: str, attrs: Mapping[str, object]) -> bool:
    if role == "platform":
        return attrs.get("cf_role") == "trajectory_id"
    if role not in ("longitude", "latitude", "time"):
        return False
    from cf_xarray.criteria import coordinate_criteria

    criteria = coordinate_criteria[role]
    return any(str(attrs.get(key)) in accepted for key, accepted in criteria.items())


def _hints_at_vertical(role: str, name: str, variable: xr.Variable) -> bool:
    """An axis marked as vertical, or named like one, whose units suit the role."""
    attrs = variable.attrs
    marked = attrs.get("axis") == "Z" or "positive" in attrs
    spelled = units.spell(attrs.get("units"))
    if role == "pressure":
        return marked and spelled is not None and units.conversion(spelled, "dbar") is not None
    named = re.fullmatch(r"z|z_[a-z]+|depth(_\w+|[tuvw])|\w+_depth", name.lower())
    return bool(marked or named) and units.conversion(spelled, "m") is not None


def confidence(role: str, name: str, variable: xr.Variable) -> int | None:
    """How sure it is that a variable plays a role, or None if it does not."""
    if role not in ("time", "platform") and not is_numeric(variable):
        return None
    standard_names, usual_names = _USUAL[role]
    standard = str(variable.attrs.get("standard_name", "")).strip().lower()
    if standard and re.fullmatch(standard_names, standard):
        return STANDARD_NAME
    if standard and not re.fullmatch(_STILL_PLAUSIBLE.get(role, f".*{role}"), standard):
        return None
    usual = re.fullmatch(usual_names, name.lower())
    if _has_cf_attribute(role, variable.attrs):
        return CF_ATTRIBUTE
    if usual and (len(name) > 1 or role == "pressure" or name not in variable.dims):
        return USUAL_NAME if len(name) > 1 else HINT
    if role in ("depth", "pressure") and _hints_at_vertical(role, name, variable):
        return HINT
    return HINT if role == "time" and dates.holds_dates(variable) else None


def check_names(ds: xr.Dataset, names: Mapping[str, str] | None) -> dict[str, str]:
    """Refuse explicit roles that do not exist, or that name nothing in the Dataset."""
    if names is not None and not isinstance(names, Mapping):
        raise XfpcaError(
            f"names= maps roles to variables, as in names={{'depth': 'z'}}, but got {names!r}."
        )
    for role, name in (names or {}).items():
        if role not in ROLES:
            raise XfpcaError(
                f"The keys of names= are roles ({', '.join(ROLES)}), but got {role!r}. "
                "Write the role first, as in names={'depth': 'z'}."
            )
        if name not in ds.variables:
            raise XfpcaError(
                f"names= gives {name!r} as the {role}, but the Dataset has only "
                f"{listing(ds.variables)}."
            )
    return dict(names or {})


def names_in(ds: xr.Dataset, names: Mapping[str, str] | None) -> dict[str, str]:
    """Those of the roles given for one Dataset that can apply to another."""
    return {role: name for role, name in (names or {}).items() if name in ds.variables}


def listing(names: Iterable[object]) -> str:
    """Names for a message, cut short if there are very many."""
    quoted = [repr(str(name)) for name in names]
    return ", ".join(quoted[:20]) + (", ..." if len(quoted) > 20 else "") or "nothing"


def candidates(
    ds: xr.Dataset, role: str, names: Mapping[str, str], among: Iterable[str] | None = None
) -> tuple[int, list[str]]:
    """The surest candidates for a role, and how sure they are."""
    if role in names:
        return STANDARD_NAME, [names[role]]
    excluded = companions(ds) | set(names.values())
    pool = [str(name) for name in ds.variables] if among is None else among
    ranks = {
        name: rank
        for name in pool
        if name not in excluded and (rank := confidence(role, name, ds.variables[name])) is not None
    }
    best = min(ranks.values(), default=HINT)
    found = [name for name, rank in ranks.items() if rank == best]
    # What is computed from a coordinate, as a Coriolis parameter is, inherits its attributes.
    if role in _PLACES and [name for name in found if name in ds.coords] == [role]:
        return best, [role]
    return best, found


def only(role: str, found: list[str]) -> str | None:
    """The one candidate, if there is any."""
    if len(found) > 1:
        raise XfpcaError(
            f"The {role} must be one variable, but {listing(found)} each could be it. "
            f"Choose with names={{{role!r}: {found[0]!r}}}."
        )
    return found[0] if found else None


def find_role(
    ds: xr.Dataset,
    role: str,
    names: Mapping[str, str] | None = None,
    *,
    among: Iterable[str] | None = None,
) -> str | None:
    """The name of the variable that plays a role, or None. Two candidates are an error."""
    return only(role, candidates(ds, role, check_names(ds, names), among)[1])


def find_roles(
    ds: xr.Dataset, names: Mapping[str, str] | None = None, *, roles: Iterable[str] = ROLES
) -> dict[str, str]:
    """The name of the variable for each of the roles that one plays."""
    return {role: name for role in roles if (name := find_role(ds, role, names)) is not None}
