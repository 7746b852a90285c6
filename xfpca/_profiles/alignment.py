"""Finding, in another array or Dataset, the entries that belong to the same profiles."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import units

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def lined_up(other: Labelled, ds: xr.Dataset, dims: Iterable[Hashable], what: str) -> Labelled:
    """The entries of `other` that belong to the profiles of `ds`, by label if there are labels."""
    rule = f"The {what} must belong to the same profiles, but along"
    for dim in dims:
        if dim in ds.xindexes and dim in other.xindexes:
            wanted, labels = (units.strip(each[dim].variable)[0].values for each in (ds, other))
            if not np.array_equal(wanted, labels):
                position = {label: index for index, label in enumerate(labels.tolist())}
                if len(position) < len(labels) or not set(wanted.tolist()) <= position.keys():
                    raise XfpcaError(f"{rule} '{dim}' the labels differ. Use xarray.align first.")
                other = other.isel({dim: [position[label] for label in wanted.tolist()]})
        if other.sizes.get(dim) != ds.sizes.get(dim):
            raise XfpcaError(
                f"{rule} '{dim}' there are {other.sizes.get(dim, 'none')} against "
                f"{ds.sizes.get(dim, 'none')}. Select the same profiles in both."
            )
    return other
