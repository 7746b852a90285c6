"""Write models of simulated dives in the current format, and their results, once for a release.

python tests/model/stored/write.py [folder]
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xfpca
from xfpca._model.storing.storage import FORMAT

STORED = Path(__file__).parent
PRIORS = {"global": xfpca.Global(), "kernel": xfpca.Kernel(200, ice=0.3), "kriging": "kriging"}
DEPTH = [20, 35, 95, 250, 480]


def fit(prior):
    dives = xfpca.datasets.simulate(66, seed=7, complete=0.6).sel(depth=np.arange(10, 501, 10))
    ice = "profile", np.linspace(0, 1, 66)
    dives = dives.assign_coords(ice=ice).drop_isel(profile=np.arange(0, 66, 11))
    options = {"sea_floor": sea_floor()} if prior == "kriging" else {}
    return dives.fpca.fit((20, 500), n_basis=8, prior=PRIORS[prior], **options)


def sea_floor():
    """A made-up plain, with a long island to the north of the dives."""
    longitude, latitude = np.arange(55.0, 100, 0.5), np.arange(-65.0, -35, 0.5)
    island = (np.abs(longitude - 74) < 1) & (np.abs(latitude[:, None] + 44.5) < 2)
    return xr.DataArray(
        np.where(island, 100.0, -3000.0),
        {"latitude": latitude, "longitude": longitude},
        name="elevation",
        attrs={"units": "m", "positive": "up"},
    )


def results(model):
    """A completion, joint draws and a map."""
    dives = xr.load_dataset(STORED / "format-1-dives.nc")
    out = dives.fpca.reconstruct(model, depth=DEPTH, interval=0.9, simultaneous=True)
    out["draws"] = dives.fpca.sample(model, 2, 0, depth=DEPTH, joint=True).temperature
    names = ["longitude", "latitude", "time"] + ["ice"] * isinstance(model.prior, xfpca.Kernel)
    where = {name: dives[name].reset_coords(drop=True) for name in names}
    mapped = model.predict(**where, depth=DEPTH, interval=0.9)
    return out.assign({f"map_{name}": array.variable for name, array in mapped.items()})


def write(folder):
    paths = {name: folder / f"format-{FORMAT}-{name}.nc" for name in (*PRIORS, "results")}
    if any(path.exists() for path in paths.values()):
        raise SystemExit(f"{folder} has files of format {FORMAT}, and they are never rewritten.")
    models = [fit(prior) for prior in PRIORS]
    for prior, model in zip(PRIORS, models, strict=True):
        model.save(paths[prior])
    found = xr.concat(map(results, models), xr.DataArray(list(PRIORS), dims="prior", name="prior"))
    found.drop_attrs(deep=False).to_netcdf(paths["results"])


if __name__ == "__main__":
    write(Path(sys.argv[1]) if sys.argv[1:] else STORED)
