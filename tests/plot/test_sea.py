"""Density, ice, floor and coasts; quantities along a track; levels of a grid. All simulated."""

import gsw
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose

from xfpca import XfpcaError

DEPTH = np.r_[0:50:5, 50:401:50].astype(float)


@pytest.fixture
def polar():
    """Six like profiles across the date line, on uneven levels."""
    ones = np.ones((6, 1))
    return xr.Dataset(
        {
            "temperature": (("profile", "depth"), ones * (-2 + DEPTH / 100), {"units": "degC"}),
            "salinity": (("profile", "depth"), ones * (33.5 + DEPTH / 400)),
        },
        {
            "depth": DEPTH,
            "longitude": ("profile", [175, 177, 179, -179, -177, -175]),
            "latitude": ("profile", np.linspace(-66, -61, 6)),
        },
    )


@pytest.fixture
def relief():
    """The coast runs along 65.5 S, and the sea deepens by 100 m a degree."""
    axes = {"lat": np.arange(-80.0, -40), "lon": np.arange(-180.0, 180)}
    return xr.DataArray(-100 * (axes["lat"][:, None] + 65.5) * np.ones(360), axes, name="elevation")


def of_kind(ax, kind):
    return [each for each in ax.collections if isinstance(each, kind)]


@pytest.mark.parametrize(("units", "offset"), [("degC", 0), ("K", 273.15)])
def test_the_freezing_line_is_drawn_where_water_comes_near_it(polar, units, offset):
    polar["temperature"] = (polar.temperature + offset).assign_attrs(units=units)
    salinity, temperature = polar.fpca.plot.ts().lines[0].get_data()
    assert_allclose(temperature - offset, gsw.t_freezing(gsw.SR_from_SP(salinity), 0, 0), atol=1e-3)
    assert not polar.sel(depth=slice(200, None)).fpca.plot.ts().lines


def test_an_isopycnal_lies_at_its_depth(polar):
    absolute = gsw.SR_from_SP(33.5 + 150 / 400)
    density = gsw.sigma0(absolute, gsw.CT_from_t(absolute, -0.5, 151))
    ax = polar.fpca.plot.section(variables="temperature", isopycnals=[density])
    (lines,) = of_kind(ax, ContourSet)
    assert_allclose(lines.get_paths()[0].vertices[:, 1], 150, atol=5)
    assert of_kind(polar.fpca.plot.section()[1], ContourSet)
    assert not of_kind(polar.fpca.plot.section(isopycnals=False)[1], ContourSet)
    with pytest.raises(XfpcaError, match="need temperature and salinity"):
        polar.temperature.fpca.plot.section(isopycnals=True)
    with pytest.raises(XfpcaError, match="less 1000"):
        polar.fpca.plot.section(isopycnals=[1027])


def test_the_floor_of_a_section_never_hides_a_measurement(polar, relief):
    reach = xr.DataArray([20, 20, 100, 400, 100, 100], dims="profile")
    short = polar.temperature.where(polar.depth <= reach)
    recorded = short.to_dataset().assign(sea_floor_depth=("profile", [20, 50, 150, 400, 350, 450]))
    for ax in (short.fpca.plot.section(sea_floor=relief), recorded.fpca.plot.section()):
        (ground,) = of_kind(ax, PolyCollection)
        assert_allclose(
            np.unique(ground.get_paths()[0].vertices[:, 1].round(6)), [20, 50, 150, 350, 400]
        )
    panels = recorded.fpca.plot.profiles(select=[1, 3], overlay=False)
    assert [[patch.get_y() for patch in panel.patches] for panel in panels] == [[50], []]


def test_a_coast_follows_the_relief_across_the_date_line(polar, relief):
    ax = polar.fpca.plot.map(sea_floor=relief)
    coast = of_kind(ax, ContourSet)[-1].get_paths()[0].vertices
    assert_allclose(coast[:, 1], -65.5, atol=1e-3)
    assert coast[:, 0].min() < 175 < 185 < coast[:, 0].max()
    assert ax.get_xlim() == polar.fpca.plot.map().get_xlim()
    with pytest.raises(XfpcaError, match="outside this map"):
        polar.fpca.plot.map(sea_floor=relief.sel(lon=slice(0, 20)))


def test_a_level_is_drawn_beside_its_standard_deviation():
    axes = {"longitude": [-175.0, 170, 175, 180], "latitude": [-50.0, -55], "depth": [10.0, 200]}
    values = xr.DataArray(np.arange(16.0).reshape(4, 2, 2), axes, attrs={"units": "degC"})
    grid = xr.Dataset({"temperature": values, "temperature_variance": values**2 / 100})
    left, right = grid.chunk(longitude=2).fpca.plot.level("0.19 km")
    expected = values.sel(depth=200, longitude=[170, 175, 180, -175], latitude=[-55, -50])
    assert_allclose(left.collections[0].get_array(), expected)
    assert_allclose(right.collections[0].get_array(), expected / 10)
    assert left.get_title("left") == "Temperature at 200 m"
    assert left.get_xlim() == (167.5, 187.5)
    status = xr.DataArray([[0, 0], [2, 0], [0, 0], [0, 0]], dims=["longitude", "latitude"])
    (cell,) = grid.assign(status=status).fpca.plot.level()[0].collections[1].get_paths()
    assert_allclose(cell.get_extents().get_points().mean(0), [170, -50])
    with pytest.raises(XfpcaError, match="from 10 to 200 m"):
        grid.fpca.plot.level(500)
    with pytest.raises(XfpcaError, match="Select or average"):
        grid.expand_dims(member=2).fpca.plot.level()
    with pytest.raises(XfpcaError, match="scattered"):
        grid.stack(point=["longitude", "latitude"]).fpca.plot.level()


def quantities(size):
    depth = xr.DataArray(50.0 + np.arange(size), dims="profile", attrs={"units": "m"})
    days = np.arange(size) + 100 * (np.arange(size) >= size / 2)
    time = np.datetime64("2012-01-01", "ns") + days * np.timedelta64(1, "D")
    variables = {"mixed_layer_depth": depth, "mixed_layer_depth_variance": 0 * depth + 4}
    return xr.Dataset(variables, {"time": ("profile", time)})


def test_a_track_has_its_band_and_breaks_at_a_gap():
    ds = quantities(60)
    ax = ds.isel(profile=slice(None, None, -1)).fpca.plot.track()
    drawn = ax.lines[0].get_ydata()
    assert_allclose(drawn, np.insert(ds.mixed_layer_depth.values, 30, np.nan))
    first, _ = ax.collections[0].get_paths()
    assert (first.vertices[:, 1].min(), first.vertices[:, 1].max()) == (46, 83)
    assert ax.yaxis_inverted()
    two = ds.assign_coords(platform=("profile", ["a", "b"] * 30)).fpca.plot.track()
    assert [line.get_label() for line in two.lines] == ["a", "b"]
    with pytest.raises(XfpcaError, match="but got 'heat'"):
        ds.fpca.plot.track("heat")


def test_groups_are_named_and_have_bars(dives, model):
    few = dives.isel(profile=slice(0, None, 15))
    means = few.fpca.derive(model, "heat_content", by=list("abababab"), interval=0.9, n_draws=40)
    ax = means.fpca.plot.track()
    assert [text.get_text() for text in ax.get_xticklabels()] == ["a", "b"]
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(bars.T, [means.heat_content_lower, means.heat_content_upper])
    assert ax.get_title("right") == "90 % interval"
