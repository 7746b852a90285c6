"""Maps, score maps and T-S diagrams."""

import gsw
import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xfpca import XfpcaError


@pytest.mark.parametrize("longitude", [[178, -179, np.nan, -177], [178, 181, np.nan, 183]])
def test_a_map_keeps_a_track_whole_across_the_date_line(longitude):
    places = {"longitude": ("profile", longitude), "latitude": ("profile", [-59, -60, -60, -61])}
    values = xr.DataArray([1, 2, 3, np.nan], places, "profile", "error", {"units": "K^2"})
    ax = values.chunk().fpca.plot.map(norm="log")
    grey, coloured = ax.collections
    assert_allclose(coloured.get_offsets(), [[178, -59], [181, -60]])
    assert_allclose(coloured.get_array(), [1, 2])
    assert_allclose(grey.get_offsets(), [[183, -61]])
    assert ax.xaxis.get_major_formatter()(181, 0) == "179°W"
    assert ax.get_aspect() == pytest.approx(2)
    assert ax.get_title("right") == "1 of 4 profiles have no position"
    assert coloured.colorbar.ax.get_ylabel() == "Error (K²)"


def test_a_map_keeps_a_track_whole_across_greenwich():
    ds = xr.Dataset(coords={"lon": ("cast", [359, 1]), "lat": ("cast", [0, 1])})
    assert_allclose(ds.fpca.plot.map().collections[0].get_offsets()[:, 0], [-1, 1])


def test_labels_and_flags_get_a_legend(out):
    for name, first in (("platform", "simulated-01"), ("status", "ok")):
        assert out.fpca.plot.map(name).get_legend().texts[0].get_text() == first


def test_colours_follow_labels_not_order(out):
    out = out.assign_coords(profile=np.arange(120)).dropna("profile", subset=["latitude"])
    ax = out.fpca.plot.map(out.novelty[::-1])
    assert_allclose(ax.collections[0].get_array(), out.novelty)


def test_the_score_map_draws_the_scores(dives, model):
    scores = dives.fpca.scores(model)
    expected = scores.score.sel(mode=[3, 1])
    ax = dives.fpca.plot.scores(model, modes=(3, 1), color="time")
    assert_allclose(ax.collections[0].get_offsets(), expected)
    share = 100 * model.explained_variance_ratio.sel(mode=1)
    assert ax.get_ylabel() == f"Score on mode 1 ({share:.1f} %)"
    quantities = scores.pint.quantify(longitude=None, latitude=None).chunk(profile=50)
    bars = quantities.fpca.plot.scores(modes=(3, 1), interval=0.95).collections[0]
    width = np.ptp(bars.get_segments()[0][:, 0])
    assert_allclose(width, 2 * 1.96 * scores.score_variance.sel(mode=3)[0] ** 0.5, rtol=1e-4)


@pytest.mark.parametrize(("units", "offset"), [("degC", 0), ("K", 273.15)])
def test_the_ts_diagram_lies_over_true_isopycnals(dives, units, offset):
    ds = dives.isel(profile=[0, 1])
    ds["temperature"] = (ds.temperature + offset).assign_attrs(units=units)
    ax = ds.fpca.plot.ts()
    dots, contours = ax.collections
    points = ds.to_dataframe(["profile", "depth"]).reset_index().dropna(subset="salinity")
    assert_allclose(dots.get_offsets(), points[["salinity", "temperature"]], rtol=1e-6)
    assert_allclose(dots.get_array(), points["depth"])
    salinity, temperature = contours.get_paths()[3].vertices.T
    density = gsw.rho_t_exact(gsw.SR_from_SP(salinity), temperature - offset, 0)
    assert_allclose(density - 1000, contours.levels[3], atol=2e-3)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ds, _: ds.drop_vars("latitude").fpca.plot.map(), "needs longitude and latitude"),
        (lambda ds, _: ds.isel(profile=ds.latitude.isnull()).fpca.plot.map(), "none of these"),
        (lambda ds, _: ds.fpca.plot.map("temperature"), "also varies along"),
        (lambda ds, _: ds.fpca.plot.map([1, 2]), r"shape \(120,\)"),
        (lambda ds, _: ds[["temperature"]].fpca.plot.ts(), "temperature and salinity"),
        (lambda ds, _: ds.fpca.plot.scores(), "Pass the model"),
        (lambda ds, model: ds.fpca.plot.scores(model, modes=(0, 1)), "from 1 to 16"),
    ],
)
def test_mistakes_are_explained(dives, model, draw, message):
    with pytest.raises(XfpcaError, match=message):
        draw(dives, model)
