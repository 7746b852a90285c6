"""The results of a cross-validation: errors and coverage, prior by prior."""

from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._model import arguments
from xfpca._model.figures import style
from xfpca._plot import data
from xfpca._profiles import dates
from xfpca._profiles.extraction import plain

_QUANTILES = {"whislo": 0.1, "q1": 0.25, "med": 0.5, "q3": 0.75, "whishi": 0.9}


def _array(study: xr.Dataset, name: str, dims: tuple[str, ...]) -> xr.DataArray:
    """A variable over `dims` and one more for all the rest, also after a scalar selection."""
    variable = plain(study, name)[0]
    sizes = {dim: variable.sizes.get(dim, 1) for dim in dims}
    values = variable.set_dims(sizes | dict(variable.sizes)).values.astype(float)
    values = values.reshape(*sizes.values(), -1)
    if not np.isfinite(values).any():
        raise XfpcaError(f"Every value of {name!r} is missing here. Widen the selection.")
    return xr.DataArray(values, dims=(*dims, "rest"), name=name, attrs=variable.attrs)


def check(study: xr.Dataset, needed: set[str], found: object) -> None:
    if not found or not needed <= set(study.coords):
        raise XfpcaError(
            "This figure is drawn from a cross-validation, but the Dataset has "
            f"{list(study.data_vars)} over {tuple(study.dims)}. Try "
            "ds.fpca.cross_validate(domain=(20, 500)).fpca.plot.errors()."
        )


def priors(study: xr.Dataset) -> list[str]:
    return [style.literal(name) for name in np.atleast_1d(study["prior"].values)]


def _cuts(study: xr.Dataset, ax: Any) -> np.ndarray:
    """The cuts as positions across the panel, which is labelled for them."""
    cuts = data.flat(study, "cut", {"cut": study["cut"].size})
    if dates.holds_dates(cuts.variable):
        style.show_dates(ax.xaxis)
        ax.set_xlabel("Cut")
    else:
        unit = cuts.attrs.get("units")
        ax.set_xlabel(style.label(cuts.attrs.get("long_name", "cut"), unit))
    return data.numbers_of(cuts)[0]


def errors(study: xr.Dataset, metric: str, ax: Any) -> Any:
    others = {"level", "depth", "position", "tested_platform"}
    known = [str(name) for name, v in study.data_vars.items() if not others & set(v.dims)]
    check(study, {"prior", "cut"}, known)
    array = _array(study, arguments.one_of("metric", metric, known), ("prior", "cut"))
    labels = priors(study)
    width = float(np.clip(2 + 0.13 * len(labels) * array.sizes["cut"], 5.5, 11))
    panel = style.panels(ax, 1, 1, (width, 4)).item()
    cuts = _cuts(study, panel)
    spacing = np.diff(np.unique(cuts)).min() if np.ptp(cuts) else max(abs(cuts[0]) / 10, 1)
    slot, lowest = 0.78 * spacing / len(labels), np.inf
    for index, (prior, by_cut) in enumerate(zip(labels, array.values, strict=True)):
        scored = np.isfinite(by_cut).any(axis=1)
        if not scored.any():
            continue
        quantiles = np.nanquantile(by_cut[scored], list(_QUANTILES.values()), axis=1).T
        lowest = min(lowest, quantiles.min())
        line = {"color": style.color(index), "linewidth": 0.9}
        boxes = panel.bxp(
            [dict(zip(_QUANTILES, row, strict=True)) for row in quantiles],
            positions=cuts[scored] + slot * (index - (len(labels) - 1) / 2),
            widths=0.82 * slot,
            showfliers=False,
            showcaps=False,
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": (line["color"], 0.35), "edgecolor": line["color"], "lw": 0.7},
            whiskerprops=line,
            medianprops=line | {"linewidth": 1.8, "solid_capstyle": "butt"},
        )
        boxes["boxes"][0].set_label(prior)
    if lowest > 0:
        panel.set_yscale("log")
    if len(cuts) <= 8 and not dates.holds_dates(study["cut"].variable):
        panel.set_xticks(cuts)
    panel.set_xlim(cuts.min() - 0.6 * spacing, cuts.max() + 0.6 * spacing)
    panel.set(ylabel=data.describe(array), axisbelow=True)
    panel.grid(axis="y", color="0.9", linewidth=0.6)
    style.legend([panel], ncols=min(len(labels), 3))
    return panel


def level_index(study: xr.Dataset, level: float) -> int:
    levels = np.atleast_1d(study["level"].values)
    matches = np.flatnonzero(np.isclose(levels, arguments.interval(level) or 0))
    if not matches.size:
        raise XfpcaError(f"level must be one of {levels.tolist()}, but got {level!r}.")
    return int(matches[0])


def calibration(study: xr.Dataset, level: float | None, ax: Any) -> Any:
    names = [str(name) for name in study.data_vars if str(name).endswith("_coverage")]
    check(study, {"prior", "cut", "level"}, names)
    levels = data.flat(study, "level", {"level": study["level"].size}).values
    chosen = None if level is None else level_index(study, level)
    arrays = [_array(study, name, ("prior", "cut", "level")) for name in names]
    axes = style.panels(ax, 1, len(names), (0.7 + 3.5 * len(names), 4), sharey=True)
    for panel, name, array in zip(axes.flat, names, arrays, strict=True):
        if level is None:
            x, shares = 100 * levels, array.mean("rest").mean("cut")
            panel.plot([x.min() - 5, 100], [x.min() - 5, 100], linestyle="--", **style.GUIDE)
            panel.set(xlabel="Stated level (%)", xlim=(x.min() - 5, 100))
        else:
            x, shares = _cuts(study, panel), array.isel(level=chosen).mean("rest")
            panel.axhline(100 * level, linestyle="--", **style.GUIDE)
        order = np.argsort(x)
        for index, (prior, share) in enumerate(zip(priors(study), shares.values, strict=True)):
            look = {"color": style.color(index), "marker": "os^Dv"[index % 5], "markersize": 4}
            panel.plot(x[order], 100 * share[order], linewidth=1.2, label=prior, **look)
        panel.set_title(style.label(name.removesuffix("_coverage")), fontsize="medium")
        panel.set_ylabel("Withheld measurements inside (%)")
    style.label_rim(axes)
    style.legend(axes.flat, outside=True)
    return style.squeezed(axes)
