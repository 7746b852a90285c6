"""Which variables are profiles, what each runs along, and which dimensions count them."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import dates, roles
from xfpca._profiles.cleaning import extremes
from xfpca._profiles.schema import Schema
from xfpca._profiles.units import strip

_LEVEL_DIMENSION = re.compile(r"(n_?)?(lev(el)?s?|layers?|z|k|depths?|pres\w*|obs|bins?)|[sz]_\w+")
_CAST_DIMENSION = re.compile(r"(n_?)?(prof(iles?)?|casts?|dives?)")
_PROFILE_DIMENSION = re.compile(
    r"(n_?)?(prof\w*|casts?|stations?|dives?|time|[xyij]|lat\w*|lon\w*)"
)


@dataclass(frozen=True)
class Track:
    """The coordinate that a variable runs along."""

    name: str
    dim: str
    form: str  # "depth", "pressure", "date" or "number"


class Layout:
    """Finds its way in one Dataset, without computing anything."""

    def __init__(self, ds: xr.Dataset, along: str | None, names: Mapping[str, str]) -> None:
        self.ds = ds
        self.names = dict(names)
        self._along: str | None = None
        self._level_dim: str | None = None
        if along is not None:
            self._follow(along)
        self.finder = roles.Finder(ds, self.names)
        self._companions = self.finder.companions

    @property
    def is_vertical(self) -> bool:
        """Whether the profiles run along depth or pressure."""
        return self._along is None

    def _follow(self, along: str) -> None:
        """Take `along` as a coordinate, a role, or the dimension that holds the levels."""
        ds = self.ds
        if along in ds.variables:
            for role in ("depth", "pressure"):
                rank = roles.confidence(role, along, ds.variables[along])
                sure = rank is not None and rank < roles.HINT
                marked = rank is not None and ds.variables[along].attrs.get("positive") == "down"
                if self.names.get(role) == along or sure or marked:
                    self.names = {k: v for k, v in self.names.items() if k != "depth"}
                    self.names[role] = along
                    return
            self._along = along
        elif along == "time" and (name := roles.find_role(ds, "time", self.names)):
            self._along = name
        elif along == "pressure" and (name := roles.find_role(ds, "pressure", self.names)):
            self.names["pressure"] = name
        elif along in ds.dims:
            self._level_dim = along
        elif along != "depth":
            raise XfpcaError(
                f"Profiles are to run along {along!r}, but the Dataset has only "
                f"{roles.listing(ds.variables)}. Name the coordinate with along=."
            )

    def within(self, dims: Sequence[object]) -> list[str]:
        """The variables that have no other dimensions than these."""
        return [str(name) for name, v in self.ds.variables.items() if set(v.dims) <= set(dims)]

    def _labelled_dims(self, dims: Sequence[object], by: Sequence[str]) -> set[object]:
        """Dimensions along which positions vary, unless they are given for every measurement."""
        return {
            dim
            for role in by
            for name in self.finder.candidates(role, self.within(dims))[1]
            if self.ds.variables[name].ndim < len(dims)
            for dim in self.ds.variables[name].dims
        }

    def level_like(self, dims: Sequence[Hashable]) -> list[str]:
        """The variables whose shape suits the levels of a measurement with these dimensions."""
        horizontal = self._labelled_dims(dims, ("longitude", "latitude", "platform"))
        horizontal |= {dim for dim in dims if _CAST_DIMENSION.fullmatch(str(dim).lower())}
        # One depth a profile is that of the sea floor or of the dive, not of the levels.
        return [
            other
            for other in self.within(dims)
            if other in dims
            or self.ds.variables[other].ndim == len(dims) > 0
            or not set(self.ds.variables[other].dims) <= horizontal
        ]

    def _vertical(self, name: str) -> tuple[str, list[str]]:
        """The vertical coordinates that would suit a variable, and their role."""
        dims = self.ds.variables[name].dims
        pool = [other for other in self.level_like(dims) if other != name]
        role, found = next(iter(self.finder.verticals(pool).items()), ("depth", []))
        shapes = {other: set(self.ds.variables[other].dims) for other in found if other != name}
        return role, [other for other, own in shapes.items() if own and own <= set(dims)]

    def runs_along(self, name: str) -> bool:
        """Whether a variable has the axis among its dimensions."""
        if self._along is None:
            return bool(self._vertical(name)[1])
        axis = self.ds.variables[self._along]
        return name != self._along and set() < set(axis.dims) <= set(self.ds.variables[name].dims)

    def track(self, name: str) -> Track:
        """What a variable runs along."""
        if self._along is None:
            form, found = self._vertical(name)
            axis = str(self.finder.only(form, found))
        else:
            axis = self._along
            variable = self.ds.variables[axis]
            form = "date" if dates.holds_dates(variable) else "number"
            if form == "number" and variable.dtype.kind not in "iufm":
                raise XfpcaError(
                    f"Profiles run along numbers or dates, but '{axis}' holds {variable.dtype}. "
                    f"Convert it first, for example with pandas.to_datetime."
                )
        return Track(axis, self._dimension(axis, name), form)

    def _dimension(self, axis: str, name: str) -> str:
        """Which of a coordinate's dimensions counts levels."""
        variable = self.ds.variables[axis]
        dims = [str(dim) for dim in variable.dims]
        if len(dims) == 1:
            return dims[0]
        by = ("longitude", "latitude", "platform") + (("time",) if self._along is None else ())
        labelled = self._labelled_dims(self.ds.variables[name].dims, by)
        for narrowed in (
            [dim for dim in dims if dim == self._level_dim],
            [dim for dim in dims if dim not in labelled],
            [dim for dim in dims if _LEVEL_DIMENSION.fullmatch(dim.lower())],
            [dim for dim in dims if not _PROFILE_DIMENSION.fullmatch(dim.lower())],
        ):
            dims = [dim for dim in dims if dim in narrowed] or dims
        if len(dims) == 1:
            return dims[0]
        if variable.chunks is not None or not roles.is_numeric(variable):
            raise XfpcaError(
                f"One dimension of '{axis}' must count its levels, but it could be any of "
                f"{roles.listing(dims)}. Say which, as in ds.rename({{{dims[-1]!r}: 'level'}})."
            )
        return max(dims, key=lambda dim: _typical_range(variable, dim))

    def profiles(self) -> list[str]:
        """The numeric data variables along the axis."""
        self._refuse_text()
        found = [
            str(name)
            for name in self.ds.data_vars
            if roles.is_numeric(self.ds.variables[name]) and self.runs_along(str(name))
        ]
        if found:
            return found
        if self._along is not None:
            raise XfpcaError(
                f"No numeric variable runs along '{self._along}': the Dataset has "
                f"{roles.listing(self.ds.data_vars)}. Name another coordinate with along=."
            )
        raise XfpcaError(
            "Profiles need a numeric variable along a depth or pressure, but none was found among "
            f"{roles.listing(self.ds.variables)}. Name the vertical coordinate, as in "
            "names={'depth': 'z'} or names={'pressure': 'p'}, or another axis, as in along='time'."
            + roles.layer_advice(self.ds)
        )

    def _refuse_text(self) -> None:
        """A temperature or salinity held as text or objects must not be passed over in silence."""
        for name, variable in self.ds.data_vars.variables.items():
            if variable.dtype.kind not in "OSU" or not variable.ndim or name in self._companions:
                continue
            as_numbers = xr.Variable((), 0.0, variable.attrs)
            ranks = (
                roles.confidence(r, str(name), as_numbers) for r in ("temperature", "salinity")
            )
            sure = any(rank is not None and rank < roles.HINT for rank in ranks)
            if sure and self.runs_along(str(name)):
                raise XfpcaError(
                    f"{name!r} must hold numbers, but it holds {variable.dtype}. Convert it first: "
                    f"ds[{name!r}] = ds[{name!r}].astype(float)."
                )

    def measured(self) -> list[str]:
        """The profiles that are measurements: not flags, errors, positions or levels."""
        found = [name for name in self.profiles() if name not in self._companions]
        labels = ["longitude", "latitude", "time", "platform"]
        labels += ["depth", "pressure"] if self._along is None else []
        for role in labels:
            rank, taken = self.finder.candidates(role, found)
            if rank < roles.HINT:
                found = [name for name in found if name not in taken]
        return found

    def choose(self, variables: str | Sequence[str] | None) -> list[str]:
        """The variables asked for, by name or role; by default temperature and salinity.

        The default order is fixed, because a fit depends on it and some formats do not keep it.
        """
        pool = self.profiles()
        both = ("temperature", "salinity")
        if variables is None:
            found = (self.finder.find(role, pool) for role in both)
            known = [str(name) for name in dict.fromkeys(found) if name in self.ds.variables]
            asked = known or sorted(self.measured())
        else:
            asked = [variables] if isinstance(variables, str) else list(variables)
        chosen = []
        for name in asked:
            if name in both and (name in self.names or name not in pool):
                name = self.finder.find(name, pool) or name
            if name not in pool:
                raise XfpcaError(
                    f"{name!r} is not a numeric variable along the profiles' axis. Those are "
                    f"{roles.listing(pool)}: choose among them, as in variables=[{pool[0]!r}]."
                )
            chosen.append(name)
        if not chosen or len(set(chosen)) < len(chosen):
            raise XfpcaError(
                f"At least one variable is needed, and each only once, but got "
                f"{roles.listing(chosen)}. Pass for example variables=[{pool[0]!r}]."
            )
        return chosen

    def match(self, like: Schema, variables: str | Sequence[str] | None) -> list[str | None]:
        """The name here of each of a model's variables: by name, then by role; None if absent."""
        pool = self.profiles() if variables is None else self.choose(variables)
        wanted_roles = [wanted.role for wanted in like.variables]
        matched: list[str | None] = []
        for wanted in like.variables:
            told = (
                self.names.get(str(wanted.role)) if wanted_roles.count(wanted.role) == 1 else None
            )
            name = told or wanted.name
            alike = [other for other in pool if other.lower() == name.lower()]
            matched.append(name if name in pool else alike[0] if len(alike) == 1 else None)
        for index, role in enumerate(wanted_roles):
            if matched[index] is None and role is not None:
                free = [name for name in pool if name not in matched]
                found = self.finder.find(role, free)
                matched[index] = found if found in free else None
        unused = [name for name in pool if name not in matched]
        if not any(matched) or (variables is not None and unused):
            raise XfpcaError(
                f"The model knows {roles.listing(v.name for v in like.variables)}, but got "
                f"{roles.listing(unused)}. Rename to match, as in "
                f"ds.rename({{{unused[0]!r}: {like.variables[0].name!r}}})."
            )
        return matched


def _typical_range(variable: xr.Variable, dim: str) -> float:
    """Levels span far more within a profile than one level does from profile to profile."""
    values = strip(variable)[0].values.astype(float)
    low, high = extremes(values, axis=variable.get_axis_num(dim))
    return float(np.median(np.maximum(high - low, 0)))
