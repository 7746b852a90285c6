"""Fitting a model and applying it."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import xarray as xr
from numpy.typing import ArrayLike

from xfpca import _model
from xfpca._accessor.base import Methods
from xfpca._errors import XfpcaError
from xfpca._model import Global, Kernel, Kriging, LocalFit, Model
from xfpca._model.applying.floor import SeaFloorLike
from xfpca._model.applying.reconstruction import check_options
from xfpca._model.inputs import Input, Names, Variables
from xfpca._model.types import Amount, Amounts, Domain, Knots, Levels, Sampling, Variance


class Modelling(Methods):
    def fit(
        self,
        domain: Domain | None = None,
        *,
        variables: Variables = None,
        n_basis: int | Mapping[str, int] | None = None,
        knots: Knots | None = None,
        smoothing: Amounts = "auto",
        noise: Amounts = "auto",
        prior: str | Global | Kernel | Kriging = "auto",
        predictors: str | Sequence[str] | None = None,
        calibrate: bool = True,
        sampling: Sampling = "auto",
        sea_floor: SeaFloorLike | None = None,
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
            Top and bottom, in metres or as quantities. Profiles that span it are *complete*; they
            are carried the last few metres, as to the surface, if that is needed. By default, a
            range that a quarter of the profiles span, or up to half of a small set.
        variables
            Any number of variables. By default temperature and salinity, where present.
        n_basis
            Cubic B-splines per variable, on evenly spaced knots. By default there are 50, on
            knots that are close where the profiles bend.
        knots
            All breakpoints, both ends included, in place of ``n_basis``.
        smoothing
            The weight λ in ``Σ (y - f)² + λ ∫ f''²``; 0 is least squares.
        noise
            ``"auto"`` allows for noise that close levels share. ``"residual"`` is the paper's
            estimate. A number is the instrument's standard error, in the variable's units.
        prior
            ``"global"``, ``"kernel"`` or ``"kriging"``, or a :class:`~xfpca.Kernel` with settings.
            ``"auto"`` is kriging, unless no profile has a position and the global fit does as well.
        predictors
            Names of variables with a number for each profile, such as sea level, NaN where
            unknown. Each is used only if it lowers the error on withheld measurements.
        calibrate
            Whether to scale variances and intervals to the errors on withheld measurements.
            Otherwise they are plain Gaussian ones. ``False`` together with ``noise="residual"``
            is the paper's estimator: even knots, a smooth curve, and no physics.
        sampling
            ``"chosen"``: the levels were picked so that straight lines between them fit, as a
            tag's are. ``"fixed"``: they say nothing of what lies between, as standard depths and
            bottles. By default the file's format tells, or else the data.
        sea_floor
            A grid of the sea floor, or a file of one. Distances then go through water, and waters
            over floors of different depth are kept apart. It needs the kriging.
        progress
            Whether to show a bar on long work, in a terminal or a notebook.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Global())
        >>> dict(model.modes.sizes)
        {'mode': 100, 'depth': 481}
        """
        return _model.fit(
            Input(self._data, variables, along, names).prepared(),
            domain=domain,
            n_basis=n_basis,
            knots=knots,
            smoothing=smoothing,
            noise=noise,
            prior=prior,
            predictors=predictors,
            calibrate=calibrate,
            sampling=sampling,
            sea_floor=sea_floor,
            progress=progress,
        )

    def fit_local(
        self,
        *,
        longitude: ArrayLike,
        latitude: ArrayLike,
        bandwidth: Amount | None = None,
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
        depth: Levels | None = None,
        n_modes: int | None = None,
        variance: Variance = "predictive",
        interval: float | None = None,
        simultaneous: bool = False,
        smooth: bool = False,
        sampling: Sampling = "auto",
        sea_floor: SeaFloorLike | None = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
        **options: Any,
    ) -> xr.Dataset:
        """Complete every profile over the model's domain, with its uncertainty.

        The result passes through the measurements. Sea temperature and salinity are statically
        stable and not below freezing, except where the measurements themselves are.

        Parameters
        ----------
        model
            By default one is learnt from these same profiles, with ``options`` as in :meth:`fit`.
            Given a model and Dask arrays, nothing is computed until you ask.
        depth
            Output levels; by default round numbers over the domain, every metre near the surface.
            A DataArray along the profiles, or the name of one, gives each its own single depth.
        n_modes
            Give the spline curve on so many leading modes.
        variance
            ``"predictive"``: of a measurement at that level, so curve, noise and dropped modes.
            ``"curve"``: of the smooth curve, given all variables. ``"marginal"``: of the curve
            given that variable alone, which is the paper's band.
        interval
            A probability, such as 0.95, adds ``<name>_lower`` and ``<name>_upper``.
        simultaneous
            Widen the interval to a band that holds all of a variable's missing part at once.
        smooth
            Give the spline curve alone, without fine structure or physics. ``n_modes``, and a
            ``variance`` other than ``"predictive"``, imply it.
        sampling
            As in :meth:`fit`, for these profiles. By default what their file says, or else the
            same as for the learning profiles.
        sea_floor
            A grid of heights or depths such as GEBCO (Dataset, DataArray or path; read only near
            the profiles), or a depth in metres: one for all, one per profile, or the name of a
            variable that holds them. Estimates below it are NaN. A dive that went deeper lowers it,
            and gets status 4, since the true floor may be deeper still.
        variables
            With a model: use only these variables' measurements, and predict the others.

        Returns
        -------
        xarray.Dataset
            ``<name>`` and ``<name>_variance`` for each variable, labelled like the input. For each
            profile: ``status`` (0 ok, 1 no position, 2 far from the learning data, 3 no data,
            4 deeper than the sea floor given), the observed range ``observed_min`` to
            ``observed_max``, and ``novelty``, which is near 1 for ordinary profiles and large for
            foreign water and bad sensors. With a depth for each profile, their own columns come
            along.

        Examples
        --------
        >>> out = dives.fpca.reconstruct(domain=(20, 500), interval=0.95)
        >>> out.temperature.dims, out.temperature_variance.units
        (('profile', 'depth'), 'K^2')
        """
        check_options(variance, interval, simultaneous, smooth, sampling, n_modes)
        given = Input(self._data, variables, along, names).prepared()
        if model is None:
            given.refuse_estimates(given.profiles(()).names)  # Now, and not after the fit.
            model = _model.fit(given, sampling=sampling, progress=progress, **options)
        elif options:
            raise XfpcaError(
                f"{sorted(options)} cannot be used with a model, which is already fitted. "
                "Settings of the fit go to ds.fpca.fit."
            )
        return _model.reconstruct(
            given,
            model,
            depth=depth,
            n_modes=n_modes,
            variance=variance,
            interval=interval,
            simultaneous=simultaneous,
            smooth=smooth,
            sampling=sampling,
            sea_floor=sea_floor,
            progress=progress,
        )

    def scores(
        self,
        model: Model,
        *,
        n_modes: int | None = None,
        interval: float | None = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Each profile's ``score`` on each mode, given its measurements, and ``score_variance``.

        With a :class:`~xfpca.Kernel` prior the modes are the local ones at the profile, as in the
        paper. Otherwise they are ``model.modes``, and scores compare across profiles. An
        ``interval``, such as 0.9, adds ``score_lower`` and ``score_upper``.
        """
        return _model.scores(
            Input(self._data, variables, along, names).prepared(),
            model,
            n_modes=n_modes,
            interval=interval,
            progress=progress,
        )

    def sample(
        self,
        model: Model,
        n_draws: int = 100,
        seed: int | None = None,
        *,
        joint: bool = False,
        depth: Levels | None = None,
        variance: Literal["predictive", "curve"] = "predictive",
        smooth: bool = False,
        sampling: Sampling = "auto",
        sea_floor: SeaFloorLike | None = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Draw whole profiles, along a new dimension ``draw``, for error bars on anything else.

        Draws are joint over depth and variables. They pass through the measurements, have the
        sea's roughness, and obey the same physics as :meth:`reconstruct`, whose mean, variance and
        intervals they have but for what that physics takes off.

        Parameters
        ----------
        joint
            Let the errors of different profiles go together, as those of neighbouring dives do.
            Needed for the uncertainty of an average over profiles.
        variance
            ``"curve"`` gives draws of the spline curve alone.
        smooth
            Give draws of the spline curve plus plain noise, without physics.
        sampling
            As in :meth:`fit`, for these profiles. By default what their file says, or else the
            same as for the learning profiles.
        sea_floor
            A grid of heights or depths such as GEBCO (Dataset, DataArray or path; read only near
            the profiles), or a depth in metres: one for all, one per profile, or the name of a
            variable that holds them. Estimates below it are NaN. A dive that went deeper lowers it,
            and gets status 4, since the true floor may be deeper still.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Global())
        >>> draws = dives.isel(profile=[0, 1]).fpca.sample(model, n_draws=200, seed=0)
        >>> draws.temperature.integrate("depth").std("draw").shape
        (2,)
        """
        return _model.sample(
            Input(self._data, variables, along, names).prepared(),
            model,
            n_draws=n_draws,
            seed=seed,
            joint=joint,
            depth=depth,
            variance=variance,
            smooth=smooth,
            sampling=sampling,
            sea_floor=sea_floor,
            progress=progress,
        )
