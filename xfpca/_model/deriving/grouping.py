"""The labels by which profiles are averaged."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xfpca._core.arrays import Integers
from xfpca._errors import XfpcaError
from xfpca._profiles import ProfileSet, units, unstack_variables
from xfpca._profiles.alignment import lined_up


def groups(
    by: str | ArrayLike, ds: xr.Dataset | xr.DataArray, profiles: ProfileSet
) -> tuple[Integers, xr.Variable]:
    """Each profile's group, or -1 if its label is missing; and the groups' labels, in order."""
    sizes: dict[Hashable, int] = dict(zip(profiles.dims, profiles.shape, strict=True))
    rule = f"by gives each profile a label, along {dict(sizes)}"
    advice = "Try by='platform', by='time.month' or by=ds.latitude > -50."
    if isinstance(by, str):
        try:
            by = ds[by]
        except (KeyError, AttributeError):
            raise XfpcaError(f"{rule}, but the Dataset has no {by!r}. {advice}") from None
    if isinstance(by, xr.DataArray):
        if not set(by.dims) <= sizes.keys():
            raise XfpcaError(f"{rule}, but it has sizes {dict(by.sizes)}. {advice}")
        name = "group" if by.name is None else str(by.name)
        given = units.strip(lined_up(by, unstack_variables(ds), by.dims, "labels").variable)[0]
        attrs = {key: given.attrs[key] for key in ("units", "long_name") if key in given.attrs}
        values = np.asarray(given.to_base_variable().set_dims(sizes).values)
    else:
        name, attrs, values = "group", {}, np.asarray(by)
        if values.shape != profiles.shape:
            got = f"shape {values.shape}" if values.ndim else repr(by)
            raise XfpcaError(f"{rule}, but got {got}. {advice}")
    if values.dtype.kind in "OU":  # Readers give an unknown platform as empty text.
        values = np.where(values == "", None, values)  # type: ignore[call-overload]
    numbers, labels = pd.factorize(values.ravel(), sort=True)
    if not len(labels):
        raise XfpcaError(f"{rule}, but none of the {profiles.size} profiles has one. {advice}")
    return numbers, xr.Variable(name, labels, attrs)
