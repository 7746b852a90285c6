"""What each variable of a Dataset is for, from names and attributes alone."""

import re
from collections.abc import Iterable, Mapping

import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import quantities, roles
from xfpca._readers import ragged
from xfpca._readers.report import Report

FLAG = re.compile(
    r"(.+?)_(qc|qc_agg|qartod_\w+|(qc_|quality_)?flags?|flag_w|quality_control|wod(profile)?flag)",
    re.IGNORECASE,
)
_DERIVED = re.compile(r"(.+)_(adjusted|corrected|interp)", re.IGNORECASE)
PROFILE_LABEL = re.compile(
    r"(prof|profile|cast|station|stn|cycle|dive)_?(id|index|name|number|num|nbr|no)?"
    r"|n_prof|wod_unique_cast",
    re.IGNORECASE,
)
OTHER_LABEL = re.compile(r"direction|cruise(_id)?|expocode", re.IGNORECASE)
_SEA_FLOOR = re.compile(r"(bot|bottom|max|maximum|sea_?floor|sonic|mixed_layer)_\w+", re.IGNORECASE)
_BOOKKEEPING = re.compile(
    r".+_(sigfigs?|origflag|dm|data_mode|dpres)|index|row|n_points|unnamed\w*", re.IGNORECASE
)
_AS_MEASURED = ("in_situ_temperature", "temperature", "practical_salinity", "salinity")


def stem(name: str) -> str:
    """Give the quantity that a variable such as TEMP_ADJUSTED or TEMP_INTERP is a version of."""
    return match[1] if (match := _DERIVED.fullmatch(name)) else name


def role_of(name: str, variable: xr.Variable | None = None) -> str | None:
    """Give the role that a variable could play, or that a bare name usually stands for."""
    if _SEA_FLOOR.fullmatch(name):
        return None
    variable = xr.Variable((), 0.0) if variable is None else variable
    ranks = {role: roles.confidence(role, stem(name), variable) for role in roles.ROLES}
    return next((role for role, rank in ranks.items() if rank is not None), None)


class Survey:
    """Roles, flags and adjusted twins. Nothing is read from disk or computed."""

    def __init__(self, ds: xr.Dataset, names: Mapping[str, str | None], report: Report) -> None:
        self.ds = ds
        self.report = report
        self.told = {role: name for role, name in names.items() if name is not None}
        self._ignored = names.keys() - self.told.keys()
        for role, name in self.told.items():
            if name not in ds.variables:
                raise XfpcaError(
                    f"names= gives {name!r} as the {role}, but there are only "
                    f"{roles.listing(ds.variables)}."
                )
        self.everything = [name for name in ds.variables if isinstance(name, str)]
        self._by_lower_case = {name.lower(): name for name in reversed(self.everything)}
        self._flags = {n: m[1] for n in map(str, ds.data_vars) if (m := FLAG.fullmatch(n))}
        companions = roles.companions(ds) | self._flags.keys()
        self._usable = [
            name
            for name in self.everything
            if name not in companions and not _BOOKKEEPING.fullmatch(name)
        ]

    def named(self, *options: str) -> str | None:
        """Give the first of these lower-case names that a variable has, in any case."""
        return next(filter(None, map(self._by_lower_case.get, options)), None)

    def pool(self, among: Iterable[str]) -> list[str]:
        """Keep one version of each quantity, and leave out flags, errors and the like."""
        wanted = set(among)
        names = [name for name in self._usable if name in wanted]
        first: dict[str, str] = {}
        for name in sorted(names, key=lambda name: (name != stem(name), name)):
            first.setdefault(stem(name), name)
        return [name for name in names if first[stem(name)] == name]

    def ranks(self, role: str, among: Iterable[str]) -> dict[str, int]:
        """Say how sure each candidate for a role is; the lowest is the surest."""
        if role in self.told or role in self._ignored:
            return {self.told[role]: -1} if role in self.told else {}
        ranks = {
            name: roles.confidence(role, stem(name), self.ds.variables[name])
            for name in self.pool(among)
            if name not in self.told.values() and not _SEA_FLOOR.fullmatch(name)
        }
        return {name: rank for name, rank in ranks.items() if rank is not None}

    def find(self, role: str, among: Iterable[str]) -> str | None:
        """Choose a role's variable. Formats repeat standard names: a usual name breaks the tie."""
        ranks = self.ranks(role, among)
        found = [name for name, rank in ranks.items() if rank == min(ranks.values())]
        if role == "platform":
            return next(iter(found), None)
        if len(found) > 1 and role in ("temperature", "salinity"):
            found = [name for name in found if self._kind(name) in _AS_MEASURED] or found
        usual = [name for name in found if role_of(name) == role] or found
        chosen = roles.only(role, usual)
        self.report.warn(
            f"{roles.listing(found)} each could be the {role}; {chosen!r} was read. Choose with "
            f"names={{{role!r}: {chosen!r}}}.",
            len(found) > 1 and role in ("temperature", "salinity"),
        )
        return chosen

    def _kind(self, name: str) -> str | None:
        return quantities.describe(stem(name), self.ds.variables[name], {}).kind

    def verticals(self) -> dict[str, str]:
        """Find depth and pressure, with first the one that lays out the levels."""
        sizes = {name: set(self.ds.variables[name].dims) for name in self.everything}
        for role in ("depth", "pressure"):
            if role in self.told:
                return {role: self.told[role]}
        if samples := ragged.sample_dimensions(self.ds):
            among = [name for name, dims in sizes.items() if len(dims) == 1 and dims <= samples]
        else:
            within = sizes.get(self.anchor(set()) or "", set())
            # A depth given once a profile is that of the sea floor or of the dive.
            places = [sizes[name] for name in self.ranks("latitude", sizes) if sizes[name] < within]
            among = [
                name
                for name, dims in sizes.items()
                if dims and dims <= within and (name in dims or dims not in places)
            ]
        ranks = self.ranks("depth", among)
        sure = [
            name
            for name, rank in ranks.items()
            if rank < roles.HINT or "positive" in self.ds.variables[name].attrs
        ]
        pressure = self.find("pressure", among)
        depth = self.find("depth", sure if sure or pressure else among)
        return {role: name for role, name in (("depth", depth), ("pressure", pressure)) if name}

    def anchor(self, dims: set[object]) -> str | None:
        """Find a measurement that has these dimensions: all of its own make up the layout."""
        among = [
            str(name)
            for name, variable in self.ds.data_vars.variables.items()
            if dims <= set(variable.dims) and roles.is_numeric(variable)
        ]
        best = [name for role in ("temperature", "salinity") for name in self.ranks(role, among)]
        found = [name for name in best if name in among] or self.pool(among)
        return max(found, key=lambda name: self.ds.variables[name].ndim, default=None)

    def labels(self) -> tuple[list[str], list[str]]:
        """Give the variables that number profiles, and those that only help to tell them apart."""
        numbering = [
            name
            for name in self.everything
            if PROFILE_LABEL.fullmatch(name)
            or self.ds.variables[name].attrs.get("cf_role") == "profile_id"
        ]
        if "profile" in self.told or "profile" in self._ignored:
            numbering = [self.told["profile"]] if "profile" in self.told else []
        others = [name for name in self.everything if OTHER_LABEL.fullmatch(name)]
        return numbering, [name for name in others if name not in numbering]

    def adjusted(self, name: str) -> str | None:
        return self.named(f"{name.lower()}_adjusted", f"{name.lower()}_corrected")

    def flags(self, name: str, role: str | None = None) -> list[str]:
        """Find a variable's quality flags, by name or through `ancillary_variables`."""
        listed = str(self.ds.variables[name].attrs.get("ancillary_variables", "")).split()
        stems = {name.lower(), "position" if role in ("longitude", "latitude") else ""}
        found = []
        for flag, base in self._flags.items():
            # temp_qc goes with temperature, unless there is a variable called temp.
            orphan = base.lower() not in self._by_lower_case and base == stem(base)
            if base.lower() in stems or (
                orphan and (flag in listed or (role and role_of(base) == role))
            ):
                found.append(flag)
        return found + [
            flag
            for flag in listed
            if flag in self.ds.data_vars and flag not in self._flags
            if re.search("qc|quality", f"{flag.lower()} {self.ds[flag].attrs.get('standard_name')}")
        ]
