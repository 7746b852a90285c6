"""Quantities computed from completed profiles."""

from collections.abc import Callable, Mapping, Sequence

import xarray as xr
from numpy.typing import ArrayLike

from xfpca._accessor.base import Methods
from xfpca._model import Model
from xfpca._model.applying.floor import SeaFloorLike
from xfpca._model.deriving import derivation
from xfpca._model.inputs import Names, Variables
from xfpca._model.types import Levels, Sampling


class Deriving(Methods):
    def derive(
        self,
        model: Model,
        quantities: str | Sequence[str] | Mapping[str, str | Callable[[xr.Dataset], ArrayLike]],
        *,
        layer: Levels | None = None,
        interval: float | None = None,
        by: str | ArrayLike | None = None,
        n_draws: int = derivation.DRAWS,
        seed: int | None = 0,
        sampling: Sampling = "auto",
        sea_floor: SeaFloorLike | None = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Mixed-layer depth, heat content and the like, for each profile or group, with errors.

        Each quantity is computed on whole profiles drawn as by :meth:`sample`. The draws are
        reduced as they are made, and never held. With Dask arrays the result is lazy.

        Parameters
        ----------
        quantities
            Names: ``"mixed_layer_depth"``, ``"heat_content"``, ``"steric_height"``,
            ``"freshwater_content"``, ``"temperature_minimum"``, ``"isotherm_depth:20"`` or
            ``"isopycnal_depth:27"``. A setting follows a colon: ``"mixed_layer_depth:0.125"`` is
            another threshold of density, and ``"mixed_layer_depth:0.2 K"`` one of temperature.
            Or a mapping from names of your own to those, or to functions. A function gets a
            Dataset of one profile's draws, over ``draw`` and depth, and returns a number per draw.
        layer
            Top and bottom of the water that counts; by default the model's domain.
        interval
            A probability, such as 0.9, adds ``<name>_lower`` and ``<name>_upper``.
        by
            A label for each profile, or the name of one, such as ``"time.month"``. The result is
            then the mean of each group, from draws whose errors are shared between profiles. Its
            error is that of completing these profiles, not of sampling a region with them.
        n_draws, seed
            Chance moves a value by about its standard error over the root of ``n_draws``. The
            same seed gives the same result; ``None`` takes a new one.
        sampling, sea_floor
            As in :meth:`reconstruct`. The layer ends at the sea floor where that is shallower.
        variables
            Use only these variables' measurements, and predict the others.

        Returns
        -------
        xarray.Dataset
            ``<name>`` and ``<name>_variance``. A profile's value is the mean of its draws, or for
            a depth their median. ``mixed_layer_depth_at_bottom`` is the probability that the mixed
            layer fills the layer, and ``<name>_absent`` that an isotherm or isopycnal is not in
            it. Profiles have ``status`` and the rest as in :meth:`reconstruct`; groups have
            ``n_profiles``.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Global())
        >>> few = dives.isel(profile=slice(10))
        >>> out = few.fpca.derive(model, ["mixed_layer_depth", "heat_content"], interval=0.9)
        >>> out.mixed_layer_depth_upper.dims, out.mixed_layer_depth.units
        (('profile',), 'm')
        >>> few.fpca.derive(model, "heat_content", by="platform").heat_content.dims
        ('platform',)
        """
        return derivation.derive(
            self._data,
            model,
            quantities,
            layer=layer,
            interval=interval,
            by=by,
            n_draws=n_draws,
            seed=seed,
            sampling=sampling,
            sea_floor=sea_floor,
            variables=variables,
            along=along,
            names=names,
            progress=progress,
        )
