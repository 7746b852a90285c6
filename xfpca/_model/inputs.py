"""From whatever Dataset the user has to its profiles."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xfpca._core.arrays import Floats
from xfpca._errors import XfpcaError, warn
from xfpca._profiles import Covariates, ProfileSet, Schema, extract, roles, unstack_variables
from xfpca._readers import standardize

Profiles = xr.Dataset | xr.DataArray
Variables = str | Sequence[str] | None
Names = Mapping[str, str] | None

#: What a result says of each profile.
_MARKS = ("status", "observed_max")


@dataclass(frozen=True, eq=False)
class Input:
    """A Dataset, and what the user said about finding the profiles in it."""

    ds: Profiles
    variables: Variables = None
    along: str | None = None
    names: Names = None
    #: For each profile in flat order, the level past which its measurements are hidden from a fit.
    limits: Floats | None = None

    def prepared(self) -> "Input":
        """With a file format's own layout brought to standard form, whose names then apply."""
        if isinstance(self.ds, xr.Dataset) and self.estimates():
            return self  # A result is in standard form, and reshaping would hide what it is.
        ds = standardize(self.ds, names=self.names, along=self.along)
        if ds.attrs.get("reading_report") is self.ds.attrs.get("reading_report"):
            return replace(self, ds=ds)
        if self.variables is None:
            return Input(ds)
        renamed: dict[Any, str] = {}
        for name, variable in ds.data_vars.items():
            source = str(variable.attrs.get("source_name", name))
            renamed |= dict.fromkeys(
                (source, f"{source}_ADJUSTED", source.removesuffix("_ADJUSTED")), str(name)
            )
        asked = [self.variables] if isinstance(self.variables, str) else self.variables
        return Input(ds, [renamed.get(name, name) for name in asked])

    def estimates(self) -> list[str]:
        """The variables that hold estimates of xfpca's: those of a result, a map or draws.

        Each is told by itself, since measurements may share a Dataset with what was derived from
        them. It keeps either the attribute that lists its companions, or those companions.
        """
        ds, found = unstack_variables(self.ds), []
        marks = [ds[name].dims for name in _MARKS if name in ds.variables]
        widest = max((array.ndim for array in ds.data_vars.values()), default=0)
        for name, array in ds.data_vars.items():
            listed = str(array.attrs.get("ancillary_variables", "")).split()
            marked = marks or "status" in listed or "xfpca_domain" in ds.attrs
            varied = f"{name}_variance" in ds or any(n.endswith("_variance") for n in listed)
            derived = array.dims in marks and array.ndim < widest
            if marked and (varied or "draw" in array.coords) and not derived:
                found.append(str(name))
        return found

    def refuse_estimates(self, names: Collection[str]) -> None:
        """For whatever conditions on these variables, and would be as sure of them as of data."""
        if found := [name for name in self.estimates() if name in names]:
            raise XfpcaError(
                "Profiles are completed from their measurements, but the values of "
                f"{roles.listing(found)} are estimates, from a result of xfpca. Taken for "
                "measurements, they would lose their errors. Pass the measured profiles instead. "
                "To take estimates for exact, pass xfpca.open_profiles(result, estimates=True)."
            )

    def warn_of_estimates(self) -> None:
        """For whatever learns from the profiles, and takes each value for a measurement."""
        if self.estimates():
            warn(
                "These profiles are a result of xfpca, so estimates are taken for measurements: "
                "the model learns its own guesses, and its intervals come out too narrow. Fit on "
                "the measurements, or on xfpca.open_profiles(result), which leaves estimates out."
            )

    def profiles(self, covariates: Covariates, like: Schema | None = None) -> ProfileSet:
        profiles = extract(
            self.ds,
            variables=self.variables,
            along=self.along,
            names=self.names,
            like=like,
            covariates=covariates,
        )
        return profiles if self.limits is None else profiles.cut(self.limits)


def is_gridded(profiles: ProfileSet) -> bool:
    """Whether the profiles are columns of a gridded product, going by their labels."""
    coords, places = profiles.labels.coords, profiles.labels.places
    if not {"longitude", "latitude"} <= places.keys() or "platform" in places:
        return False
    longitude, latitude = coords[places["longitude"]], coords[places["latitude"]]
    stacked = places["longitude"] in coords.xindexes and places["latitude"] in coords.xindexes
    moving = "time" in places and set(coords[places["time"]].dims) & set(longitude.dims)
    return longitude.dims != latitude.dims or (not moving and (stacked or longitude.ndim > 1))
