"""Curves, sections and coverage: what is drawn is the data, the right way up."""

import matplotlib.pyplot as plt
import numpy as np
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca
from xfpca import XfpcaError, XfpcaWarning


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label)


def cells(ax):
    return ax.collections[0].get_array().filled(np.nan)


@pytest.fixture
def ragged():
    """Temperature falls by 1 K in 100 m; levels differ, and one profile is bottom first."""
    depth = np.array([[0, 50, 200], [100, 30, 0], [0, 400, np.nan], [np.nan] * 3])
    return xr.Dataset(
        {"temperature": (("profile", "level"), 10 - depth / 100, {"units": "degC"})},
        {
            "depth": (("profile", "level"), depth, {"units": "m"}),
            "longitude": ("profile", [179, np.nan, -179, -178]),
            "latitude": ("profile", [0, np.nan, 0, 0]),
            "time": ("profile", np.datetime64("2020-01-01", "D") + np.array([0, 1, 2, 60])),
        },
    )


def test_a_reconstruction_is_drawn_with_its_band_over_its_measurements(dives, out):
    short = int(out.observed_max.argmin("profile"))
    axes = out.fpca.plot.profiles(dives, select=[7, short])
    assert axes.shape == (2, 2)
    ax, one = axes[1, 1], out.isel(profile=short)
    assert_allclose(line(ax, "Reconstructed").get_data(), [one.salinity, one.depth])
    measured = dives.salinity[short].sel(depth=slice(20, 500)).dropna("depth")
    assert_allclose(line(ax, "Measured").get_data(), [measured, measured.depth])
    assert line(ax, "End of measurements").get_ydata()[0] == one.observed_max
    (band,) = ax.collections
    x = band.get_paths()[0].vertices[:, 0]
    assert_allclose([x.min(), x.max()], [one.salinity_lower.min(), one.salinity_upper.max()])
    assert band.get_label() == "90 % interval"
    assert ax.get_ylim() == (500, 20)
    assert (axes[0, 0].get_xlabel(), axes[0, 0].get_ylabel()) == ("Temperature (°C)", "Depth (m)")


def test_without_an_interval_the_band_is_two_standard_deviations(out):
    one = out.isel(profile=3)[["temperature", "temperature_variance"]]
    x = one.fpca.plot.profiles().collections[0].get_paths()[0].vertices[:, 0]
    assert_allclose(x.max(), (one.temperature + 2 * one.temperature_variance**0.5).max())


def test_a_second_result_goes_on_the_same_axes_in_another_colour(out):
    axes = out.fpca.plot.profiles(select=1, label="first")
    again = out.fpca.plot.profiles(select=1, label="second", ax=axes)
    assert list(again) == list(axes)
    assert line(axes[0], "first").get_color() != line(axes[0], "second").get_color()
    (legend,) = axes[0].figure.legends
    entries = ["first", "first: 90 % interval", "second", "second: 90 % interval"]
    assert [text.get_text() for text in legend.texts][:4] == entries


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.chunk(profile=25),
        lambda ds: ds.pint.quantify(longitude=None, latitude=None, depth=None).chunk(profile=25),
        lambda ds: ds.transpose("depth", ...).isel(depth=slice(None, None, -1)),
        xfpca.stack_variables,
    ],
    ids=["dask", "pint", "upside down", "stacked"],
)
def test_the_form_of_the_input_changes_nothing(dives, out, change):
    def draw(result, measured):
        ax = result.fpca.plot.profiles(measured, select=[90, 2], variables="temperature")[0]
        mesh = cells(result.fpca.plot.section(variables="temperature"))
        return [*(each.get_xydata() for each in ax.lines), mesh], ax.get_xlabel()

    (expected, label), (found, same) = draw(out, dives), draw(change(out), change(dives))
    assert label == same
    for a, b in zip(expected, found, strict=True):
        assert_allclose(a, b)


def test_only_the_chunks_that_are_drawn_are_computed_and_only_once(dives, model):
    computed = []

    def note(block, block_id=None):
        computed.append(block_id[0])
        return block

    lazy = dives.chunk(profile=30)
    data = lazy.temperature.data.map_blocks(note, meta=lazy.temperature.data._meta)
    lazy["temperature"] = lazy.temperature.copy(data=data)
    lazy.fpca.reconstruct(model, interval=0.9).fpca.plot.profiles(select=[65, 70])
    assert computed == [2]


def test_profiles_of_a_cube_are_counted_in_its_own_order(dives):
    cube = dives.drop_vars(["platform", "time", "longitude", "latitude"]).coarsen(profile=10)
    cube = cube.construct(profile=("lat", "lon")).assign_coords(lat=range(12), lon=range(10))
    ax = cube.fpca.plot.profiles(cube.transpose("lon", ...), select=[13])[0]
    for label in ("Profile", "Measured"):
        assert_allclose(line(ax, label).get_xdata(), dives.temperature[13].dropna("depth"))


def test_measurements_are_converted_to_the_results_units(dives, out):
    kelvin = dives.assign(temperature=(dives.temperature + 273.15).assign_attrs(units="K"))
    ax = out.fpca.plot.profiles(kelvin, select=[0])[0]
    assert_allclose(line(ax, "Measured").get_xdata()[0], dives.temperature[0, 1], atol=1e-4)


def test_ragged_profiles_are_overlaid_on_their_own_levels(ragged):
    ax = ragged.fpca.plot.profiles()
    assert [list(each.get_ydata()) for each in ax.lines] == [[0, 50, 200], [0, 30, 100], [0, 400]]


def test_a_section_interpolates_within_profiles_and_leaves_gaps_blank(ragged):
    ax = ragged.fpca.plot.section()
    grid, depth = cells(ax), np.arange(400) + 0.5
    assert grid.shape == (400, 5)  # four profiles and the two months without any
    for column, bottom in enumerate([200, 100, 400, 0, 0]):
        assert_allclose(grid[:, column], np.where(depth < bottom, 10 - depth / 100, np.nan), 1e-6)
    assert ax.yaxis_inverted()


def test_distance_crosses_the_date_line_and_bridges_a_missing_position(ragged):
    edges = ragged.fpca.plot.section(x="distance").collections[0].get_coordinates()[0, :, 0]
    assert_allclose(edges, 111.19 * (np.arange(5) - 0.5), rtol=1e-3)


def test_a_section_says_what_it_leaves_out_or_mixes(ragged, dives):
    with pytest.warns(XfpcaWarning, match="1 of 4 profiles"):
        assert np.ptp(ragged.fpca.plot.section(x="longitude").get_xlim()) < 5
    with pytest.warns(XfpcaWarning, match="4 platforms"):
        dives.fpca.plot.section(x="time")


def test_the_rows_of_a_section_share_a_colour_scale(dives, out):
    axes = out.fpca.plot.section(dives, out[["temperature", "salinity"]])
    titles = [ax.get_title("left") for ax in axes[:, 0]]
    assert titles == ["Measured", "Reconstructed", "Reanalysis"]
    assert len({ax.collections[0].get_clim() for ax in axes[:, 1]}) == 1
    assert [ax.collections[0].cmap.name for ax in axes[0]] == ["thermal", "haline"]
    assert_allclose(axes[1, 0].lines[0].get_ydata(), out.observed_max.where(out.observed_max < 500))


def test_coverage_counts_the_profiles_that_reach_each_depth(ragged):
    share, depth = ragged.fpca.plot.coverage().lines[0].get_data()
    assert_allclose(np.interp([50, 150, 300], depth, share), [75, 50, 25])


def test_coverage_behind_profiles_keeps_their_depth_range(ragged):
    ax = ragged.isel(profile=[0]).fpca.plot.profiles()
    ragged.fpca.plot.coverage(ax=ax.twiny())
    assert ax.get_ylim() == (200, 0)


def test_three_series_along_time_with_awkward_names():
    names = [r"$\frac{$", "_hidden", "cost in $ or $"]
    time = np.datetime64("2020-01-01", "ns") + np.arange(40) * np.timedelta64(1, "D")
    values = np.random.default_rng(0).normal(size=(3, 60, 40)).cumsum(-1)
    ds = xr.Dataset(
        {n: (("site", "time"), v, {"units": "m s^-1"}) for n, v in zip(names, values, strict=True)},
        {"time": time},
    )
    model = ds.fpca.fit(
        along="time", variables=names, n_basis=6, prior=xfpca.Global(), calibrate=False
    )
    short = ds.fpca.truncate("2020-01-20", along="time")
    out = short.fpca.reconstruct(model, depth=time)
    axes = out.fpca.plot.profiles(short, select=1, along="time", label=r"_$\oops$")
    assert line(axes[0], "End of measurements").get_xdata()[0] == 18281  # 20 January 2020
    assert axes[2].get_ylabel() == r"Cost in \$ or \$ (m s⁻¹)"
    assert out.fpca.plot.section(along="time").shape == (3,)
    assert out.fpca.plot.coverage(along="time").get_xlim() == (18262, 18281)
    assert model.plot.correlation().shape == (3, 3)
    assert model.plot.modes().shape == (3,)
    for number in plt.get_fignums():
        plt.figure(number).draw_without_rendering()


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda ds: ds.fpca.plot.profiles(ax=plt.gca()), r"plt.subplots\(1, 2\)"),
        (lambda ds: ds.fpca.plot.profiles(select=[120]), "from 0 to 119"),
        (lambda ds: ds.fpca.plot.profiles(select=0), "whole number"),
        (lambda ds: ds.fpca.plot.profiles(select=20, overlay=False), "At most 12"),
        (lambda ds: ds.fpca.plot.profiles(ds.isel(profile=[1])), "same profiles"),
        (lambda ds: ds.isel(profile=[]).fpca.plot.section(), "at least one profile"),
        (lambda ds: ds.where(False).fpca.plot.coverage(), "every one .* is missing"),
        (lambda ds: ds.fpca.plot.section(x="nowhere"), "no 'nowhere'"),
        (lambda ds: ds.fpca.plot.section(x="platform"), "Numbers or dates"),
    ],
)
def test_mistakes_are_explained(dives, draw, message):
    with pytest.raises(XfpcaError, match=message):
        draw(dives)
