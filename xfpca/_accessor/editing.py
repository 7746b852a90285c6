"""Steps before and after a reconstruction."""

from datetime import timedelta
from typing import Any, Literal

import xarray as xr

from xfpca import _ocean, _profiles
from xfpca._accessor.base import Methods
from xfpca._model.inputs import Input, Names, Profiles, Variables
from xfpca._model.types import Amount, Levels
from xfpca._profiles.stacked import as_dataset


class Editing(Methods):
    def truncate(self, limit: Levels, *, along: str | None = None, names: Names = None) -> Profiles:
        """Blank every measurement beyond a limit, as if the profiles had stopped there.

        The limit is a number in working units, a quantity, a date, or one of these for each
        profile. A level at the limit is kept, and a profile whose limit is NaN keeps nothing.
        Levels, positions, flags and text stay as they are.

        Examples
        --------
        >>> short = dives.fpca.truncate(250)
        >>> int(short.temperature.sel(depth=slice(251, None)).count())
        0
        """
        given: Any = Input(self._data, None, along, names).prepared()
        return _profiles.truncate(given.ds, limit, along=given.along, names=given.names)

    def merge_measurements(
        self,
        measured: Profiles,
        *,
        max_gap: Amount | None = None,
        along: str | None = None,
        names: Names = None,
    ) -> xr.Dataset:
        """One product on a reconstruction's levels: measured where measured, else reconstructed.

        A level is measured if it lies between two measurements at most `max_gap` apart (10 m, or
        one output step on other axes), and takes the straight line between them; or if a
        measurement lies within a twentieth of that default, and takes its value. `<name>_measured`
        marks these levels. There the variance is zero and the interval closes, since nothing is
        predicted.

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

    def colocate(
        self,
        cube: Profiles,
        *,
        method: Literal["nearest", "linear"] = "nearest",
        tolerance: Amount | timedelta | None = None,
        depth: Levels | None = None,
        variables: Variables = None,
        names: Names = None,
        cube_names: Names = None,
    ) -> xr.Dataset:
        """Take a gridded product's column, or surface values, at each profile's place and time.

        Only the parts of the cube around the profiles are read. If the cube holds Dask arrays the
        result is lazy; the profiles' positions and times are read at once, to choose the chunks.

        Parameters
        ----------
        cube
            A product such as GLORYS, on a rectilinear, projected or curvilinear grid, over depth or
            pressure, and optionally time or the months of a climatology. A product without
            depth, such as a satellite's sea level, gives one value of each field for each profile.
        method
            "nearest" takes the column nearest in longitude, in latitude and in time. "linear"
            interpolates in all three, and gives NaN where any grid point that it needs is land or
            sea floor, so on a coarse grid it loses profiles near the coast.
        tolerance
            How far a profile may be from the cube's nearest time step: ``"12 h"``, a timedelta or a
            number of days. By default 0.55 of the usual interval, so that each daily or monthly
            mean covers its period; a cube with one step or none then serves all times, as a
            climatology. If the cube's time has bounds, or is stamped at the ends of calendar
            periods, it is the distance from a step's period, and by default 0. There is no
            interpolation across a longer break in the record.
        depth
            Levels to interpolate to linearly, in metres or as quantities; NaN above the cube's
            first level and below its last. By default the cube's own levels.
        variables
            Those of the profiles to look for: temperature and salinity (the default) by their
            meaning, any other by its name. Surface fields of the cube may be named too.
        names, cube_names
            Roles that cannot be told from the labels of the profiles and of `cube`, as in
            ``{"depth": "z"}``.

        Returns
        -------
        xarray.Dataset
            With the profile dimensions, coordinates, variable names and units of the profiles.
            Temperature and salinity are converted to the kinds that the profiles hold (TEOS-10), so
            GLORYS's potential temperature becomes a seal's in-situ temperature. NaN for a profile
            that lacks a position or a needed time, or lies beyond the outermost grid points or the
            tolerance. Surface fields keep the cube's names and units, with ``surface_`` in front of
            a name that the profiles use along their levels.

        Examples
        --------
        With a climatology made from the dives themselves, in place of a reanalysis:

        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Kernel("200 km"))
        >>> cube = model.at(longitude=range(65, 100, 5), latitude=range(-60, -39, 5)).mean
        >>> dives.fpca.colocate(cube).temperature.dims
        ('profile', 'depth')
        """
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

    def stabilize(self, *, n2_min: Amount = 0.0, names: Names = None) -> xr.Dataset:
        """Remove density inversions by the smallest change of salinity.

        Temperature is kept. In each profile, the sum of the squared changes over the levels is the
        least that brings ``gsw.Nsquared`` (TEOS-10) to `n2_min` or above between all neighbouring
        levels. Stable profiles come back bit for bit, and so do the levels away from an inversion.
        The guarantee holds in the salinity's own type, float32 included. With Dask the result is
        lazy.

        It takes measurements, a reconstruction, draws or a cube. Temperature may be in situ
        (assumed, unless its labels say otherwise), potential or conservative; salinity practical
        (assumed) or absolute. Levels are compared across those that lack either. A profile without
        a position is judged by its Reference Salinity, with gravity at 45 degrees.

        Parameters
        ----------
        n2_min
            The least squared buoyancy frequency to allow, in s^-2. With 0, an inversion becomes a
            neutral layer.
        names
            Roles that cannot be told from the labels, as in ``{"salinity": "S2"}``.

        Returns
        -------
        xarray.Dataset
            The same with the new salinity, and its `_lower` and `_upper` bounds moved with it;
            variances stay as they are. ``<salinity>_change`` is what this call added at each level,
            and ``<salinity>_max_change`` the largest size of that in each profile.

        Examples
        --------
        >>> out = dives.fpca.reconstruct(domain=(20, 500), prior=xfpca.Global())
        >>> out.fpca.stabilize().salinity_max_change.dims
        ('profile',)
        """
        given = Input(self._data, names=names).prepared()
        return _ocean.stabilize(as_dataset(given.ds), n2_min=n2_min, names=given.names)
