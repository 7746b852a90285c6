"""``model.plot``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._model import arguments
from xfpca._model.figures import style
from xfpca._model.figures.style import GivenPanels, Panels
from xfpca._model.moments import Moments
from xfpca._profiles import units

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModelPlots:
    """Figures of a model, reached as ``model.plot``.

    Each takes ``ax``, one Matplotlib axes for each panel, and returns the axes it drew on.
    """

    def __init__(self, model: Moments) -> None:
        """`model` has no pint units, so that its arrays are plain numbers in the schema's."""
        self._model, state = model, model._state
        self._variables, self._size = state.schema.variables, state.space.size
        self._frame = style.Orientation(state.schema.axis)
        self._levels = state.levels
        self._span = (state.space.top, state.space.bottom)

    def _mode(self, mode: Any) -> int:
        return arguments.whole_number("A mode", mode, 1, self._size)

    def modes(self, modes: int | Sequence[int] = 3, *, ax: GivenPanels = None) -> Panels:
        """The modes, a panel for each variable, with the share of variance that each explains.

        Parameters
        ----------
        modes
            How many leading modes to draw, or which, counted from 1.
        """
        chosen = np.ravel(modes).tolist() if np.ndim(modes) else range(1, self._mode(modes) + 1)
        if not chosen:
            raise XfpcaError("modes names no mode. Try modes=3 or modes=[1, 4].")
        curves = self._model.modes.sel(mode=[self._mode(mode) for mode in chosen])
        axes = self._frame.panels(ax, len(self._variables))
        for panel, variable in zip(axes.flat, self._variables, strict=True):
            self._frame.mark_value(panel, 0)
            for index, mode in enumerate(chosen):
                values, text = curves[variable.name].values[index], mode_label(self._model, mode)
                self._frame.line(panel, self._levels, values, color=style.color(index), label=text)
        labels = [
            style.label(f"{style.title_of(v)} mode", units.difference_units(v.units))
            for v in self._variables
        ]
        return self._finish(axes, labels)

    def mean(self, mode: int | None = None, *, ax: GivenPanels = None) -> Panels:
        """The mean profiles, within a band of one standard deviation.

        Parameters
        ----------
        mode
            Also show what this mode does: the mean, plus and minus the mode at a score of one
            standard deviation.
        """
        model, frame, levels = self._model, self._frame, self._levels
        means, effects = model.mean, model.modes * np.sqrt(model.eigenvalues)
        spreads = (effects**2).sum("mode", skipna=False) ** 0.5
        effect = None if mode is None else effects.sel(mode=self._mode(mode))
        axes = frame.panels(ax, len(self._variables))
        for panel, variable in zip(axes.flat, self._variables, strict=True):
            mean, spread = means[variable.name].values, spreads[variable.name].values
            frame.line(panel, levels, mean, color="black", label="Mean")
            ends = [mean - spread, mean + spread]
            frame.band(panel, levels, ends, color="0.5", label="± 1 standard deviation")
            if effect is not None:
                for sign, word, index in ((1, "Plus", 1), (-1, "Minus", 0)):
                    values = mean + sign * effect[variable.name].values
                    look = {"color": style.color(index), "label": f"{word} mode {mode}"}
                    frame.line(panel, levels, values, **look)
        return self._finish(axes, [style.label_of(v) for v in self._variables])

    def _finish(self, axes: np.ndarray, labels: Sequence[str]) -> Any:
        self._frame.finish(axes, labels, self._span)
        style.legend(axes.flat, outside=True)
        return style.squeezed(axes)

    def scree(self, n_modes: int = 10, *, ax: Axes | None = None) -> Axes:
        """The share of variance that each of the leading modes explains, and the running total."""
        count = arguments.whole_number("n_modes", n_modes, 1, np.inf)
        shares = 100 * self._model.explained_variance_ratio.values[:count]
        modes = np.arange(1, len(shares) + 1)
        panel = style.panels(ax, 1, 1, (5.2, 3.6)).item()
        bars = panel.bar(modes, shares, color=style.color(0), label="Each mode")
        total = {"color": style.color(1), "marker": "o", "markersize": 3.5, "clip_on": False}
        panel.plot(modes, shares.cumsum(), label="Running total", **total)
        if len(modes) <= 12:
            texts = ["", *(f"{share:.1f}" for share in shares[1:])]
            panel.bar_label(bars, texts, fontsize="x-small", padding=2)
            first = {"label_type": "center", "color": "white", "fontsize": "x-small"}
            panel.bar_label(bars, [f"{shares[0]:.1f}", *[""] * (len(modes) - 1)], **first)
        panel.locator_params(axis="x", integer=True, nbins=12, min_n_ticks=1)
        panel.set(xlabel="Mode", ylabel="Variance explained (%)", ylim=(0, 103))
        panel.set_xlim(0.4, len(modes) + 0.6)
        style.legend([panel], loc="center right")
        return panel

    def correlation(self, *, ax: GivenPanels = None) -> Panels:
        """The correlation of each variable with each, level against level, as blocks."""
        frame, count = self._frame, len(self._variables)
        pairs = self._model.correlation()
        size = (1.9 + 2.5 * count, 0.8 + 2.5 * count)
        axes = style.panels(ax, count, count, size, sharex=True, sharey=True)
        places = frame.place(self._levels)
        look = {"cmap": style.colormap("balance"), "vmin": -1, "vmax": 1, "rasterized": True}
        for (i, j), panel in np.ndenumerate(axes):
            down, across = self._variables[i], self._variables[j]
            block: xr.DataArray = pairs[f"{down.name}_{across.name}"]
            mesh = panel.pcolormesh(places, places, block.values, **look)
            for scale, variable in ((panel.xaxis, across), (panel.yaxis, down)):
                frame.show_levels(scale, self._span)
                lines = [style.label(style.title_of(variable), width=28), scale.get_label_text()]
                scale.set_label_text("\n".join(lines if scale is panel.yaxis else lines[::-1]))
            panel.yaxis.set_inverted(True)  # on any axis, so that the diagonals join up
            panel.set_box_aspect(1)
        style.label_rim(axes)
        panel.figure.colorbar(
            mesh, ax=list(axes.flat), label="Correlation", shrink=0.8, aspect=14 * count, pad=0.03
        )
        return style.squeezed(axes)


def mode_label(model: Moments, mode: int) -> str:
    """A mode's number, with the share of variance that it explains."""
    share = 100 * float(units.split_quantity(model.explained_variance_ratio.data)[0][mode - 1])
    return f"Mode {mode} ({share:.{1 if share >= 0.1 else 3}f} %)"
