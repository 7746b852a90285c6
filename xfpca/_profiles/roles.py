"""Which variable plays which role: by CF attributes, then by usual names, unless told.

Readers, the accessor and colocation all ask here. Nothing lazy is computed.
"""

import re
from collections.abc import Callable, Iterable, Mapping

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import dates, ties, units, vocabulary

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

# How sure a match is. The surest candidates win, and a tie that `ties` leaves is an error.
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
        result = vocabulary.RESULT_SUFFIX.fullmatch(str(name))
        if (
            vocabulary.COMPANION.fullmatch(str(name).lower())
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
    named = vocabulary.DEPTH_LIKE.fullmatch(name.lower())
    fits = units.conversion(spelled, "m") is not None
    return bool(marked or named) and fits and not counts_layers(name, variable)


def counts_layers(name: str, variable: xr.Variable) -> bool:
    """Whether a vertical axis holds a model's layer numbers or sigma, and no length."""
    attrs, unit = variable.attrs, units.spell(variable.attrs.get("units"))
    long_name = str(attrs.get("long_name", "")).lower()
    marked = attrs.get("axis") == "Z" or "positive" in attrs
    if unit is not None or not is_numeric(variable):
        return marked and bool(re.fullmatch(r"1|\w*(layer|level)s?", str(unit).lower()))
    if re.search("depth|height", long_name):
        return False
    if "formula_terms" in attrs or vocabulary.LAYER_NUMBER.search(f"{name.lower()} {long_name}"):
        return True
    if not marked or "dep" in name.lower() or vocabulary.DEPTH_LIKE.fullmatch(name.lower()):
        return False
    if not isinstance(variable, xr.IndexVariable) or not variable.size:  # not in memory
        return variable.dtype.kind in "iu"
    values = np.abs(variable.values.astype(float))
    return bool(values.max() <= 1 or (np.abs(np.diff(values)) == 1).all())


def layer_advice(ds: xr.Dataset) -> str:
    """For the message that no depth was found: why an axis that looks vertical is none."""
    axes = [name for name, variable in ds.variables.items() if counts_layers(str(name), variable)]
    return (
        f" A layer's number or sigma, as in {listing(axes)}, is no depth: compute each level's "
        "depth in metres, and add it as a variable called depth."
    ) * bool(axes)


def confidence(role: str, name: str, variable: xr.Variable) -> int | None:
    """How sure it is that a variable plays a role, or None if it does not."""
    if role not in ("time", "platform") and not is_numeric(variable):
        return None
    if vocabulary.OF_THE_COLUMN.fullmatch(name.lower()):
        return None
    standard_names, usual_names = vocabulary.NAMES[role]
    standard = str(variable.attrs.get("standard_name", "")).strip().lower()
    if standard and re.fullmatch(standard_names, standard):
        return STANDARD_NAME
    if standard and not re.fullmatch(vocabulary.STILL_PLAUSIBLE.get(role, f".*{role}"), standard):
        return None
    code = str(variable.attrs.get("sdn_parameter_urn", "")).rpartition(":")[2]
    usual = re.fullmatch(usual_names, name.lower()) or re.fullmatch(usual_names, code.lower())
    if _has_cf_attribute(role, variable.attrs):
        return CF_ATTRIBUTE
    if (
        usual
        and role == "depth"
        and "units" not in variable.attrs
        and counts_layers(name, variable)
    ):
        return None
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


class Finder:
    """Finds the roles in one Dataset.

    A role told as None is ignored. `spelling` gives the name by which a variable is judged, and
    `tell` hears of each tie that was broken.
    """

    def __init__(
        self,
        ds: xr.Dataset,
        names: Mapping[str, str | None],
        spelling: Callable[[str], str] = str,
        tell: Callable[[str], object] = str,
    ) -> None:
        self.ds, self.names = ds, names
        self.companions = companions(ds)
        self._spelling, self._tell = spelling, tell

    def ranks(self, role: str, among: Iterable[str] | None = None) -> dict[str, int]:
        """How sure each candidate is; the lowest is the surest."""
        if role in self.names:
            return {name: STANDARD_NAME for name in [self.names[role]] if name is not None}
        variables = self.ds.variables
        ranks = {
            name: confidence(role, self._spelling(name), variables[name])
            for name in (map(str, variables) if among is None else among)
            if name in variables and name not in self.companions and name not in self.names.values()
        }
        return {name: rank for name, rank in ranks.items() if rank is not None}

    def candidates(self, role: str, among: Iterable[str] | None = None) -> tuple[int, list[str]]:
        """The surest candidates for a role, and how sure they are."""
        ranks = self.ranks(role, among)
        best = min(ranks.values(), default=HINT)
        found = [name for name, rank in ranks.items() if rank == best]
        # What is computed from a coordinate, as a Coriolis parameter is, inherits its attributes.
        if role in _PLACES and [name for name in found if name in self.ds.coords] == [role]:
            return best, [role]
        return best, found

    def only(self, role: str, found: list[str]) -> str | None:
        """The one candidate that is meant, if there is any."""
        left, reason = ties.break_tie(self.ds, role, found)
        if len(left) > 1:
            raise XfpcaError(
                f"The {role} must be one variable, but {listing(left)} each could be it. "
                f"Choose with names={{{role!r}: {left[0]!r}}}."
            )
        if reason:
            others = listing(name for name in found if name not in left)
            self._tell(f"Read {left[0]!r} as the {role}, and not {others}: {reason}.")
        return left[0] if left else None

    def find(self, role: str, among: Iterable[str] | None = None) -> str | None:
        return self.only(role, self.candidates(role, among)[1])

    def place(self, role: str, *pools: Iterable[str]) -> str | None:
        """A position, time or platform from the first pool that has the samples' own."""
        found = [names for pool in pools if (names := self.candidates(role, pool)[1])]
        foreign = vocabulary.OF_SOMETHING_ELSE.fullmatch
        own = [names for names in found if not all(foreign(name.lower()) for name in names)]
        if own and own[0] is not found[0]:
            return self.only(role, list(dict.fromkeys([*own[0], *found[0]])))
        return self.only(role, found[0]) if found else None

    def verticals(self, among: list[str]) -> dict[str, list[str]]:
        """The candidates for depth and for pressure, with first the one that gives the levels."""
        for role in ("depth", "pressure"):
            if name := self.names.get(role):
                return {role: [name]}
        rank, depths = self.candidates("depth", among)
        pressures = self.candidates("pressure", among)[1]
        marked = [name for name in depths if "positive" in self.ds.variables[name].attrs]
        if rank == HINT and (marked or pressures):
            depths = marked
        return {
            role: found for role, found in (("depth", depths), ("pressure", pressures)) if found
        }


def find_role(
    ds: xr.Dataset,
    role: str,
    names: Mapping[str, str] | None = None,
    *,
    among: Iterable[str] | None = None,
) -> str | None:
    """The name of the variable that plays a role, or None. A tie left unbroken is an error."""
    return Finder(ds, check_names(ds, names)).find(role, among)


def find_roles(
    ds: xr.Dataset, names: Mapping[str, str] | None = None, *, roles: Iterable[str] = ROLES
) -> dict[str, str]:
    """The name of the variable for each of the roles that one plays."""
    return {role: name for role in roles if (name := find_role(ds, role, names)) is not None}
