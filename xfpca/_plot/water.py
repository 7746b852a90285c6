"""Lines of sea water's physics over other figures: density, and the freezing point."""

from collections.abc import Sequence
from typing import Any

import gsw
import numpy as np

from xfpca._model.figures import style
from xfpca._profiles import Variable
from xfpca._seawater.teos import Kinds, Position, to_teos_units

#: Contours through more columns than this follow each dive's internal waves, and hide the colours.
_CONTOURED_COLUMNS = 80
DENSITY = Variable("density", "kg m-3", None, {"long_name": "density anomaly σ₀"})
_SURFACE = (np.zeros(1), np.full(1, np.nan), np.full(1, np.nan))


def pair_of(variables: Sequence[Variable]) -> tuple[int, int] | None:
    """Where temperature and salinity are among the variables, if both are."""
    by_role = {variable.role: i for i, variable in enumerate(variables)}
    both = {"temperature", "salinity"} <= by_role.keys()
    return (by_role["temperature"], by_role["salinity"]) if both else None


def sigma0(
    variables: Sequence[Variable], temperature: np.ndarray, salinity: np.ndarray, place: Position
) -> np.ndarray:
    """Potential density less 1000 kg/m³, from a temperature and a salinity in their own units."""
    (t_scale, t_offset), (s_scale, s_offset) = map(to_teos_units, variables)
    kinds = Kinds(variables[0].kind, variables[1].kind)
    absolute = kinds.to_absolute(np.maximum(salinity * s_scale + s_offset, 0), place)
    conservative = kinds.to_conservative(temperature * t_scale + t_offset, absolute, place.pressure)
    return gsw.sigma0(absolute, conservative)


def on_diagram(ax: Any, variables: Sequence[Variable]) -> None:
    """The density that water of each temperature and salinity has at the surface, and its ice."""
    limits, surface = (ax.get_xlim(), ax.get_ylim()), Position.at(*_SURFACE)
    x, y = np.meshgrid(*(np.linspace(low, high, 80) for low, high in limits))
    density = sigma0(variables, y, x, surface)
    lines = ax.contour(x, y, density, 7, colors="0.55", linewidths=0.6, zorder=1)
    ax.clabel(lines, fmt="%g", fontsize="x-small")

    (t_scale, t_offset), (s_scale, s_offset) = map(to_teos_units, variables)
    kinds = Kinds(variables[0].kind, variables[1].kind)
    absolute = kinds.to_absolute(np.maximum(x[0] * s_scale + s_offset, 0), surface)
    celsius = kinds.from_conservative(gsw.CT_freezing(absolute, 0, 0), absolute, surface.pressure)
    freezing, note = (celsius - t_offset) / t_scale, "Contours: σ₀ (kg m⁻³)"
    if (freezing > min(limits[1])).any():
        ax.plot(x[0], freezing, "--", color="black", linewidth=0.9, zorder=3)
        note += ". Dashes: freezing at the surface"
    ax.set(xlim=limits[0], ylim=limits[1])
    style.note(ax, note)


def density_levels(density: np.ndarray) -> np.ndarray:
    """About six round values, over the range of most of the water."""
    known = density[np.isfinite(density)]
    if not known.size:
        return known
    locator = style.library("matplotlib.ticker").MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    return locator.tick_values(*np.quantile(known, [0.02, 0.98]))


def on_section(
    ax: Any, x: np.ndarray, depth: np.ndarray, density: np.ndarray, levels: np.ndarray
) -> bool:
    """Contour a (depth, x) density, if there is anything to draw. Gaps stay open."""
    starts = np.arange(0, len(x), -(-len(x) // _CONTOURED_COLUMNS))
    sizes, known = np.diff(starts, append=len(x)), np.isfinite(density)
    counts = np.add.reduceat(known, starts, axis=1, dtype=float)
    sums = np.add.reduceat(np.where(known, density, 0), starts, axis=1)
    means = np.ma.masked_invalid(sums / np.where(2 * counts > sizes, counts, np.nan))
    if len(starts) < 2 or not means.count():
        return False
    levels = levels[(levels > means.min()) & (levels < means.max())]
    if levels.size:
        centres = np.add.reduceat(x, starts) / sizes
        lines = ax.contour(centres, depth, means, levels, colors="white", linewidths=0.6)
        effects = style.library("matplotlib.patheffects")
        outline = [effects.withStroke(linewidth=1.6, foreground="0.2", alpha=0.6)]
        lines.set_path_effects(outline)
        for text in ax.clabel(lines, fmt="%g", fontsize="x-small"):
            text.set_path_effects(outline)
    return bool(levels.size)
