"""Figures of a model and of a cross-validation."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pint_xarray  # noqa: F401
import pytest
from numpy.testing import assert_allclose

import xfpca
from xfpca import XfpcaError


@pytest.fixture(scope="module")
def study(dives):
    priors = {"all": {}, "_two $modes$": {"n_modes": 2}}
    priors = {label: own | {"prior": xfpca.Global()} for label, own in priors.items()}
    return dives.fpca.cross_validate(
        (20, 500), cuts=[100, 300], priors=priors, n_folds=2, n_basis=6, calibrate=False
    )


def test_modes(model):
    axes = model.plot.modes([2, 4])
    assert_allclose(axes[1].lines[-1].get_xdata(), model.modes.salinity.sel(mode=4))
    assert axes[0].get_xlabel() == "Temperature mode (K)"
    assert axes[0].get_ylim() == (500, 20)


def test_the_mean_lies_within_a_standard_deviation(model):
    ax = model.plot.mean(mode=1)[0]
    mean, plus, minus = (line.get_xdata() for line in ax.lines)
    assert_allclose(mean, model.mean.temperature)
    assert_allclose(plus - minus, 2 * model.eigenvalues[0] ** 0.5 * model.modes.temperature[0])
    spread = np.diag(model.covariance().temperature_temperature) ** 0.5
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 0].max(), (mean + spread).max())


def test_scree(model):
    ax = plt.gca()
    assert model.plot.scree(50, ax=ax) is ax
    assert_allclose([bar.get_height() for bar in ax.patches], 100 * model.explained_variance_ratio)
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(100)


def test_correlation_has_the_rows_variable_down_the_page(model):
    ax = model.plot.correlation()[1, 0]
    assert_allclose(ax.collections[0].get_array(), model.correlation().salinity_temperature)
    assert "salinity" in ax.get_ylabel()
    assert "Temperature" in ax.get_xlabel()


def test_a_model_of_one_quantity(dives):
    data = dives.temperature.pint.quantify(longitude=None, latitude=None, depth=None)
    model = data.fpca.fit((20, 500), n_basis=6, prior=xfpca.Global(), calibrate=False)
    assert model.plot.mean().get_xlabel() == "Temperature (°C)"
    assert model.plot.correlation().collections[0].get_clim() == (-1, 1)
    assert "%" in data.fpca.plot.scores(model).get_xlabel()


def test_boxes_mark_the_papers_quantiles(study):
    ax = study.chunk().fpca.plot.errors()
    drawn = np.unique(np.concatenate([line.get_ydata() for line in ax.lines]))
    expected = study.jise.quantile([0.1, 0.25, 0.5, 0.75, 0.9], "profile")
    assert_allclose(drawn, np.unique(expected))
    assert (ax.get_xlabel(), ax.get_yscale()) == ("Cut depth (m)", "log")
    assert [text.get_text() for text in ax.get_legend().texts] == ["all", r" _two \$modes\$"]


def test_errors_after_a_scalar_selection(study):
    ax = study.sel(prior="all", cut=300).fpca.plot.errors("temperature_error")
    assert len(ax.patches) == 1
    assert ax.get_ylabel().endswith("(K)")


def test_calibration_by_level_and_by_cut(study):
    share = 100 * study.salinity_coverage.sel(prior="all").mean("profile")
    line = study.fpca.plot.calibration()[1].lines[1]
    assert_allclose(line.get_data(), [100 * study.level, share.mean("cut")])
    line = study.fpca.plot.calibration(0.8)[1].lines[1]
    assert_allclose(line.get_data(), [study.cut, share.sel(level=0.8)])


def test_mistakes_are_explained(dives, model, study):
    for draw, message in [
        (dives.fpca.plot.errors, "cross_validate"),
        (dives.fpca.plot.calibration, "cross_validate"),
        (lambda: study.fpca.plot.errors("rmse"), "temperature_error"),
        (lambda: study.fpca.plot.calibration(0.7), "0.95"),
        (lambda: model.plot.modes([0]), "from 1 to 16"),
        (lambda: model.plot.modes([]), "no mode"),
    ]:
        with pytest.raises(XfpcaError, match=message):
            draw()


def test_without_matplotlib_the_error_names_the_extra(dives, model, monkeypatch):
    for name in [name for name in sys.modules if name.startswith(("matplotlib", "cmocean"))]:
        monkeypatch.setitem(sys.modules, name, None)
    for draw in (dives.fpca.plot.section, dives.fpca.plot.map, model.plot.scree):
        with pytest.raises(ImportError, match=r"xfpca\[plot\]"):
            draw()


def test_figures_outlive_a_cmocean_that_cannot_be_imported(dives, model, monkeypatch, tmp_path):
    (tmp_path / "cmocean.py").write_text("raise TypeError('unexpected keyword argument N')")
    monkeypatch.syspath_prepend(tmp_path)
    for name in [name for name in sys.modules if name.startswith("cmocean")]:
        monkeypatch.delitem(sys.modules, name)
    panels = np.ravel(dives.fpca.plot.section())
    assert [ax.collections[0].cmap.name for ax in panels] == ["inferno", "viridis"]
    assert np.ravel(model.plot.correlation())[0].collections[0].cmap.name == "RdBu_r"
