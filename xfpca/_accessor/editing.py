"""Steps before and after a reconstruction."""

from typing import Any, Literal

import xarray as xr

from xfpca import _ocean, _profiles
from xfpca._accessor.base import Methods, documented_by
from xfpca._model.inputs import Input, Names, Profiles, Variables
from xfpca._profiles.stacked import as_dataset


class Editing(Methods):
    @documented_by(_profiles.truncate)
    def truncate(self, limit: Any, *, along: str | None = None, names: Names = None) -> Any:
        """
        Examples
        --------
        >>> short = dives.fpca.truncate(250)
        >>> int(short.temperature.sel(depth=slice(251, None)).count())
        0
        """
        given: Any = Input(self._data, None, along, names).prepared()
        return _profiles.truncate(given.ds, limit, along=given.along, names=given.names)

    @documented_by(_profiles.merge_measurements)
    def merge_measurements(
        self,
        measured: Profiles,
        *,
        max_gap: Any = None,
        along: str | None = None,
        names: Names = None,
    ) -> xr.Dataset:
        """
        Parameters
        ----------
        measured
            The profiles that this reconstruction was made from.
        max_gap
            The widest gap between measurements that counts as measured, such as ``"25 m"``.

        Examples
        --------
        >>> out = dives.fpca.reconstruct(domain=(20, 500), prior=xfpca.Global())
        >>> out.fpca.merge_measurements(dives).temperature_measured.dims
        ('profile', 'depth')
        """
        given = Input(as_dataset(measured), None, along, names).prepared()
        return _profiles.merge_measurements(
            as_dataset(self._data), given.ds, max_gap=max_gap, along=given.along, names=given.names
        )

    @documented_by(_ocean.colocate)
    def colocate(
        self,
        cube: Profiles,
        *,
        method: Literal["nearest", "linear"] = "nearest",
        tolerance: Any = None,
        depth: Any = None,
        variables: Variables = None,
        names: Names = None,
        cube_names: Names = None,
    ) -> xr.Dataset:
        given = Input(self._data, variables, None, names).prepared()
        return _ocean.colocate(
            as_dataset(given.ds),
            cube,
            method=method,
            tolerance=tolerance,
            depth=depth,
            variables=given.variables,
            names=given.names,
            cube_names=cube_names,
        )

    @documented_by(_ocean.stabilize)
    def stabilize(self, *, n2_min: Any = 0.0, names: Names = None) -> xr.Dataset:
        given = Input(self._data, names=names).prepared()
        return _ocean.stabilize(as_dataset(given.ds), n2_min=n2_min, names=given.names)
