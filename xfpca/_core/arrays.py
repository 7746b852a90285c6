"""Array types, and slicing of records that hold one row per profile."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Rows: TypeAlias = slice | Integers | Mask
#: Per variable: levels, (L,) or (n, L), increasing and padded with NaN; and values, (n, L).
Measurements: TypeAlias = list[tuple[Floats, Floats]]


def stored(name: str, meaning: str, *dims: str) -> dict[str, Any]:
    """The metadata of a prior's field that is saved with a model. The name never changes."""
    return {"name": f"prior_{name}", "meaning": meaning, "dims": " ".join(dims)}


@dataclasses.dataclass(frozen=True)
class Table:
    """A record of arrays that all have one row per profile."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Rows) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype != bool and len(rows):
            rows = as_slice(rows)  # type: ignore[arg-type]
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})


def slices(size: int, step: int) -> Iterator[slice]:
    """Cover ``range(size)`` with slices of at most ``step``."""
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def pieces(rows: Integers, step: int) -> list[Integers]:
    """Split into pieces of nearly equal length, at most ``step``."""
    return np.array_split(rows, -(-len(rows) // step)) if len(rows) else []


def evenly(rows: Integers, most: int) -> Integers:
    """At most so many of the rows, evenly spaced."""
    return rows[np.arange(most) * len(rows) // most] if len(rows) > most else rows


def as_slice(rows: Integers) -> Integers | slice:
    """The rows as a slice if they are consecutive, which spares a copy."""
    return slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows


def group_by(labels: NDArray[Any]) -> list[Integers]:
    """The positions of each distinct label, in the labels' sorted order."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    return np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1) if len(order) else []


def distinct_rows(mask: Mask) -> tuple[Integers, Integers]:
    """One row of each distinct pattern, and for every row the number of its pattern."""
    packed = np.ascontiguousarray(np.packbits(mask, axis=1))
    rows = packed.view(f"V{packed.shape[1]}").ravel()
    return np.unique(rows, return_index=True, return_inverse=True)[1:]


def take(measurements: Measurements, rows: Rows) -> Measurements:
    return [(z if z.ndim == 1 else z[rows], y[rows]) for z, y in measurements]


def stack(parts: Sequence[Measurements]) -> Measurements:
    """Join measurements of different profiles; levels stay shared if they are the same."""
    joined = []
    for pairs in zip(*parts, strict=True):
        first = pairs[0][0]
        if all(z.ndim == 1 and np.array_equal(z, first, equal_nan=True) for z, _ in pairs):
            joined.append((first, np.concatenate([y for _, y in pairs])))
        else:
            levels = _padded([np.broadcast_to(z, y.shape) for z, y in pairs])
            joined.append((levels, _padded([y for _, y in pairs])))
    return joined


def _padded(arrays: Sequence[Floats]) -> Floats:
    width = max(a.shape[1] for a in arrays)
    return np.concatenate(
        [np.pad(a, ((0, 0), (0, width - a.shape[1])), constant_values=np.nan) for a in arrays]
    )


def significant(value: float, digits: int = 2) -> float:
    """Round a tuned value, so that rounding noise in the data cannot change the model."""
    return float(f"{value:.{digits}g}")
