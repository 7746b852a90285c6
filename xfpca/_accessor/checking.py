"""Errors between sets of profiles, and studies of a reconstruction's accuracy."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Literal

import xarray as xr

from xfpca import _validation
from xfpca._accessor.base import Methods
from xfpca._model import Model
from xfpca._model.deriving.requests import Asked
from xfpca._model.inputs import Names, Profiles, Variables
from xfpca._model.types import Amount, Domain, Levels
from xfpca._validation.cross_validation import Priors


class Checking(Methods):
    def jise(
        self,
        other: Profiles,
        model: Model,
        weights: Literal["global", "local"] = "global",
        *,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        other_names: Names = None,
    ) -> xr.DataArray:
        """The joint integrated squared error between these profiles and others, one to one.

        Both sets are put on the model's splines by least squares, so a reconstruction keeps its own
        coefficients. Each variable's ``∫ (f - g)²`` is divided by its total variance, and these are
        summed: predicting the mean profile scores about 1 per variable. With Dask the result is
        lazy.

        Parameters
        ----------
        other
            Profiles on any levels, with any names and units. They are aligned by label and
            broadcast as in xarray's arithmetic; without labels they pair by position.
        model
            Gives the domain, the splines and the total variances.
        weights
            ``"global"``: the total variances of the global fit, so values compare across places and
            priors. ``"local"``: those of the model's prior at each profile's place and time.
        variables
            Which of the model's variables to compare; by default all.
        names, other_names
            Roles that cannot be told from the labels of either set, as in ``{"depth": "z"}``.

        Returns
        -------
        xarray.DataArray
            Over the profiles' dimensions. NaN where either profile has a long hole or does not span
            the domain. A profile may miss an end by 1 % of the domain, or by its own last step up
            to 5 %; its last value is then held.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Global())
        >>> out = dives.fpca.truncate(250).fpca.reconstruct(model)
        >>> out.fpca.jise(dives, model).dims
        ('profile',)
        """
        return _validation.jise(
            self._data,
            other,
            model,
            weights,
            variables=variables,
            along=along,
            names=names,
            other_names=other_names,
        )

    def ise(
        self,
        other: Profiles,
        model: Model,
        *,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        other_names: Names = None,
    ) -> xr.Dataset:
        """Each variable's squared difference from other profiles, averaged over its domain.

        The arguments and the rules are those of :meth:`jise`. The result has one variable for each
        that both sets hold, in the square of its units.
        """
        return _validation.ise(
            self._data,
            other,
            model,
            variables=variables,
            along=along,
            names=names,
            other_names=other_names,
        )

    def ie(
        self,
        other: Profiles,
        model: Model,
        *,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        other_names: Names = None,
    ) -> xr.Dataset:
        """Each variable's integrated error: the square root of :meth:`ise`, in its own units.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Global())
        >>> out = dives.fpca.truncate(250).fpca.reconstruct(model)
        >>> out.fpca.ie(dives, model).temperature.units
        'K'
        """
        return _validation.ie(
            self._data,
            other,
            model,
            variables=variables,
            along=along,
            names=names,
            other_names=other_names,
        )

    def cross_validate(
        self,
        domain: Domain | None = None,
        *,
        cuts: Levels | None = None,
        priors: Priors | None = None,
        split: Literal["random", "platform", "time"] = "random",
        n_folds: int = 5,
        seed: int = 0,
        levels: float | Sequence[float] = (0.5, 0.8, 0.95, 0.99),
        block: Amount | timedelta | None = None,
        max_profiles: int | None = 2000,
        complete_share: float | None = None,
        quantities: Asked | None = None,
        layer: Levels | None = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
        **options: object,
    ) -> xr.Dataset:
        """Cut complete profiles short, reconstruct them from the others, and score the result.

        There is one fit for each fold and prior. It sees nothing of the fold's profiles, so its
        choices and its calibration are tested too.

        Parameters
        ----------
        domain
            As in :meth:`fit`. The profiles that span it are tested.
        cuts
            Where test profiles end. By default the paper's 50, 70, ..., 490 m for a domain of 20 to
            500 m, and the same shares of any other.
        priors
            A prior, a list of them, or a mapping from labels to priors or to dictionaries of
            ``options`` that may include ``"prior"``. By default the global fit, a 100 km kernel (if
            there are positions) and ``"auto"``.
        split
            ``"random"`` tests the filling of short dives among deep ones. ``"platform"`` withholds
            whole platforms and ``"time"`` whole blocks of time, which tests a model on new data.
        n_folds, seed
            With fewer platforms or blocks than folds, each is a fold. The seed fixes all chance.
        levels
            The probabilities of the intervals to check.
        block
            With ``split="time"``, the length of a block, such as ``"10 days"``. By default each
            fold gets three blocks, all with as many complete profiles.
        max_profiles
            The most profiles to test, drawn at random; ``None`` tests all. Learning is not limited.
        complete_share
            Cut learning profiles at random depths until only this share of the set is complete.
        quantities, layer
            As in :meth:`derive`, to score these too. The truth is the quantity of the whole
            profile, with straight lines between its measurements. Each cut then costs what
            ``derive`` does, so by default there are only four.
        **options
            For all priors: the settings of :meth:`fit`, such as ``n_basis`` and ``calibrate``; and
            ``n_modes``, ``variance`` and ``smooth`` of :meth:`reconstruct`.

        Returns
        -------
        xarray.Dataset
            Over ``prior``, ``cut`` and ``profile``: ``jise`` (global weights) and ``<name>_ie``, on
            the whole domain; and ``<name>_error``, the root-mean-square error at the measurements
            beyond the cut. At those measurements and also over ``level``: ``<name>_coverage``, and
            ``<name>_interval_score``, the interval's width plus ``2 / (1 - level)`` times any miss.
            These three are NaN if a profile has no measurement between the cut and the bottom. A
            quantity has the same three, and ``<name>_bias``, its estimate less the truth.

            Over ``depth``, in 24 slices, in place of ``profile``: ``<name>_bias_by_depth``, and
            likewise ``_error_``, ``_coverage_`` and ``_count_``, the profiles tested there. The
            same end in ``_by_platform``, over ``tested_platform``. ``<name>_reaching`` counts all
            the profiles that reach each depth. ``study.fpca.plot.validation()`` draws them.

        Examples
        --------
        >>> study = dives.fpca.cross_validate((20, 500), cuts=[150, 250], priors=xfpca.Global())
        >>> study.temperature_coverage.mean("profile").dims
        ('prior', 'cut', 'level')
        """
        return _validation.cross_validate(
            self._data,
            domain,
            cuts=cuts,
            priors=priors,
            split=split,
            n_folds=n_folds,
            seed=seed,
            levels=levels,
            block=block,
            max_profiles=max_profiles,
            complete_share=complete_share,
            quantities=quantities,
            layer=layer,
            variables=variables,
            along=along,
            names=names,
            progress=progress,
            **options,
        )

    def separability(
        self,
        domain: Domain | None = None,
        *,
        cuts: Levels | None = None,
        n_modes: int = 10,
        n_folds: int = 20,
        max_profiles: int | None = 2000,
        seed: int = 0,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Check that short and deep profiles come from one population, as reconstruction assumes.

        At each cut, *deep* profiles span the domain, and *short* ones reach the cut but not the
        bottom. A linear discriminant tries to tell equally many of each apart by one variable above
        the cut. Neighbouring dives resemble each other, so it is tested on whole stretches of track
        that it has not seen.

        Parameters
        ----------
        domain, cuts
            As in :meth:`cross_validate`.
        n_modes
            How many principal components of the curves the discriminant uses.
        n_folds
            The number of stretches: runs of profiles in order of platform, then time. Each is
            tested in turn. Use fewer if the water changes slowly along the track.
        max_profiles
            The largest size of each group; ``None`` for no limit.
        seed
            Fixes which profiles are drawn.

        Returns
        -------
        xarray.Dataset
            Over ``variable`` and ``cut``: ``accuracy``, the share classified correctly, where 0.5
            means no difference; its ``standard_error``; ``n_deep`` and ``n_short``, the profiles
            available; and ``group_size``, how many of each were used. With fewer than 20, accuracy
            is NaN.

        Examples
        --------
        >>> dives.fpca.separability((20, 500), cuts=[100, 200]).accuracy.dims
        ('variable', 'cut')
        """
        return _validation.separability(
            self._data,
            domain,
            cuts=cuts,
            n_modes=n_modes,
            n_folds=n_folds,
            max_profiles=max_profiles,
            seed=seed,
            variables=variables,
            along=along,
            names=names,
            progress=progress,
        )
