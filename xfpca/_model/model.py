"""The fitted model."""

import html
import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xfpca._errors import XfpcaError
from xfpca._model import record
from xfpca._model.applying import mapping
from xfpca._model.applying.floor import SeaFloorLike
from xfpca._model.choices import Choice
from xfpca._model.deriving import mapped
from xfpca._model.deriving.forms import DRAWS, Form
from xfpca._model.deriving.mixed_layers import Learnt
from xfpca._model.deriving.requests import Asked
from xfpca._model.figures.plots import ModelPlots
from xfpca._model.local import LocalFit
from xfpca._model.moments import Moments
from xfpca._model.state import State
from xfpca._model.storing import storage
from xfpca._model.types import Level, Levels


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
        self._mixed_layers: Learnt = {}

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
            ``longitude`` and ``latitude``, ``time`` or ``month``, any predictor, and any other
            coordinate of the kernel. As in xarray's ``interp``, plain lists span a grid, and
            DataArrays that share a dimension are points along it.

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
        month: ArrayLike | None = None,
        depth: Levels | None = None,
        variance: Literal["predictive", "mean"] | ArrayLike = "predictive",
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
        month
            In place of a time: the middle of a month of the usual year, from 1 to 12. It has the
            season, but no year's anomalies.
        variance
            ``"predictive"`` is that of one profile there. ``"mean"`` is the far smaller one of the
            monthly or long-term mean itself; it needs :class:`Kriging`, and takes no time.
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
        return mapping.predict(
            self._state,
            _given(longitude=longitude, latitude=latitude, time=time, month=month) | predictors,
            depth=depth,
            variance=variance,
            interval=interval,
            sea_floor=sea_floor,
            progress=progress,
        )

    def derive(
        self,
        quantities: Asked,
        *,
        longitude: ArrayLike | None = None,
        latitude: ArrayLike | None = None,
        time: ArrayLike | None = None,
        month: ArrayLike | None = None,
        over: str | Sequence[str] | None = None,
        layer: Levels | tuple[Level, Level] | None = None,
        depth: Level | None = None,
        interval: float | None = None,
        n_draws: int = DRAWS,
        seed: int | None = 0,
        keep_draws: bool = False,
        sea_floor: SeaFloorLike | None = None,
        progress: bool = True,
        **predictors: ArrayLike,
    ) -> xr.Dataset:
        """Mixed-layer depth, heat content and the like where nothing was measured, with errors.

        Each quantity is computed on whole profiles drawn as by :meth:`sample`, and not on their
        mean, which is smoother than any of them. Such profiles have no true mixed layer, so
        with :class:`Kriging` its depth is kriged from those of the learning profiles.

        Parameters
        ----------
        quantities, layer, depth, interval, n_draws, seed, keep_draws, sea_floor
            As in ``ds.fpca.derive``.
        longitude, latitude, time, month, **predictors
            As in :meth:`predict`.
        over
            One or more of the places' dimensions, over which to take the mean. The cells of a grid
            count by their area, and scattered points and times count equally. Land, and places
            whose position is NaN, are left out. The error includes that of what was not sampled.

        Returns
        -------
        xarray.Dataset
            As from ``ds.fpca.derive``, and lazy as in :meth:`predict`. A mean has the commonest
            ``status`` of its places, and ``flagged_share``, the share of them that is not ok.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior="global")
        >>> box = {"longitude": [75, 80, 85], "latitude": [-50, -48]}
        >>> model.derive("mixed_layer_depth", **box).mixed_layer_depth.dims
        ('longitude', 'latitude')
        >>> days = ["2018-11-15", "2018-12-15"]
        >>> model.derive("heat_content", **box, time=days, over=list(box)).heat_content.dims
        ('time',)
        """
        return mapped.derive(
            self._state,
            self._mixed_layers,
            quantities,
            _given(longitude=longitude, latitude=latitude, time=time, month=month) | predictors,
            layer=layer,
            depth=depth,
            over=over,
            form=Form.of(interval, n_draws, keep_draws),
            seed=seed,
            sea_floor=sea_floor,
            progress=progress,
        )

    def sample(
        self,
        *,
        longitude: ArrayLike | None = None,
        latitude: ArrayLike | None = None,
        time: ArrayLike | None = None,
        month: ArrayLike | None = None,
        n_draws: int = 100,
        seed: int | None = None,
        joint: bool = True,
        depth: Levels | None = None,
        sea_floor: SeaFloorLike | None = None,
        progress: bool = True,
        **predictors: ArrayLike,
    ) -> xr.Dataset:
        """Random profiles that could each have been measured at these places, along ``draw``.

        Parameters
        ----------
        longitude, latitude, time, month, depth, sea_floor, **predictors
            As in :meth:`predict`.
        n_draws, seed
            As in ``ds.fpca.sample``.
        joint
            Whether each draw is one field, in which nearby places err together. Anything that
            combines places needs that. Without it, each place is drawn by itself.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior="global")
        >>> model.sample(longitude=[75, 80], latitude=-50, depth=100, n_draws=5).temperature.dims
        ('draw', 'longitude', 'depth')
        """
        return mapping.sample(
            self._state,
            _given(longitude=longitude, latitude=latitude, time=time, month=month) | predictors,
            n_draws=n_draws,
            seed=seed,
            joint=joint,
            depth=depth,
            sea_floor=sea_floor,
            progress=progress,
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


def _given(**coordinates: ArrayLike | None) -> dict[str, ArrayLike]:
    return {name: value for name, value in coordinates.items() if value is not None}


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
