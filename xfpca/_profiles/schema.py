"""What a model remembers of its data: the axis, and each variable's name, units and kind."""

import dataclasses
import json
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._profiles import dates, units


@dataclass(frozen=True)
class Variable:
    """A measured quantity. `kind` tells apart the temperatures, and the salinities."""

    name: str
    units: str | None = None
    kind: str | None = None
    attrs: dict[str, str] = field(default_factory=dict, hash=False)

    @property
    def role(self) -> str | None:
        """Either "temperature" or "salinity", or None for any other quantity."""
        return self.kind and self.kind.rpartition("_")[2]

    @property
    def variance_units(self) -> str | None:
        return units.squared_units(self.units)


@dataclass(frozen=True)
class Axis:
    """What profiles run along. Its numbers are metres down, days since 1970, or in `units`."""

    name: str
    kind: Literal["depth", "time", "other"]
    units: str | None = None

    def to_numbers(self, x: Any) -> np.ndarray:
        """Turn positions on the axis, as a user may give them, into working numbers."""
        if self.kind != "time":
            return units.to_numbers(x, "m" if self.kind == "depth" else self.units)
        values = np.asarray(x)
        if values.dtype.kind in "iuf":
            if isinstance(x, xr.DataArray) and dates.holds_dates(x.variable):
                return dates.to_days(values, x.attrs)
            return values.astype(float)
        attrs = dates.attrs_of(x.variable) if isinstance(x, xr.DataArray) else {}
        days = dates.to_days(values, attrs)
        if values.dtype.kind != "M" and np.isnan(days).any():
            raise XfpcaError(
                f"Positions along '{self.name}' are dates, such as '2012-03-31', but got {x!r}."
            )
        return days

    def coordinate(self, numbers: Any, dim: str | None = None) -> xr.Variable:
        """Label working numbers as a CF coordinate."""
        values = np.asarray(numbers, dtype=float)
        attrs = {"long_name": self.name}
        if self.kind == "depth":
            attrs = {"standard_name": "depth", "long_name": "depth", "units": "m"}
            attrs |= {"positive": "down", "axis": "Z"}
        elif self.kind == "time":
            values = dates.from_days(values)
            if (np.abs(numbers) < 100_000).all():  # Nanoseconds span only the years 1678 to 2262.
                values = values.astype("datetime64[ns]")
            attrs = {"standard_name": "time", "long_name": "time", "axis": "T"}
        elif self.units is not None:
            attrs["units"] = self.units
        return xr.Variable(dim or self.name, values, attrs, {"_FillValue": None})

    def describe(self, number: float) -> str:
        """A working number as a message would give it."""
        if self.kind == "time":
            second = dates.from_days(np.asarray(number)).astype("datetime64[s]")
            return str(second).removesuffix("T00:00:00")
        return f"{number:zg} {'m' if self.kind == 'depth' else self.units or ''}".strip()


@dataclass(frozen=True)
class Schema:
    """An axis and the variables along it, in working order and units."""

    axis: Axis
    variables: tuple[Variable, ...]

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Schema":
        try:
            stored = json.loads(text)
            variables = tuple(Variable(**entry) for entry in stored["variables"])
            return cls(Axis(**stored["axis"]), variables)
        except (ValueError, KeyError, TypeError) as error:
            raise XfpcaError(
                f"The stored description of the model's variables is damaged ({error!r}). "
                "Fit and save the model again."
            ) from error
