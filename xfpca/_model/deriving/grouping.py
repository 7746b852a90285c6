"""The labels by which profiles are averaged."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xfpca._core.arrays import Floats, Integers
from xfpca._errors import XfpcaError
from xfpca._profiles import ProfileSet, units, unstack_variables
from xfpca._profiles.alignment import lined_up

By: TypeAlias = str | ArrayLike | Sequence[str | xr.DataArray]

_KEPT = ("units", "long_name", "flag_values", "flag_meanings")
_ADVICE = "Try by='platform', by=['platform', 'time.month'] or by=ds.latitude > -50."


@dataclass(frozen=True, eq=False)
class Groups:
    """The combinations of labels that occur, among the cells of the labels' grid."""

    #: The values of each label, in order, along a dimension of its name.
    labels: list[xr.Variable]
    #: Each profile's group, or -1 if it lacks a label; and each group's flat place in the grid.
    numbers: Integers
    cells: Integers

    @classmethod
    def of(cls, by: By, ds: xr.Dataset | xr.DataArray, profiles: ProfileSet) -> Self:
        each = [_factorised(one, ds, profiles) for one in _listed(by, ds, profiles)]
        codes, labels = np.array([pair[0] for pair in each]), [pair[1] for pair in each]
        if len({label.dims for label in labels}) < len(labels):
            raise XfpcaError(
                f"Labels need different names, but got {[label.dims[0] for label in labels]}. Name "
                "them, as in by=['platform', (ds.latitude > -50).rename('north')]."
            )
        known, numbers = (codes >= 0).all(0), np.full(profiles.size, -1)
        if not known.any():
            raise XfpcaError(
                f"by gives each profile a label, but none of the {profiles.size} profiles has one. "
                + _ADVICE
            )
        flat = np.ravel_multi_index(tuple(codes[:, known]), [label.size for label in labels])
        cells, numbers[known] = np.unique(flat, return_inverse=True)
        return cls(labels, numbers, cells)

    def __len__(self) -> int:
        return len(self.cells)

    def members(self, numbers: Integers) -> tuple[Integers, Floats]:
        """The group of each of these profiles, and its weight there: none without a label."""
        return self.numbers[numbers], np.where(self.numbers[numbers] >= 0, 1.0, 0.0)

    @property
    def sizes(self) -> dict[str, int]:
        return {str(label.dims[0]): label.size for label in self.labels}

    def on_grid(self, values: Any, empty: float) -> Any:
        """From a row for each group, which may be lazy, to a row for each cell."""
        rows = np.full(np.prod(list(self.sizes.values())), len(self.cells))
        rows[self.cells] = np.arange(len(self.cells))
        return np.concatenate([values, np.full((1, *values.shape[1:]), empty, values.dtype)])[rows]


def _listed(by: Any, ds: xr.Dataset | xr.DataArray, profiles: ProfileSet) -> list[Any]:
    """Several labels, if a list holds arrays or names; else it is the values of one."""
    if not isinstance(by, list | tuple) or not by:
        return [by]
    arrays = any(isinstance(item, xr.DataArray) and item.ndim for item in by)
    words = all(isinstance(item, str) for item in by)
    named = [_named(item, ds) is not None for item in by] if words else [False]
    several = all(named) or (any(named) and (len(by),) != profiles.shape)
    return list(by) if arrays or several else [by]


def _named(name: str, ds: xr.Dataset | xr.DataArray) -> xr.DataArray | None:
    try:
        return ds[name]
    except (KeyError, AttributeError):
        return None


def _factorised(
    by: Any, ds: xr.Dataset | xr.DataArray, profiles: ProfileSet
) -> tuple[Integers, xr.Variable]:
    """Each profile's number among one label's values, or -1 if it has none; and those values."""
    sizes: dict[Hashable, int] = dict(zip(profiles.dims, profiles.shape, strict=True))
    rule = f"by gives each profile a label, along {dict(sizes)}"
    if isinstance(by, str):
        by, word = _named(by, ds), by
        if by is None:
            raise XfpcaError(f"{rule}, but the Dataset has no {word!r}. {_ADVICE}")
    if isinstance(by, xr.DataArray):
        if not set(by.dims) <= sizes.keys():
            raise XfpcaError(f"{rule}, but it has sizes {dict(by.sizes)}. {_ADVICE}")
        name = "group" if by.name is None else str(by.name)
        given = units.strip(lined_up(by, unstack_variables(ds), by.dims, "labels").variable)[0]
        attrs = {key: given.attrs[key] for key in _KEPT if key in given.attrs}
        values = np.asarray(given.to_base_variable().set_dims(sizes).values)
    else:
        name, attrs, values = "group", {}, np.asarray(by)
        if values.shape != profiles.shape:
            got = f"shape {values.shape}" if values.ndim else repr(by)
            raise XfpcaError(f"{rule}, but got {got}. {_ADVICE}")
    if values.dtype.kind in "OU":  # Readers give an unknown platform as empty text.
        values = np.where(values == "", None, values)  # type: ignore[call-overload]
    numbers, labels = pd.factorize(values.ravel(), sort=True)
    return numbers, xr.Variable(name, _storable(labels), attrs)


def _storable(labels: Any) -> Any:
    """Python's objects as what a file can hold: dates, numbers, or else text."""
    if labels.dtype.kind != "O" or all(hasattr(each, "calendar") for each in labels):
        return labels
    if all(isinstance(each, datetime.date) for each in labels):
        return pd.to_datetime(labels, utc=True).tz_localize(None).as_unit("ns").to_numpy()
    if all(isinstance(each, int | float | np.number) for each in labels):
        return np.array(labels.tolist())
    return np.array(
        [each.decode() if isinstance(each, bytes) else str(each) for each in labels], object
    )
