"""A model learnt from a gridded product, applied to real dives."""

import numpy as np
import pytest

import xfpca


@pytest.fixture(scope="module")
def cube(real_file):
    real_file("GLORYS_2015-12_SO_sub10.RData")
    return xfpca.datasets.load("glorys")


@pytest.fixture(scope="module")
def model(cube):
    return cube.fpca.fit((20, 500), n_basis=20, prior=xfpca.Global())


def test_it_warns_and_its_intervals_do_not_claim_too_much(model, real_file):
    dives = xfpca.open_profiles(real_file("ct64-M001-09_prof.nc"))
    with pytest.warns(xfpca.XfpcaWarning) as caught:
        out = dives.fpca.truncate(250).fpca.reconstruct(model, interval=0.95)
    assert any("gridded product" in str(warning.message) for warning in caught)
    deep = dives.depth.where((dives.depth > 250) & (dives.depth <= 500))
    at = out.sel(depth=deep.fillna(500).reset_coords(drop=True), method="nearest")
    for name in ("temperature", "salinity"):
        scored = (deep.notnull() & dives[name].notnull()).values
        values = dives[name].values
        inside = (at[f"{name}_lower"].values <= values) & (values <= at[f"{name}_upper"].values)
        assert inside[scored].mean() > 0.93


def test_the_cube_itself_is_not_penalised_even_when_stacked(model, cube):
    short = cube.fpca.truncate(250)
    out = short.fpca.reconstruct(model, depth=[400])
    stacked = short.stack(column=["latitude", "longitude"]).fpca.reconstruct(model, depth=[400])
    variances = [np.nanmedian(each.temperature_variance) for each in (out, stacked)]
    assert variances[0] == pytest.approx(variances[1])
    assert variances[0] < 0.5**2
