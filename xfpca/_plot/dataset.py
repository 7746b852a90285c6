"""``ds.fpca.plot``: each method documents a figure and hands it on."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xfpca import _model
from xfpca._model import Model
from xfpca._model.inputs import Names, Variables
from xfpca._plot import curves, data, points, sections, studies
from xfpca._plot.data import Subject


class DatasetPlots:
    """Figures of profiles and of results, reached as ``ds.fpca.plot``.

    Each takes ``ax``, one Matplotlib axes for each panel, and returns the axes it drew on.
    ``variables``, ``along`` and ``names`` are as in ``ds.fpca.fit``. Dask arrays are computed.
    """

    def __init__(self, ds: xr.Dataset | xr.DataArray) -> None:
        self._data = ds

    def profiles(
        self,
        measured: xr.Dataset | None = None,
        *,
        truth: xr.Dataset | None = None,
        select: Any = None,
        overlay: bool | None = None,
        color: Any = None,
        label: str | None = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        ax: Any = None,
    ) -> Any:
        """Profiles as lines; reconstructions with their bands, over their measurements.

        The band is the result's interval, or else two standard deviations. To compare two
        results, draw the second on the axes that the first returns.

        Parameters
        ----------
        measured, truth
            The same profiles as they were given to the reconstruction, and uncut.
        select
            How many profiles to draw, evenly spread, or a list of their positions. By default 5
            side by side, or 150 overlaid.
        overlay
            Whether all profiles share a panel for each variable, without bands. By default they
            do, except for up to 12 that are reconstructed or compared.
        color, label
            Of the lines and bands, and of their entry in the legend.

        Examples
        --------
        >>> out = dives.fpca.reconstruct(domain=(20, 500), prior=xfpca.Global(), interval=0.95)
        >>> out.fpca.plot.profiles(measured=dives, select=[10, 20, 30]).shape
        (2, 3)
        """
        subject = Subject(self._data, variables, along, names)
        return curves.profiles(subject, select, measured, truth, overlay, color, label, ax)

    def section(
        self,
        measured: xr.Dataset | None = None,
        reanalysis: xr.Dataset | None = None,
        *,
        x: Any = None,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """The profiles along a track in colour, with the depth that each dive reached.

        Each variable has a column of panels with one colour scale. Values are joined by straight
        lines within a profile, and never between profiles. Of more than 5,000 profiles, that many
        are drawn, evenly spread.

        Parameters
        ----------
        measured, reanalysis
            The same profiles as measured and from ``colocate``, for a row above and a row below.
        x
            ``"time"``, ``"distance"``, ``"profile"`` (their order), or any name or DataArray with
            a value for each profile. By default time for one platform, and otherwise the order.
        **options
            For Matplotlib's ``pcolormesh``, such as ``cmap``, ``vmin`` and ``vmax``.
        """
        subject = Subject(self._data, variables, along, names)
        return sections.section(subject, measured, reanalysis, x, ax, options)

    def coverage(
        self,
        *,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        ax: Any = None,
    ) -> Any:
        """The share of profiles whose measurements reach each depth: a guide to the domain."""
        return curves.coverage(Subject(self._data, variables, along, names), ax)

    def ts(
        self,
        color: Any = None,
        *,
        along: str | None = None,
        names: Names = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Temperature against salinity, over contours of density at the surface.

        Beyond 200,000 points, evenly spread profiles are drawn.

        Parameters
        ----------
        color
            A name or DataArray with a value for each profile. By default, the depth of each point.
        **options
            For Matplotlib's ``scatter``.
        """
        subject = Subject(self._data, None, along, names)
        return points.temperature_salinity(subject, color, ax, options)

    def map(self, color: Any = None, *, names: Names = None, ax: Any = None, **options: Any) -> Any:
        """Where the profiles are, coloured by any number, date, flag or label that each has.

        Parameters
        ----------
        color
            A name or DataArray with a value for each profile. A DataArray of such values that
            carries its positions colours itself: ``jise.fpca.plot.map(norm="log")``.
        **options
            For Matplotlib's ``scatter``. On axes with a map projection, give its ``transform``.
        """
        return points.chart(self._data, color, names, ax, options)

    def scores(
        self,
        model: Model | None = None,
        *,
        modes: Sequence[int] = (1, 2),
        color: Any = None,
        interval: float | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Each profile as a point in the plane of two modes.

        Parameters
        ----------
        model
            Not needed on the result of ``ds.fpca.scores``.
        modes
            The mode across the page and the one up it, counted from 1.
        color
            A name or DataArray with a value for each profile.
        interval
            A probability, such as 0.95, adds Gaussian error bars.
        **options
            For Matplotlib's ``scatter``.
        """
        ds = data.as_dataset(self._data)
        if model is not None and "score" not in ds:
            found = _model.scores(ds, model)
            ds = found.assign({name: ds[name] for name in ds.data_vars if name not in found})
        return points.scores(ds, model, modes, color, interval, ax, options)

    def errors(self, metric: str = "jise", *, ax: Any = None) -> Any:
        """From ``cross_validate``: the errors at each cut, prior by prior.

        Boxes and whiskers mark the quantiles 0.1, 0.25, 0.5, 0.75 and 0.9 over profiles.

        Parameters
        ----------
        metric
            The variable to draw, such as ``"temperature_error"`` or ``"salinity_ie"``.
        """
        return studies.errors(data.as_dataset(self._data), metric, ax)

    def calibration(self, level: float | None = None, *, ax: Any = None) -> Any:
        """From ``cross_validate``: how often intervals hold what was withheld, against their claim.

        Intervals that are too narrow fall below the dashed line.

        Parameters
        ----------
        level
            Show this one level, such as 0.95, cut by cut. By default all, averaged over cuts.
        """
        return studies.calibration(data.as_dataset(self._data), level, ax)
