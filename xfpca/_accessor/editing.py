"""Steps before and after a reconstruction."""

from typing import Any, Literal

import xarray as xr

from xfpca import _ocean, _profiles
from xfpca._accessor.base import Methods, Names, Profiles, Variables, documented_by
from xfpca._model.inputs import prepared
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
        data: Any = prepared(self._data)
        return _profiles.truncate(data, limit, along=along, names=names)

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
        return _profiles.merge_measurements(
            self._dataset(), prepared(measured), max_gap=max_gap, along=along, names=names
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
        return _ocean.colocate(
            self._dataset(),
            cube,
            method=method,
            tolerance=tolerance,
            depth=depth,
            variables=variables,
            names=names,
            cube_names=cube_names,
        )

    @documented_by(_ocean.stabilize)
    def stabilize(self, *, n2_min: Any = 0.0, names: Names = None) -> xr.Dataset:
        return _ocean.stabilize(self._dataset(), n2_min=n2_min, names=names)

    def _dataset(self) -> xr.Dataset:
        return as_dataset(prepared(self._data))
