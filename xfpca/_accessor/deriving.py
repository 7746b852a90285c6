"""Quantities computed from completed profiles."""

from collections.abc import Callable, Mapping, Sequence

import xarray as xr
from numpy.typing import ArrayLike

from xfpca._accessor.base import Methods
from xfpca._model import Model
from xfpca._model.applying.floor import SeaFloorLike
from xfpca._model.deriving import derivation
from xfpca._model.deriving.forms import DRAWS
from xfpca._model.deriving.grouping import By
from xfpca._model.inputs import Input, Names, Variables
from xfpca._model.types import Level, Levels, Sampling


class Deriving(Methods):
    def derive(
        self,
        model: Model,
        quantities: str | Sequence[str] | Mapping[str, str | Callable[[xr.Dataset], ArrayLike]],
        *,
        layer: Levels | tuple[Level, Level] | None = None,
        depth: Level | None = None,
        interval: float | None = None,
        by: By | None = None,
        n_draws: int = DRAWS,
        seed: int | None = 0,
        keep_draws: bool = False,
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
            ``"freshwater_content"``, ``"temperature_minimum"``, ``"winter_water"``,
            ``"subsurface_maximum"``, ``"stratification_maximum"``, ``"isotherm_depth:20"`` or
            ``"isopycnal_depth:27"``; and for any variable or density, ``"temperature_at:200"`` or
            ``"density_mean"``. A setting follows a colon: ``"mixed_layer_depth:0.125"`` is
            another threshold of density, and ``"mixed_layer_depth:0.2 K"`` one of temperature.
            Or a mapping from names of your own to those, or to functions. A function gets a
            Dataset of one profile's draws, over ``draw`` and depth, with their ``density`` and
            ``stratification``, and returns a number per draw.
        layer
            Top and bottom of the water that counts; by default the model's domain. Either may be
            a DataArray along the profiles, or the name of one.
        depth
            The depth of ``"temperature_at"`` and the like, where no colon gives it: one for all
            profiles, or one for each as in ``layer``.
        interval
            A probability, such as 0.9, adds ``<name>_lower`` and ``<name>_upper``.
        by
            A label for each profile, or the name of one, such as ``"time.month"``; or a list of
            those, each of which becomes a dimension. The result is then the mean of each group,
            from draws whose errors are shared between profiles. Its error is that of completing
            these profiles, not of sampling a region with them.
        n_draws, seed
            Chance moves a value by about its standard error over the root of ``n_draws``. The
            same seed gives the same result; ``None`` takes a new one.
        keep_draws
            Give each quantity in every draw, along ``draw``, for multiple imputation. Within a
            draw, neighbouring profiles share their errors.
        sampling, sea_floor
            As in :meth:`reconstruct`. The layer ends at the sea floor where that is shallower.
        variables
            Use only these variables' measurements, and predict the others.

        Returns
        -------
        xarray.Dataset
            ``<name>`` and ``<name>_variance``. A profile's value is the mean of its draws, or for
            a depth their median. ``mixed_layer_depth_at_bottom`` is the probability that the mixed
            layer fills the layer, and ``<name>_absent`` that a surface or an extreme is not in
            it. Profiles have ``status`` and the rest as in :meth:`reconstruct`. Groups have
            ``<name>_count``, the profiles in each mean, and ``n_profiles``, the most of those.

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
            Input(self._data, variables, along, names).prepared(),
            model,
            quantities,
            layer=layer,
            depth=depth,
            interval=interval,
            by=by,
            n_draws=n_draws,
            seed=seed,
            keep_draws=keep_draws,
            sampling=sampling,
            sea_floor=sea_floor,
            progress=progress,
        )
