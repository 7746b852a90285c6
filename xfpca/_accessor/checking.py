"""Errors between sets of profiles, and studies of a reconstruction's accuracy."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xfpca import _validation
from xfpca._accessor.base import Methods, documented_by
from xfpca._model import Model
from xfpca._model.inputs import Names, Profiles, Variables


class Checking(Methods):
    @documented_by(_validation.jise)
    def jise(
        self,
        other: Profiles,
        model: Model,
        weights: str = "global",
        *,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        other_names: Names = None,
    ) -> xr.DataArray:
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

    @documented_by(_validation.ise)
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
        return _validation.ise(
            self._data,
            other,
            model,
            variables=variables,
            along=along,
            names=names,
            other_names=other_names,
        )

    @documented_by(_validation.ie)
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
        return _validation.ie(
            self._data,
            other,
            model,
            variables=variables,
            along=along,
            names=names,
            other_names=other_names,
        )

    @documented_by(_validation.cross_validate)
    def cross_validate(
        self,
        domain: Any = None,
        *,
        cuts: Any = None,
        priors: Any = None,
        split: str = "random",
        n_folds: int = 5,
        seed: int = 0,
        levels: float | Sequence[float] = (0.5, 0.8, 0.95, 0.99),
        block: Any = None,
        max_profiles: int | None = 2000,
        complete_share: float | None = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
        **options: Any,
    ) -> xr.Dataset:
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
            variables=variables,
            along=along,
            names=names,
            progress=progress,
            **options,
        )

    @documented_by(_validation.separability)
    def separability(
        self,
        domain: Any = None,
        *,
        cuts: Any = None,
        n_modes: int = 10,
        n_folds: int = 20,
        max_profiles: int | None = 2000,
        seed: int = 0,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> xr.Dataset:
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
