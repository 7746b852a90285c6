"""Argo's trajectory, technical and meta-data files, which lie beside those of profiles."""

import re
from typing import NoReturn

import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._readers.arrays import to_text
from xfpca._readers.formats.base import DatasetFormat


def _kind(ds: xr.Dataset) -> str | None:
    stated = ds.variables.get("DATA_TYPE")
    if stated is None or stated.ndim or "N_LEVELS" in ds.dims:
        return None
    text = str(to_text(stated.values.reshape(1))[0])
    return text if re.search("argo (trajectory|technical|meta)", text.lower()) else None


def _refuse(ds: xr.Dataset, *_: object) -> NoReturn:
    raise XfpcaError(
        f"This is an {_kind(ds)} file, which holds no profiles. Open the float's *_prof.nc."
    )


FORMAT = DatasetFormat("Argo, not profiles", lambda ds: _kind(ds) is not None, prepare=_refuse)
