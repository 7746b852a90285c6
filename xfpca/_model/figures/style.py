"""What all figures share: panels, colours, labels, and the way up."""

import re
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from xfpca._errors import XfpcaError, require
from xfpca._profiles import Axis, Variable
from xfpca._profiles.units import conversion, spell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Axes as ``plt.subplots`` returns them: an array, or one alone. Naming ``Axes`` here would make
#: type checkers refuse ``axes[0]``.
Panels: TypeAlias = "np.ndarray | Any"
#: What ``ax=`` takes.
GivenPanels: TypeAlias = "Axes | np.ndarray | Sequence[Axes] | None"

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
#: Marks the lines and bands of a result, as against what it is compared with.
RESULT = "result"
GUIDE = {"color": "0.45", "linewidth": 0.7, "zorder": 1}
NO_VALUE, FLOOR = "0.82", "#7a6548"

MAPS = {"temperature": "thermal", "salinity": "haline", "depth": "deep", "density": "dense"}
#: cmocean 4.0 passes an argument that Matplotlib 3.13 is to remove, and will then fail to import.
_STAND_INS = {
    "thermal": "inferno",
    "haline": "viridis",
    "deep": "YlGnBu",
    "dense": "BuPu",
    "matter": "magma_r",
    "balance": "RdBu_r",
}
_SYMBOLS = {"degC": "°C", "degF": "°F", "K": "K", "K^2": "K²", "m": "m", "g/kg": "g/kg"}
_NO_BREAK = "\N{NO-BREAK SPACE}"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "^")


def library(module: str) -> Any:
    return require(module, extra="plot", feature="Drawing a figure")


def color(index: int) -> str:
    return COLORS[index % len(COLORS)]


def colormap(name: str) -> Any:
    with warnings.catch_warnings():
        # cmocean 4.0 raises this on import, and no user can act on it.
        warnings.filterwarnings("ignore", "Passing 'N' to ListedColormap")
        try:
            return getattr(library("cmocean.cm"), name)
        except TypeError:
            return library("matplotlib").colormaps[_STAND_INS[name]]


def dot_colormap(name: str) -> Any:
    """A map without its palest part, in which dots would vanish on the page."""
    colors = colormap(name)(np.linspace(0, 1, 256))
    visible = colors[colors[:, :3] @ (0.3, 0.59, 0.11) < 0.8]
    return library("matplotlib.colors").ListedColormap(visible, name)


def colormap_of(variable: Variable) -> Any:
    return colormap(MAPS.get(variable.role or variable.name, "matter"))


def panels(
    ax: Any, rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> np.ndarray:
    """A (rows, columns) array of axes: the caller's, or those of a new figure of `size` inches."""
    kind = library("matplotlib.axes").Axes
    if ax is None:
        return library("matplotlib.pyplot").subplots(
            rows, columns, figsize=size, layout="constrained", squeeze=False, **sharing
        )[1]
    axes = np.array(ax, dtype=object)
    fits = axes.size == rows * columns and (
        axes.ndim < 2 or 1 in (rows, columns) or axes.shape == (rows, columns)
    )
    all_axes = all(isinstance(each, kind) for each in axes.flat)
    if not (fits and all_axes):
        given = f"axes of shape {axes.shape or (1,)}" if all_axes else type(ax).__name__
        raise XfpcaError(
            f"This figure has {rows} by {columns} panels, but ax= got {given}. Pass "
            f"ax=plt.subplots({rows}, {columns})[1], or leave ax out."
        )
    return axes.reshape(rows, columns)


def squeezed(axes: np.ndarray) -> Any:
    """Axes as `plt.subplots` returns them: one alone, a row, or a grid."""
    return axes.item() if axes.size == 1 else axes.squeeze()


def literal(text: object) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def _symbol(units: object) -> str:
    """Units as a journal prints them, however a file or pint spells them."""
    if side := re.fullmatch(r"degrees?_?(n|e)(orth|ast)?", str(units).lower()):
        return f"°{side[1].upper()}"
    text = spell(units)
    if text is None or text == "1":
        return ""
    for known, symbol in _SYMBOLS.items():
        if conversion(text, known) == (1, 0):
            return symbol
    text = text.replace("percent", "%")
    return re.sub(r"\^-?\d+(?![.\d])", lambda power: power[0].translate(_SUPERSCRIPTS), text)


def label(name: object, units: object = None, width: int = 32) -> str:
    """A name with its units. Symbols such as "pH" and "u" keep their case."""
    text = re.sub(r"(?<=[a-z]{2})_(?=[a-z]{2})", " ", str(name))
    if len(word := text.partition(" ")[0]) > 2 and word.islower():
        text = text[0].upper() + text[1:]
    symbol = _symbol(units)
    whole = text + f" ({symbol})".replace(" ", _NO_BREAK) if symbol else text
    return literal(textwrap.fill(whole, width).replace(_NO_BREAK, " "))


def title_of(variable: Variable) -> str:
    """The short name of a quantity. Files call temperature anything from TEMP to thetao."""
    if variable.kind is None:
        return variable.attrs.get("long_name", variable.name)
    return variable.kind.removeprefix("in_situ_").replace("_", " ")


def label_of(variable: Variable) -> str:
    return label(title_of(variable), variable.units)


def note(ax: Any, text: str) -> None:
    """A key to the marks in a panel, in small print above it."""
    ax.set_title(text, loc="right", fontsize="small", color="0.35")


def legend(axes: Iterable[Any], outside: bool = False, **options: Any) -> None:
    """One entry for each label in any of the panels, in the first or under them all."""
    axes = list(axes)
    entries = {
        text: handle
        for ax in axes
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    entries = dict(sorted(entries.items(), key=lambda entry: not _is_result(entry[1])))
    figure, options = axes[0].figure, {"frameon": False, "fontsize": "small"} | options
    engine = library("matplotlib.layout_engine").ConstrainedLayoutEngine
    has_room = isinstance(figure.figure.get_layout_engine(), engine)
    if outside and has_room and set(figure.axes) == set(axes):
        figure.legends.clear()
        columns = min(len(entries), int(figure.bbox.width / figure.dpi / 1.6) or 1)
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, **options
        )
    else:
        axes[0].legend(entries.values(), entries, **options)


def _is_result(handle: Any) -> bool:
    return hasattr(handle, "get_gid") and handle.get_gid() == RESULT


def date_numbers(days: Any) -> Any:
    """Days since 1970 as Matplotlib's own dates, whose epoch users may have moved."""
    return days + library("matplotlib.dates").date2num(np.datetime64("1970-01-01"))


def show_dates(scale: Any) -> None:
    dates = library("matplotlib.dates")
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    scale.axis_date()
    scale.set_major_locator(locator)
    scale.set_major_formatter(dates.ConciseDateFormatter(locator))


def show_plain_numbers(scale: Any) -> None:
    """Salinity spans a few tenths near 34, which Matplotlib would write as an offset."""
    if scale.get_scale() == "linear":
        ticker = library("matplotlib.ticker")
        # Its own estimate of the room for ticks assumes labels of three characters.
        bins = int(np.clip(scale.get_tick_space(), 3, 6))
        scale.set_major_locator(ticker.MaxNLocator(bins, steps=[1, 2, 3, 4, 5, 10]))
        scale.set_major_formatter(ticker.ScalarFormatter(useOffset=False))


def label_rim(axes: np.ndarray) -> None:
    """Name each axis once: along the bottom row and down the first column."""
    for ax in axes[:-1].flat:
        ax.set_xlabel("")
    for ax in axes[:, 1:].flat:
        ax.set_ylabel("")


@dataclass(frozen=True)
class Orientation:
    """How curves lie on a panel: depth runs down the page, and any other axis across it."""

    axis: Axis

    @property
    def upright(self) -> bool:
        return self.axis.kind == "depth"

    def panels(self, ax: Any, count: int) -> np.ndarray:
        """A panel for each of `count` variables, sharing the levels."""
        if self.upright:
            return panels(ax, 1, count, (0.8 + 2.8 * count, 4.6), sharey=True)
        return panels(ax, count, 1, (7, 0.8 + 2 * count), sharex=True)

    def place(self, levels: Any) -> Any:
        return date_numbers(levels) if self.axis.kind == "time" else levels

    def points(self, levels: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (values, levels) if self.upright else (self.place(levels), values)

    def line(self, ax: Any, levels: np.ndarray, values: np.ndarray, **style: Any) -> None:
        known = ~np.isnan(values)
        if known.any():
            ax.plot(*self.points(levels[known], values[known]), **style)

    def band(self, ax: Any, levels: np.ndarray, ends: Sequence[np.ndarray], **style: Any) -> None:
        fill = ax.fill_betweenx if self.upright else ax.fill_between
        fill(self.place(levels), *ends, **({"alpha": 0.22, "linewidth": 0} | style))

    def mark_level(self, ax: Any, level: float, **style: Any) -> None:
        (ax.axhline if self.upright else ax.axvline)(self.place(level), **(GUIDE | style))

    def mark_value(self, ax: Any, value: float) -> None:
        (ax.axvline if self.upright else ax.axhline)(value, **GUIDE)

    def show_levels(self, scale: Any, span: tuple[float, float]) -> None:
        """Label and limit one side of a panel as the levels."""
        if self.axis.kind == "time":
            show_dates(scale)
        else:
            scale.set_label_text(label(self.axis.name, self.axis.units))
        ends = self.place(np.array(span))
        if ends[0] == ends[1]:
            ends = ends + np.array([-0.5, 0.5])
        if scale.axis_name == "x":
            scale.axes.set_xlim(ends)
        else:
            scale.axes.set_ylim(ends[::-1] if self.upright else ends)

    def finish(self, axes: np.ndarray, labels: Sequence[str], span: tuple[float, float]) -> None:
        """Label a grid of panels, given the label of each one's values."""
        for ax, text in zip(axes.flat, labels, strict=True):
            values, levels = (ax.xaxis, ax.yaxis) if self.upright else (ax.yaxis, ax.xaxis)
            self.show_levels(levels, span)
            values.set_label_text(text)
            show_plain_numbers(values)
        for ax in (axes[:, 1:] if self.upright else axes[:-1]).flat:
            (ax.yaxis if self.upright else ax.xaxis).set_label_text("")
