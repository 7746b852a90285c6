"""The fitted model."""

import html
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xfpca._errors import XfpcaError
from xfpca._model import record
from xfpca._model.applying import mapping
from xfpca._model.applying.floor import SeaFloorLike
from xfpca._model.choices import Choice
from xfpca._model.figures.plots import ModelPlots
from xfpca._model.local import LocalFit
from xfpca._model.moments import Moments
from xfpca._model.state import State
from xfpca._model.storing import storage
from xfpca._model.types import Levels


class Model(Moments):
    """A functional PCA of profiles, with all that is needed to complete others.

    It comes from ``ds.fpca.fit`` or :func:`load_model`. Its mean, modes and covariance are those
    of all the complete learning profiles; :meth:`at` gives local ones.
    """

    def __init__(self, state: State, pint_units: Sequence[Any] | None = None) -> None:
        pint_units = pint_units or [None] * len(state.schema.variables)
        super().__init__(state, pint_units, xr.DataArray(0.0), *state.prior.overall)
        #: The types of water that have been learnt so far, by the number that was asked for.
        self._mixtures: dict[int | None, Any] = {}

    @property
    def domain(self) -> dict[str, tuple[Any, Any]]:
        """The range of each variable: metres, or dates along time."""
        axis = self._state.schema.axis
        ends = (axis.coordinate(basis.breaks[[0, -1]]).values for basis in self._state.space.bases)
        return {
            variable.name: tuple(pair if axis.kind == "time" else pair.tolist())
            for (_, variable), pair in zip(self._variables, ends, strict=True)
        }

    @property
    def prior(self) -> Choice:
        """The prior in force, with any chosen bandwidth and shrinkage filled in."""
        return record.public_prior(self._state)

    @property
    def noise_variance(self) -> xr.Dataset:
        """The variance of a measurement about its profile's smooth curve, over depth."""
        state, levels = self._state, self._levels
        return xr.Dataset(
            {
                v.name: self._label(
                    np.where(
                        state.space.bases[i].contains(levels), state.noises[i].at(levels), np.nan
                    ),
                    [self._axis],
                    {"long_name": f"noise variance of {v.name}", "units": v.variance_units},
                )
                for i, v in self._variables
            }
        )

    @property
    def plot(self) -> ModelPlots:
        """Figures of the model, such as ``model.plot.modes()``."""
        return ModelPlots(Model(self._state))  # without pint units

    def at(self, **coordinates: ArrayLike) -> LocalFit:
        """The prior's mean, modes and eigenvalues at given places.

        With :class:`Kernel` this is the paper's local PCA. With :class:`Kriging` the mean is that
        of :meth:`predict` before any physics, and the modes are those of its errors. With
        :class:`Global` all places are alike.

        Parameters
        ----------
        **coordinates
            ``longitude`` and ``latitude``, ``time``, any predictor, and any other coordinate of
            the kernel. As in xarray's ``interp``, plain lists span a grid, and DataArrays that
            share a dimension are points along it.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Kernel("200 km"))
        >>> model.at(longitude=[75, 80, 85], latitude=[-50, -48]).eigenvalues.shape
        (3, 2, 100)
        """
        return LocalFit(self._state, self._pint_units, coordinates)

    def predict(
        self,
        *,
        longitude: ArrayLike | None = None,
        latitude: ArrayLike | None = None,
        time: ArrayLike | None = None,
        depth: Levels | None = None,
        interval: float | None = None,
        sea_floor: SeaFloorLike | None = None,
        progress: bool = True,
        **predictors: ArrayLike,
    ) -> xr.Dataset:
        """Profiles where nothing was measured: a map, a section or a track, with its uncertainty.

        Parameters
        ----------
        longitude, latitude, time
            Plain lists span a grid, and DataArrays that share a dimension are points along it.
            Without a time the result is the long-term mean, and its variance that of a profile
            taken at any time.
        depth, interval, sea_floor
            As in ``reconstruct``. A ``depth`` along the points' dimension gives each its own.
        **predictors
            Any of the model's predictors, or of its kernel's coordinates. NaN is unknown.

        Returns
        -------
        xarray.Dataset
            ``<name>``, ``<name>_variance``, the bounds of any interval, and ``status``. It is lazy
            if a coordinate is a Dask array, or if it would take more than a gigabyte and Dask is
            installed.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior="global")
        >>> model.predict(longitude=[75, 80, 85], latitude=[-50, -48], depth=100).temperature.dims
        ('longitude', 'latitude', 'depth')
        """
        given = {"longitude": longitude, "latitude": latitude, "time": time}
        coordinates = {name: value for name, value in given.items() if value is not None}
        return mapping.predict(
            self._state, coordinates | predictors, depth, interval, sea_floor, progress
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to NetCDF, or to Zarr if the name ends in ``.zarr``.

        Only a model is replaced, and only once the new one is written whole.
        """
        storage.save(self._state, path)

    def _summary(self) -> dict[str, str]:
        values = self._modes.eigenvalues
        leading = ", ".join(f"{100 * share:.1f}" for share in values[:5] / values.sum())
        return self._state.record | {"modes": f"{len(values)}; the first explain {leading} %"}

    def __repr__(self) -> str:
        rows = (f"  {topic + ':':13}{text}" for topic, text in self._summary().items())
        return "\n".join(["<xfpca.Model>", *rows])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{html.escape(topic)}</th>'
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for topic, text in self._summary().items()
        )
        return f'<table><caption style="text-align:left">xfpca.Model</caption>{rows}</table>'


def load_model(path: str | os.PathLike[str]) -> Model:
    """Open a model written by :meth:`Model.save`, in this or any earlier release."""
    return Model(storage.load(path))


def state_of(model: object) -> State:
    """The working parts of a model, for the layers above."""
    if not isinstance(model, Model):
        raise XfpcaError(
            f"A model is needed here, from ds.fpca.fit(...) or xfpca.load_model(path), but got "
            f"{type(model).__name__}."
        )
    return model._state
