"""Models of simulated dives, saved in each released format, must keep opening.

The files in stored/ are never rewritten. A new format adds files of its own.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca._model.applying.curve_errors import CurveErrors

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("prior", ["global", "kernel"])
def test_format_1_gives_the_curves_it_gave_when_saved(prior):
    model = xfpca.load_model(STORED / f"format-1-{prior}.nc")
    expected = xr.load_dataset(STORED / "format-1-results.nc").sel(prior=prior, drop=True)
    dives = xr.load_dataset(STORED / "format-1-dives.nc")
    out = dives.fpca.reconstruct(
        model, depth=expected.depth, interval=0.9, simultaneous=True, smooth=True
    )
    assert type(model.prior).__name__.lower() == prior
    xr.testing.assert_allclose(out, expected, rtol=1e-6)


@pytest.mark.parametrize("prior", ["global", "kernel", "kriging"])
def test_format_1_is_migrated_and_no_less_accurate(prior, tmp_path):
    model = xfpca.load_model(STORED / f"format-1-{prior}.nc")
    assert "from format 1" in repr(model)
    truth = xr.load_dataset(STORED / "format-1-dives.nc").sel(depth=slice(20, 480))
    given = truth.isel(depth=slice(None, None, 2))
    out, old = (given.fpca.reconstruct(model, depth=truth.depth, smooth=s) for s in (False, True))
    for name in truth:
        assert abs(out[name] - given[name]).max() < 1e-5
        assert ((out - truth)[name] ** 2).mean() <= ((old - truth)[name] ** 2).mean()
    model.save(tmp_path / "again.nc")
    again = given.fpca.reconstruct(xfpca.load_model(tmp_path / "again.nc"), depth=truth.depth)
    xr.testing.assert_identical(again, out)


@pytest.mark.parametrize("prior", ["global", "kernel"])
def test_format_1_with_the_papers_settings_keeps_its_numbers(prior):
    model = xfpca.load_model(STORED / f"format-1-paper-{prior}.nc")
    expected = xr.load_dataset(STORED / "format-1-paper-results.nc").sel(prior=prior, drop=True)
    out = xr.load_dataset(STORED / "format-1-dives.nc").fpca.reconstruct(model, interval=0.9)
    assert "format 1" not in repr(model)
    assert out.sizes["depth"] == 481
    xr.testing.assert_allclose(out.sel(depth=expected.depth), expected, rtol=1e-9)


@pytest.mark.parametrize("prior", ["global", "kernel", "kriging"])
def test_format_2_gives_the_results_it_gave_when_saved(prior, monkeypatch):
    def as_seeded_then(errors, group, k, stream):
        return np.random.default_rng([errors.seed, group.numbers[k], *[1] * stream])

    monkeypatch.setattr(CurveErrors, "generator", as_seeded_then)
    model = xfpca.load_model(STORED / f"format-2-{prior}.nc")
    expected = xr.load_dataset(STORED / "format-2-results.nc").sel(prior=prior, drop=True)
    dives = xr.load_dataset(STORED / "format-1-dives.nc")
    out = dives.fpca.reconstruct(model, depth=expected.depth, interval=0.9, simultaneous=True)
    out["draws"] = dives.fpca.sample(model, 2, 0, depth=out.depth, joint=True).temperature
    assert type(model.prior).__name__.lower() == prior
    xr.testing.assert_allclose(out, expected, rtol=1e-6)
