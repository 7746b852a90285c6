"""Figures over longitude and latitude: positions, and one level of a grid."""

from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._model.applying.engine import FAR_FROM_DATA
from xfpca._model.applying.relief import Relief, relief_of
from xfpca._model.figures import style
from xfpca._model.inputs import Input, Names, Variables
from xfpca._plot import data
from xfpca._plot.data import Subject
from xfpca._plot.points import scatter
from xfpca._plot.sections import scale_of, unwrapped
from xfpca._profiles import find_role, units

#: Points a side at which a relief is sampled: about as many as a panel has dots.
_RELIEF_POINTS = 400
_ISOBATHS = (-3000, -1000)


def _position_names(ds: xr.Dataset, names: Names) -> list[str]:
    found = [find_role(ds, role, names) for role in ("longitude", "latitude")]
    if None in found:
        raise XfpcaError(
            f"A map needs longitude and latitude, but the Dataset has only {list(ds.variables)}. "
            "Name them, as in names={'longitude': 'x', 'latitude': 'y'}."
        )
    return list(map(str, found))


def _proportions(longitude: np.ndarray, latitude: np.ndarray) -> tuple[float, float]:
    """A degree of latitude over one of longitude, at the middle; and a map's height over width."""
    (south, north), (west, east) = ((np.nanmin(a), np.nanmax(a)) for a in (latitude, longitude))
    stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.1)
    return stretch, stretch * (north - south + 0.1) / (east - west + 0.1)


def _graticule(panel: Any, stretch: float, adjustable: str = "box") -> None:
    panel.set_aspect(stretch, adjustable=adjustable)
    panel.xaxis.set_major_formatter(lambda x, _: _degrees((x + 180) % 360 - 180, "WE"))
    panel.yaxis.set_major_formatter(lambda y, _: _degrees(y, "SN") if abs(y) <= 90 else "")
    panel.locator_params(nbins=6, steps=[1, 2, 3, 5, 10])


def _degrees(angle: float, sides: str) -> str:
    size = round(abs(angle), 6)
    return f"{size:g}°{'' if size in (0, 180) else sides[int(angle > 0)]}"


def _coasts(panels: Any, relief: Relief, land_above: bool, **placing: Any) -> None:
    """Land, coast and isobaths over what the panels show, or over the globe on a projection."""
    first = panels[0]
    view = ((-180, 180), (-90, 90)) if placing else (first.get_xlim(), first.get_ylim())
    count = _RELIEF_POINTS * (3 if placing else 1)
    x, y = np.meshgrid(*(np.linspace(low, high, count) for low, high in view))
    height = np.ma.masked_invalid(relief.height(x.ravel(), y.ravel()).reshape(x.shape))
    if not height.count():
        raise XfpcaError(
            f"The relief '{relief.name}' lies outside this map. Give one that covers it."
        )
    for panel in panels:
        limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
        look = {"zorder": 1.5 if land_above else 0.6, **placing}
        if depths := [level for level in _ISOBATHS if height.min() < level < height.max()]:
            lines = {"colors": "0.5", "linewidths": 0.4, "linestyles": "-", "alpha": 0.7}
            panel.contour(x, y, height, depths, **lines, **look)
        # A grid of depths may hold its land as zero.
        if height.max() >= 0:
            panel.contourf(x, y, height, [-1e-3, np.inf], colors="#d9d2c3", **look)
            panel.contour(
                x, y, height, [-1e-3], colors="0.25", linewidths=0.6, linestyles="-", **look
            )
        panel.set(**limits)


def positions(
    given: xr.Dataset | xr.DataArray,
    color: Any,
    sea_floor: Any,
    names: Names,
    ax: Any,
    options: dict[str, Any],
) -> Any:
    ds, source = data.prepare(Input(given, names=names))
    found = _position_names(ds, source.names)
    sizes = {dim: ds.sizes[dim] for name in found for dim in ds[name].dims}
    longitude, latitude = (data.numbers_of(data.flat(ds, name, sizes))[0] for name in found)
    placed = (np.abs(latitude) <= 90) & (np.abs(longitude) < 999)
    if not placed.any():
        raise XfpcaError(
            f"A map needs positions, but none of these {placed.size} profiles has one. "
            "plot.section() needs none."
        )
    longitude = unwrapped(np.where(placed, longitude, np.nan))
    if color is None and isinstance(given, xr.DataArray) and set(given.dims) <= set(sizes):
        color = given
    values = None if color is None else data.flat(ds, color, sizes)
    relief = None if sea_floor is None else relief_of(sea_floor)
    stretch, shape = _proportions(longitude[placed], latitude[placed])
    size = (7.2, float(np.clip(5.4 * shape + 0.8, 3, 6.4)))
    panel = style.panels(ax, 1, 1, size).item()
    scatter(panel, longitude, latitude, values, options)
    if not placed.all():
        style.note(panel, f"{(~placed).sum():,} of {placed.size:,} profiles have no position")
    placing = {key: options[key] for key in options.keys() & {"transform"}}
    if not placing:
        slender = not 0.15 < shape < 2
        _graticule(panel, stretch, "datalim" if slender else "box")
        if slender and relief is not None:  # The view must be final before the coast is drawn.
            panel.apply_aspect()
            panel.set_adjustable("box")
        panel.set(xlabel="Longitude", ylabel="Latitude", axisbelow=True)
        panel.grid(color="0.9", linewidth=0.6)
    if relief is not None:
        _coasts([panel], relief, land_above=False, **placing)
    return panel


def level(
    given: xr.Dataset | xr.DataArray,
    depth: Any,
    sea_floor: Any,
    variables: Variables,
    names: Names,
    ax: Any,
    options: dict[str, Any],
) -> Any:
    subject = Subject(given, variables, None, names)
    ds, axis = subject.ds, subject.frame.axis
    found = _position_names(ds, names)
    sizes = {dim: ds.sizes[dim] for name in found for dim in ds[name].dims}
    if len(sizes) != 2 or min(sizes.values()) < 2 or axis.name not in ds.dims:
        raise XfpcaError(
            "A level is drawn from a grid of longitudes, latitudes and depths, such as "
            f"model.predict gives, but these profiles lie along {subject.profiles.dims}. For "
            "scattered ones, use out.temperature.sel(depth=200).fpca.plot.map()."
        )
    levels = np.abs(axis.to_numbers(ds[axis.name]))
    wanted = levels.min() if depth is None else units.to_unit(depth, "m")
    if not levels.min() - 0.5 <= wanted <= levels.max() + 0.5:
        raise XfpcaError(
            f"The levels run from {levels.min():g} to {levels.max():g} m, but got {depth!r}. "
            "Choose a depth between them."
        )
    index = int(np.abs(levels - wanted).argmin())
    own = list(subject.profiles.names)
    errors = [f"{name}_variance" for name in own]
    errors = errors if set(errors) <= set(ds.data_vars) else []
    status = ["status"] if errors and "status" in ds else []
    ds = (
        ds[list(dict.fromkeys([*own, *errors, *status, *found]))].isel({axis.name: index}).compute()
    )

    def field(name: str) -> np.ndarray:
        return data.numbers_of(data.flat(ds, name, sizes))[0].reshape(tuple(sizes.values()))

    longitude, latitude = map(field, found)
    longitude = unwrapped(longitude.ravel()).reshape(longitude.shape)
    # Across the date line, a grid's stored order is not its order on the page.
    order = np.ix_(*(np.argsort((longitude + latitude).mean(1 - i)) for i in (0, 1)))
    if any(ds[name].ndim == 2 for name in found):
        order = np.ix_(*map(np.arange, longitude.shape))
    relief = None if sea_floor is None else relief_of(sea_floor)
    stretch, shape = _proportions(longitude, latitude)
    columns = 2 if errors else 1
    size = (5.4 * columns, len(own) * float(np.clip(3.7 * shape + 0.6, 1.8, 4.6)))
    axes = style.panels(ax, len(own), columns, size, sharex=True, sharey=True)
    if ax is None:  # The usual layout cuts off the labels of panels with a fixed shape.
        axes.flat[0].figure.set_layout_engine("compressed")
    for row, name, variable in zip(axes, own, subject.variables, strict=True):
        values = field(name)
        look = scale_of([values], {"cmap": style.colormap_of(variable)} | options)
        drawn = [(values, look, style.label_of(variable))]
        if errors:
            deviation = np.sqrt(field(f"{name}_variance"))
            text = style.label("standard deviation", units.difference_units(variable.units))
            look = scale_of([deviation], {"cmap": style.colormap("matter"), "vmin": 0})
            drawn.append((deviation, look, text))
        for panel, (grid, look, text) in zip(row, drawn, strict=True):
            mesh = panel.pcolormesh(
                longitude[order], latitude[order], grid[order], rasterized=True, **look
            )
            bar = {"label": text, "extend": "both" if grid is values else "max"}
            panel.figure.colorbar(mesh, cax=panel.inset_axes((1.03, 0, 0.04, 1)), **bar)
            panel.set_facecolor(style.NO_VALUE)
            far = np.isfinite(grid) & (field("status") == FAR_FROM_DATA if status else False)
            if far.any():
                marked = np.ma.masked_equal(far[order], False)
                hatch = {"facecolor": "none", "edgecolor": "0.35", "linewidth": 0, "hatch": "///"}
                panel.pcolor(longitude[order], latitude[order], marked, **hatch)
                style.note(row[-1], "Hatched: far from data")
            _graticule(panel, stretch)
        title = f"{style.label(style.title_of(variable))} at {levels[index]:g} m"
        for panel, text in zip(row, (title, "Its error"), strict=False):
            panel.set_title(text, loc="left", fontsize="medium")
    if relief is not None:
        _coasts(axes.ravel(), relief, land_above=True)
    return style.squeezed(axes)
