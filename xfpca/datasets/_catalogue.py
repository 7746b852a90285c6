"""The real sample sets: their files, their credit and how each is read."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._readers import open_profiles
from xfpca.datasets._files import locate
from xfpca.datasets._labels import ATTRS


def _read_matlab_argo(paths: list[Path]) -> xr.Dataset:
    """Argo's salinity reference data: (level, profile) matrices, one file for each 10° square."""
    import gsw
    import pandas as pd
    from scipy.io import loadmat

    squares = [loadmat(path, squeeze_me=True) for path in paths]
    width = max(len(square["pres"]) for square in squares)

    def per_profile(key: str) -> np.ndarray:
        return np.concatenate([square[key] for square in squares])

    def per_level(key: str) -> np.ndarray:
        parts = [square[key].T for square in squares]
        return np.concatenate(
            [np.pad(p, ((0, 0), (0, width - p.shape[1])), constant_values=np.nan) for p in parts]
        )

    dims = ("profile", "level")
    stamps = per_profile("dates").astype(np.int64).astype(str)
    coords = {
        "depth": (dims, -gsw.z_from_p(per_level("pres"), per_profile("lat")[:, None])),
        "longitude": ("profile", per_profile("long")),
        "latitude": ("profile", per_profile("lat")),
        "time": ("profile", pd.to_datetime(stamps, format="%Y%m%d%H%M%S").to_numpy("M8[ns]")),
        "platform": ("profile", [source.partition("_")[0] for source in per_profile("source")]),
    }
    return xr.Dataset(
        {
            "temperature": (dims, per_level("temp"), ATTRS["temperature"]),
            "salinity": (dims, per_level("sal"), ATTRS["salinity"]),
        },
        {name: (*coordinate, ATTRS[name]) for name, coordinate in coords.items()},
    )


def _read_r_cube(paths: list[Path]) -> xr.Dataset:
    """An R workspace: (longitude, latitude, depth) arrays and the header of their NetCDF file."""
    import rdata

    header_classes = ("ncdf4", "ncdim4", "ncgroup4", "ncid4", "ncvar4")
    as_plain_lists: dict[str | bytes, Callable] = dict.fromkeys(
        header_classes, lambda content, _attributes: content
    )
    workspace = rdata.read_rda(paths[0], constructor_dict=as_plain_lists)
    hours = np.asarray(workspace["ncid"]["dim"]["time"]["vals"]).astype("timedelta64[h]")
    time = np.datetime64("1950-01-01", "ns") + hours
    return _cube(
        workspace["temp"].T[None],
        workspace["sal"].T[None],
        time=time,
        depth=workspace["depth"],
        latitude=workspace["lat"],
        longitude=workspace["lon"],
    ).squeeze("time")


def _read_netcdf_cube(paths: list[Path]) -> xr.Dataset:
    """A Copernicus file. Its packing and stale valid ranges would spoil a later `to_netcdf`."""
    file = xr.load_dataset(paths[0]).transpose("time", "depth", "latitude", "longitude")
    axes = {str(name): file[name].values for name in file.thetao.dims}
    return _cube(file.thetao.values, file.so.values, **axes)


def _read_relief(paths: list[Path]) -> xr.Dataset:
    """Three tables of text. The longitudes start at 20°E, and the last repeats the first."""
    elevation, latitude, longitude = (np.loadtxt(path) for path in paths)
    longitude = (longitude[:-1] + 180) % 360 - 180
    return xr.Dataset(
        {"elevation": (("latitude", "longitude"), elevation[:, :-1], ATTRS["elevation"])},
        {
            "latitude": ("latitude", latitude, ATTRS["latitude"]),
            "longitude": ("longitude", longitude, ATTRS["longitude"]),
        },
    ).sortby("longitude")


def _cube(
    potential_temperature: np.ndarray, salinity: np.ndarray, **axes: np.ndarray
) -> xr.Dataset:
    dims = tuple(axes)
    return xr.Dataset(
        {
            "temperature": (dims, potential_temperature.copy(), ATTRS["potential_temperature"]),
            "salinity": (dims, salinity.copy(), ATTRS["salinity"]),
        },
        {name: (name, values, ATTRS[name]) for name, values in axes.items()},
    )


class _Set(NamedTuple):
    files: tuple[str, ...]
    read: Callable[[list[Path]], xr.Dataset]
    title: str
    credit: str


_MEOP = (
    "Collected and shared by the International MEOP Consortium and its national programmes "
    "(https://www.meop.net)"
)
_ARGO = "Collected and shared by the International Argo Program (https://doi.org/10.17882/42182)"
_MERCATOR = "Produced by Mercator Ocean for the E.U. Copernicus Marine Service"
_SETS = {
    "macquarie_seal": _Set(
        ("ct64-M001-09_prof.nc",), open_profiles, "Elephant seal from Macquarie Island, 2010", _MEOP
    ),
    "kerguelen_seal": _Set(
        ("ct84-744-12_prof.nc",),
        open_profiles,
        "Elephant seal from Kerguelen to Antarctica, 2012",
        _MEOP,
    ),
    "kerguelen_argo": _Set(
        ("argo_3505.mat", "argo_3506.mat"),
        _read_matlab_argo,
        "Argo profiles at 50-60 S, 50-70 E, 2004-2015",
        _ARGO,
    ),
    "glorys": _Set(
        ("GLORYS_2015-12_SO_sub10.RData",),
        _read_r_cube,
        "GLORYS2V4 south of 40 S, mean of December 2015",
        _MERCATOR,
    ),
    "glorys12": _Set(
        ("GLORYS_NA_2012.nc",),
        _read_netcdf_cube,
        "GLORYS12V1 in the north-east Atlantic, two days of 2012, coarsened",
        _MERCATOR,
    ),
    "relief": _Set(
        ("etopo20data.gz", "etopo20lats.gz", "etopo20lons.gz"),
        _read_relief,
        "ETOPO relief of the Earth at 20 arc-minutes",
        "ETOPO, from the U.S. National Oceanic and Atmospheric Administration (NOAA)",
    ),
}
NAMES = tuple(_SETS)


def _paths(name: str) -> list[Path]:
    if not isinstance(name, str) or name not in _SETS:
        raise XfpcaError(
            f"There is no sample set {name!r}. Choose from {', '.join(NAMES)}, as in "
            "xfpca.datasets.load('kerguelen_seal'), or call xfpca.datasets.simulate()."
        )
    return [locate(file) for file in _SETS[name].files]


def fetch(name: str) -> Path | list[Path]:
    """Give the local path of a sample set's file, downloading it the first time.

    Files are kept in the folder that the environment variable ``XFPCA_DATA_DIR`` names, or else
    in the user's cache, and their SHA-256 is checked at every call. That folder may be a
    read-only mirror: a file that is there is never changed, and needs no network.

    Parameters
    ----------
    name
        One of the sets listed under `load`.

    Returns
    -------
    pathlib.Path or list of pathlib.Path
        The file as published; a list for ``"kerguelen_argo"`` and ``"relief"``.

    Raises
    ------
    XfpcaError
        If the name is unknown, or a file is corrupt, or is absent and cannot be downloaded (the
        error is then also a `FileNotFoundError`).
    """
    paths = _paths(name)
    return paths[0] if len(paths) == 1 else paths


def load(name: str) -> xr.Dataset:
    """Load a real sample set, downloading it the first time (see `fetch`).

    Parameters
    ----------
    name
        - ``"macquarie_seal"``: an elephant seal in 2010, up to 17 levels a dive.
        - ``"kerguelen_seal"``: an elephant seal from Kerguelen to Antarctica in 2012.
        - ``"kerguelen_argo"``: 1,572 Argo profiles south-west of Kerguelen, to 2,000 m.
        - ``"glorys"``: a reanalysis of the Southern Ocean, December 2015, on a 2.5° grid.
        - ``"glorys12"``: two days of GLORYS12V1 in the north-east Atlantic, coarsened.
        - ``"relief"``: land and sea floor at 20 arc-minutes, for ``sea_floor=`` and for coasts.
          It is too coarse for shelves.

    Returns
    -------
    xarray.Dataset
        `temperature` and `salinity`, in memory, with the credit due in the attribute
        `acknowledgement`. Seals and floats are in standard form, over `profile` and `level`. The
        reanalyses hold potential temperature over `depth`, `latitude` and `longitude`; `time` is
        a scalar for ``"glorys"`` and a dimension for ``"glorys12"``. ``"relief"`` holds only
        `elevation`, in metres above sea level, over `latitude` and `longitude`.
    """
    paths = _paths(name)
    entry = _SETS[name]
    return entry.read(paths).assign_attrs(title=entry.title, acknowledgement=entry.credit)
