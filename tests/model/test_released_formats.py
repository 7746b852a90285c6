"""Models of simulated dives, saved in each released format, must keep opening.

The files in stored/ are never rewritten. A new format adds files of its own.
"""

from pathlib import Path

import pytest
import xarray as xr

import xfpca

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("prior", ["global", "kernel", "kriging"])
def test_format_1_gives_the_results_it_gave_when_saved(prior):
    model = xfpca.load_model(STORED / f"format-1-{prior}.nc")
    expected = xr.load_dataset(STORED / "format-1-results.nc").sel(prior=prior, drop=True)
    dives = xr.load_dataset(STORED / "format-1-dives.nc")
    out = dives.fpca.reconstruct(model, depth=expected.depth, interval=0.9, simultaneous=True)
    assert type(model.prior).__name__.lower() == prior
    xr.testing.assert_allclose(out, expected, rtol=1e-6)
