"""Fitting a model and applying it."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xfpca import _model
from xfpca._accessor.base import Methods
from xfpca._errors import XfpcaError
from xfpca._model import Global, Kernel, Kriging, LocalFit, Model
from xfpca._model.applying.reconstruction import check_options
from xfpca._model.inputs import Input, Names, Variables


class Modelling(Methods):
    def fit(
        self,
        domain: Any = None,
        *,
        variables: Variables = None,
        n_basis: int | Mapping[str, int] | None = None,
        knots: Any = None,
        smoothing: Any = "auto",
        noise: Any = "auto",
        prior: str | Global | Kernel | Kriging = "auto",
        calibrate: bool = True,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> Model:
        """Learn a model from these profiles.

        ``domain``, ``n_basis``, ``knots``, ``smoothing`` and ``noise`` each take one value for
        all variables, or a mapping from variable to value. Whatever is chosen from the data is
        repeatable, and shown in the model's repr.

        Parameters
        ----------
        domain
            Top and bottom, in metres or as quantities. Profiles that span it are *complete*. By
            default, a range that a quarter of the profiles span.
        variables
            Any number of variables. By default temperature and salinity, where present.
        n_basis
            Cubic B-splines per variable, on evenly spaced knots; 50 by default.
        knots
            All breakpoints, both ends included, in place of ``n_basis``.
        smoothing
            The weight λ in ``Σ (y - f)² + λ ∫ f''²``; 0 is least squares.
        noise
            ``"auto"`` allows for noise that close levels share. ``"residual"`` is the paper's
            estimate. A number is the instrument's standard error, in the variable's units.
        prior
            :class:`~xfpca.Global`, :class:`~xfpca.Kernel` or :class:`~xfpca.Kriging`. ``"auto"``
            is kriging, unless the global fit predicts withheld measurements as well.
        calibrate
            Whether to scale variances and intervals to the errors on withheld measurements.
            Otherwise they are plain Gaussian ones.
        progress
            Whether to show a bar on long work, in a terminal or a notebook.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Global())
        >>> dict(model.modes.sizes)
        {'mode': 100, 'depth': 481}
        """
        return _model.fit(
            self._data,
            domain=domain,
            variables=variables,
            n_basis=n_basis,
            knots=knots,
            smoothing=smoothing,
            noise=noise,
            prior=prior,
            calibrate=calibrate,
            along=along,
            names=names,
            progress=progress,
        )

    def fit_local(
        self,
        *,
        longitude: Any,
        latitude: Any,
        bandwidth: Any = None,
        shrinkage: float | None = None,
        **options: Any,
    ) -> LocalFit:
        """Fit with a :class:`~xfpca.Kernel`, and take the local fit :meth:`~xfpca.Model.at` places.

        ``options`` are those of :meth:`fit`, except ``prior`` and ``calibrate``.

        Examples
        --------
        >>> local = dives.fpca.fit_local(
        ...     longitude=[75, 85], latitude=-49, bandwidth="200 km", domain=(20, 500)
        ... )
        >>> local.mean.temperature.dims
        ('longitude', 'depth')
        """
        if fixed := sorted(options.keys() & {"prior", "calibrate"}):
            raise XfpcaError(
                f"fit_local is the kernel's plain local fit, and takes no {fixed[0]}. For another, "
                "use ds.fpca.fit(...).at(longitude=..., latitude=...)."
            )
        model = self.fit(prior=Kernel(bandwidth, shrinkage=shrinkage), calibrate=False, **options)
        return model.at(longitude=longitude, latitude=latitude)

    def reconstruct(
        self,
        model: Model | None = None,
        *,
        depth: Any = None,
        n_modes: int | None = None,
        variance: str = "predictive",
        interval: float | None = None,
        simultaneous: bool = False,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
        **options: Any,
    ) -> xr.Dataset:
        """Complete every profile over the model's domain, with its uncertainty.

        Parameters
        ----------
        model
            By default one is learnt from these same profiles, with ``options`` as in :meth:`fit`.
            Given a model and Dask arrays, nothing is computed until you ask.
        depth
            Output levels; by default a regular grid over the domain.
        n_modes
            How many leading modes to keep; by default all.
        variance
            ``"predictive"``: of a measurement at that level, so curve, noise and dropped modes.
            ``"curve"``: of the smooth curve, given all variables. ``"marginal"``: of the curve
            given that variable alone, which is the paper's band.
        interval
            A probability, such as 0.95, adds ``<name>_lower`` and ``<name>_upper``.
        simultaneous
            Widen the interval to a band that holds all of a variable's missing part at once.
        variables
            With a model: use only these variables' measurements, and predict the others.

        Returns
        -------
        xarray.Dataset
            ``<name>`` and ``<name>_variance`` for each variable, labelled like the input. For each
            profile: ``status`` (0 ok, 1 no position, 2 far from the learning data, 3 no data),
            the observed range ``observed_min`` to ``observed_max``, and ``novelty``, which is
            near 1 for ordinary profiles and large for foreign water and bad sensors.

        Examples
        --------
        >>> out = dives.fpca.reconstruct(domain=(20, 500), interval=0.95)
        >>> out.temperature.dims, out.temperature_variance.units
        (('profile', 'depth'), 'K^2')
        """
        check_options(variance, interval, simultaneous)
        given = Input(self._data, variables, along, names).prepared()
        if model is None:
            model = _model.fit(**vars(given), progress=progress, **options)
        elif options:
            raise XfpcaError(
                f"{sorted(options)} cannot be used with a model, which is already fitted. "
                "Settings of the fit go to ds.fpca.fit."
            )
        return _model.reconstruct(
            **vars(given),
            model=model,
            depth=depth,
            n_modes=n_modes,
            variance=variance,
            interval=interval,
            simultaneous=simultaneous,
            progress=progress,
        )

    def scores(
        self,
        model: Model,
        *,
        n_modes: int | None = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Each profile's ``score`` on each mode, given its measurements, and ``score_variance``.

        With a :class:`~xfpca.Kernel` prior the modes are the local ones at the profile, as in the
        paper. Otherwise they are ``model.modes``, and scores compare across profiles.
        """
        return _model.scores(
            self._data,
            model,
            n_modes=n_modes,
            variables=variables,
            along=along,
            names=names,
            progress=progress,
        )

    def sample(
        self,
        model: Model,
        n_draws: int = 100,
        seed: int | None = None,
        *,
        depth: Any = None,
        variance: str = "predictive",
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Draw whole profiles, along a new dimension ``draw``, for error bars on anything else.

        Draws are joint over depth and variables, and independent between profiles. They have the
        mean, variance and intervals that :meth:`reconstruct` gives for the same ``variance``:
        ``"predictive"`` includes noise and fine structure, ``"curve"`` is smooth.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Global())
        >>> draws = dives.isel(profile=[0, 1]).fpca.sample(model, n_draws=200, seed=0)
        >>> draws.temperature.integrate("depth").std("draw").shape
        (2,)
        """
        return _model.sample(
            self._data,
            model,
            n_draws=n_draws,
            seed=seed,
            depth=depth,
            variance=variance,
            variables=variables,
            along=along,
            names=names,
            progress=progress,
        )
