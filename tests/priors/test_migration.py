"""A kriging model of format 1 is tuned again when it is loaded."""

from pathlib import Path

import numpy as np
import xarray as xr

import xfpca

STORED = Path(__file__).parents[1] / "model" / "stored"


def test_it_says_so_and_is_as_accurate_as_it_was():
    model = xfpca.load_model(STORED / "format-1-kriging.nc")
    assert model.prior == xfpca.Kriging()
    assert "tuned again" in repr(model)

    dives, deep = xr.load_dataset(STORED / "format-1-dives.nc"), [250, 400, 480]
    whole = xfpca.datasets.simulate(66, seed=7, truth=True).swap_dims(profile="time")
    truth = whole.sel(time=dives.time.values, depth=deep)
    before = xr.load_dataset(STORED / "format-1-results.nc").sel(prior="kriging", depth=deep)
    after = dives.fpca.reconstruct(model, depth=deep)
    for name in ("temperature", "salinity"):
        old, new = (np.abs(out[name].values - truth[name].values).mean() for out in (before, after))
        # Six dives cannot tell errors apart more finely.
        assert new < 1.15 * old
