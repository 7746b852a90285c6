"""The fit at given places."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats
from xfpca._core.threads import one_blas_thread
from xfpca._errors import XfpcaError
from xfpca._model import arguments
from xfpca._model.applying import engine
from xfpca._model.moments import FEWER_PLACES, Moments, status_attrs
from xfpca._model.state import State, sites_of
from xfpca._profiles import Places, dates, units


class LocalFit(Moments):
    """The fit at given places, as returned by :meth:`Model.at`.

    It has the model's ``mean``, ``modes``, ``eigenvalues``, ``explained_variance_ratio``,
    ``covariance()`` and ``correlation()``, each indexed by the places as well.
    """

    def __init__(
        self, state: State, pint_units: Sequence[Any], coordinates: Mapping[str, Any]
    ) -> None:
        _check_names(coordinates, state)
        labelled = _as_given(coordinates)
        given = _broadcast(labelled)
        template = next(iter(given.values()))
        places = xr.DataArray(np.zeros(template.shape), template.coords, template.dims)
        places = places.assign_coords({k: v for k, v in labelled.items() if k not in places.coords})
        if taken := {"mode", state.schema.axis.name} & {*places.dims, *places.coords}:
            name = taken.pop()
            raise XfpcaError(
                f"A local fit has a dimension {name!r} of its own, but so have the coordinates. "
                f"Rename or drop theirs."
            )
        count, size = places.size, state.space.size
        arguments.check_size(count, 8 * 6 * size**2, False, FEWER_PLACES)

        def column(name: str) -> Floats:
            return given[name].values.ravel() if name in given else np.full(count, np.nan)

        extra = {name: column(name) for name in state.covariates}
        sites = sites_of(
            Places(
                column("longitude"), column("latitude"), column("time"), np.full(count, ""), extra
            ),
            state.covariates,
        )
        mean, covariance = np.empty((count, size)), np.empty((count, size, size))
        far = state.prior.is_far(sites)
        with one_blas_thread():
            for batch in state.prior.at(sites):
                mean[batch.rows], covariance[batch.rows] = batch.mean, batch.covariance.full()
                far[batch.rows] |= batch.far
            self._size = state.prior.effective_size(sites).reshape(places.shape)
        self._status = engine.status_of(state, sites, far).reshape(places.shape)
        shape = (*places.shape, size)
        super().__init__(
            state, pint_units, places, mean.reshape(shape), covariance.reshape(*shape, size)
        )

    @property
    def effective_sample_size(self) -> xr.DataArray:
        """One over the sum of the squared weights: how many profiles the fit rests on."""
        attrs = {"long_name": "effective sample size"}
        return self._label(self._size, [], attrs).rename("effective_sample_size")

    @property
    def status(self) -> xr.DataArray:
        """The same flags as a reconstruction's: 1 without a position, 2 far from the data."""
        return self._label(self._status, [], status_attrs()).rename("status")

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self._places.sizes.items())
        record = self._state.record
        return f"<xfpca.LocalFit ({sizes})> of {record['variables']}, {record['prior']}"


def _as_given(coordinates: Mapping[str, Any]) -> dict[str, xr.DataArray]:
    """Each coordinate as a DataArray; a plain list becomes a dimension of its own."""
    arrays = {}
    for name, value in coordinates.items():
        if not isinstance(value, xr.DataArray):
            value = value.m_as("degree") if hasattr(value, "m_as") else value
            if isinstance(value, list | tuple) and any(np.ndim(item) for item in value):
                value = np.empty((len(value), np.size(value[0])))
            values = np.asarray(value)
            if values.ndim > 1:
                raise XfpcaError(
                    f"{name} must be a number, a list or a DataArray, but got an array of shape "
                    f"{values.shape}. Name its dimensions: xarray.DataArray({name}, dims=...)."
                )
            if name == "time" and values.dtype.kind in "UO":
                days = dates.to_days(values)
                if np.isnan(days).any():
                    raise XfpcaError(
                        f"time must be dates, such as '2012-03-31', but got {value!r}."
                    )
                values = dates.from_days(days)
            value = xr.DataArray(values, {name: values}, (name,) * values.ndim)
        arrays[name] = value
    return arrays


def _check_names(coordinates: Mapping[str, Any], state: State) -> None:
    allowed = ["longitude", "latitude", "time", *state.covariates]
    if not coordinates or coordinates.keys() - set(allowed):
        raise XfpcaError(
            f"A local fit is taken at {allowed}, as in model.at(longitude=70, latitude=-50), "
            f"but got {list(coordinates)}."
        )
    if ("longitude" in coordinates) != ("latitude" in coordinates):
        raise XfpcaError("A position needs both coordinates: model.at(longitude=70, latitude=-50).")


def _broadcast(coordinates: Mapping[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """The coordinates as working numbers, all over the same dimensions."""
    numbers = {}
    for name, array in coordinates.items():
        values = units.strip(array.variable.to_base_variable())[0].values
        if values.dtype.kind in "MO" and name not in ("longitude", "latitude"):
            values = dates.to_days(values)
        elif values.dtype.kind not in "iuf" or name == "time":
            needed = "dates" if name == "time" else "numbers"
            raise XfpcaError(f"{name} must be {needed}, but got {values.dtype}.")
        if np.isinf(values).any() or (name == "latitude" and (np.abs(values) > 90).any()):
            raise XfpcaError(
                f"Coordinates are finite and latitudes lie between -90 and 90, but {name} reaches "
                f"{np.nanmax(np.abs(values)):g}. Are longitude and latitude swapped?"
            )
        numbers[name] = xr.DataArray(values.astype(float), array.coords, array.dims)
    try:
        broadcast = xr.broadcast(*xr.align(*numbers.values(), join="exact"))
    except ValueError as error:
        raise XfpcaError(f"Coordinates along the same dimension must match: {error}") from None
    return dict(zip(numbers, broadcast, strict=True))
