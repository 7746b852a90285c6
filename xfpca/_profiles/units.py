"""Units as files spell them, and the linear maps between them.

Building a pint registry takes longer than fitting a small model, so the everyday units are in a
table and pint is asked only about the rest, in a registry of our own.
"""

import datetime
import functools
import re
from typing import Any

import numpy as np
import xarray as xr

from xfpca._errors import XfpcaError

# spelling: (what it measures, scale and offset to the base unit, other spellings once squeezed)
_TABLE: dict[str, tuple[str, float, float, str]] = {
    "degC": ("temperature", 1, 0, "c|(deg(ree)?s?)?cel[sc]ius(degrees?)?|deg(ree)?s?c(entigrade)?"),
    "K": ("temperature", 1, -273.15, "k|(deg(ree)?s?)?kelvins?|deg(ree)?s?k"),
    "degF": ("temperature", 5 / 9, -160 / 9, "(deg(ree)?s?)?fahrenheit|deg(ree)?s?f"),
    "m": ("length", 1, 0, "m|met(er|re)s?"),
    "cm": ("length", 0.01, 0, "cm|centimet(er|re)s?"),
    "mm": ("length", 0.001, 0, "mm|millimet(er|re)s?"),
    "km": ("length", 1000, 0, "km|kilomet(er|re)s?"),
    "ft": ("length", 0.3048, 0, "ft|foot|feet"),
    "dbar": ("pressure", 1, 0, "db|dbars?|decibars?"),
    "bar": ("pressure", 10, 0, "bars?"),
    "Pa": ("pressure", 1e-4, 0, "pa|pascals?"),
    "hPa": ("pressure", 0.01, 0, "hpa|hectopascals?|mb|mbar|millibars?"),
    "kPa": ("pressure", 0.1, 0, "kpa|kilopascals?"),
    "psi": ("pressure", 0.6894757293168, 0, "psi[ag]?"),
    "s": ("time", 1, 0, "s|secs?|seconds?"),
    "minutes": ("time", 60, 0, "mins?|minutes?"),
    "hours": ("time", 3600, 0, "h|hrs?|hours?"),
    "days": ("time", 86400, 0, "d|days?"),
    "weeks": ("time", 604800, 0, "weeks?"),
    "degrees": ("angle", 1, 0, "(decimal)?deg(ree)?s?"),
    "degrees_east": ("angle", 1, 0, "deg(ree)?s?e(ast)?"),
    "degrees_north": ("angle", 1, 0, "deg(ree)?s?n(orth)?"),
    "radian": ("angle", 180 / np.pi, 0, "rad|radians?"),
    "1": (
        "number",
        1,
        0,
        r"1(\.0*)?|dimensionless|(dmn|unit)less|psu|pss-?(78)?|practicalsalinity.*",
    ),
    "percent": ("number", 0.01, 0, "%|percent"),
    "g/kg": ("number", 0.001, 0, r"g/kg|gkg\^?-1|gram/kilogram"),
    "kg/kg": ("number", 1, 0, "kg/kg"),
    "msu": ("number", 1000, 0, "msu"),  # practical salinity over 1000, as POP holds it
}
_TEMPERATURE_SCALE = "ip?ts-?(90|68)"
# As in "ITS-90, deg C", "salt water, m" and "decibar=10000 pascals".
_REMARKS = f"{_TEMPERATURE_SCALE}|(salt|fresh)water|=.*"
_CASE_MATTERS = {"Mm", "mM", "S", "H", "dB"}
_READ_EVERYWHERE = {"degree_Celsius", "celsius", "kelvin", "meter", "meters", "metre", "decibar"}
_SYMBOL = r"(?:[umck]?(?:mol|g|m|s|l|L|S|W|J|Pa)|K)(?:\^-?\d)?"
_PLAIN_PRODUCT = re.compile(rf"{_SYMBOL}(?:[ /]{_SYMBOL})*")
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf\b)\s*(.*)")


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.cache
def _tabled(units: str) -> str | None:
    if units in _CASE_MATTERS:
        return None
    squeezed = re.sub("[°º]", "deg", re.sub(r"[\s_\[\]()]", "", units.lower()))
    if re.fullmatch(_TEMPERATURE_SCALE, squeezed):
        return "degC"
    squeezed = re.sub(_REMARKS, "", squeezed).strip(",")
    return next((name for name, row in _TABLE.items() if re.fullmatch(row[3], squeezed)), None)


@functools.cache
def _pint_unit(units: str) -> Any:
    """Parse with pint, or give None. Its parser raises many kinds of error on foreign text."""
    try:
        return _registry().parse_units(_tabled(units) or units)
    except Exception:
        return None


def spell(units: object) -> str | None:
    """Respell units, given as text or by pint, so that both pint and UDUNITS read them."""
    if units is None:
        return None
    text = format(units, "D") if hasattr(units, "dimensionality") else str(units).strip()
    if text.lower() in {"", "none", "unknown", "n/a", "-"}:
        return None
    if text in _READ_EVERYWHERE or " since " in text:
        return text
    text = re.sub(r"\s*\*\*\s*", "^", text)
    if name := _tabled(text):
        return name
    return re.sub(r"\b([A-Za-zµ]+)(-?\d)\b", r"\1^\2", re.sub(r"\s*/\s*", "/", text))


def is_readable(units: str) -> bool:
    """Whether pint can read these (respelled) units. It takes "ppt" for picopints."""
    if units in ("ppt", "msu"):
        return False
    return bool(_tabled(units) or _PLAIN_PRODUCT.fullmatch(units) or _pint_unit(units) is not None)


def conversion(source: str | None, target: str | None) -> tuple[float, float] | None:
    """The scale and offset from source to target, or None if they measure different things.

    Numbers without units are taken to be in the other side's.
    """
    if source is None or target is None or source == target:
        return 1.0, 0.0
    first, second = _tabled(source), _tabled(target)
    if first and second:
        (kind, scale, offset, _), (to_kind, to_scale, to_offset, _) = _TABLE[first], _TABLE[second]
        return (scale / to_scale, (offset - to_offset) / to_scale) if kind == to_kind else None
    one, other = _pint_unit(source), _pint_unit(target)
    if one is None or other is None or one.dimensionality != other.dimensionality:
        return None
    try:
        zero, unit = _registry().convert(np.array([0.0, 1.0]), one, other)
    except TypeError:  # pint's errors for a scale with an offset inside a product
        return None
    return float(unit - zero), float(zero)


def difference_units(units: str | None) -> str | None:
    """The units of a difference: a scale with an offset cannot be multiplied or squared."""
    return units and {"degC": "K", "K": "K", "degF": "degR"}.get(_tabled(units) or "", units)


def squared_units(units: str | None) -> str | None:
    """The units of a variance."""
    base = difference_units(units)
    if base is None or base == "1":
        return base
    return f"{base}^2" if base.isalpha() else f"({base})^2"


def _is_quantity(x: object) -> bool:
    return type(x).__module__.startswith("pint") and hasattr(x, "magnitude")


def _magnitude(x: Any) -> Any:
    return x.magnitude if _is_quantity(x) else x


def split_quantity(data: Any) -> tuple[Any, Any]:
    """Separate an array from its pint unit (or None), be it pint around Dask or the reverse."""
    if _is_quantity(data):
        return data.magnitude, data.units
    meta = getattr(data, "_meta", None)
    if meta is not None and _is_quantity(meta):
        return data.map_blocks(_magnitude, meta=meta.magnitude), meta.units
    return data, None


def has_quantities_in_chunks(data: Any) -> bool:
    """Whether an array was quantified first and chunked second."""
    return not _is_quantity(data) and _is_quantity(getattr(data, "_meta", None))


def _quantity(data: Any, unit: Any) -> Any:
    return unit._REGISTRY.Quantity(data, unit)


def attach(data: Any, unit: Any, in_chunks: bool) -> Any:
    """Give an array a pint unit, in that unit's registry: around Dask, or inside each chunk."""
    if in_chunks and hasattr(data, "dask"):
        return data.map_blocks(
            functools.partial(_quantity, unit=unit), meta=_quantity(data._meta, unit)
        )
    return _quantity(data, unit)


def attach_no_unit(data: Any, registry: Any, in_chunks: bool) -> Any:
    """xarray cannot compute bare Dask arrays together with quantities around Dask arrays."""
    mixed = hasattr(data, "dask") and not in_chunks
    return _quantity(data, registry.dimensionless) if mixed else data


def strip(variable: xr.Variable) -> tuple[xr.Variable, Any]:
    """A variable of plain numbers with its units as an attribute, and its pint unit or None."""
    data, unit = split_quantity(variable.data)
    if unit is None:
        return variable, None
    return xr.Variable(variable.dims, data, {**variable.attrs, "units": spell(unit)}), unit


def to_numbers(x: Any, unit: str | None) -> np.ndarray:
    """Express numbers, quantities, timedeltas or text such as "0.5 km" in a unit, as float64."""
    source = None
    if isinstance(x, xr.DataArray | xr.Variable):
        x, source = x.data, x.attrs.get("units")
    x, pint_unit = split_quantity(x)
    source = source if pint_unit is None else pint_unit
    if isinstance(x, list | tuple) and not all(isinstance(item, int | float) for item in x):
        return np.array([to_numbers(item, unit) for item in x], dtype=float)
    if isinstance(x, datetime.timedelta):
        x, source = x.total_seconds(), "s"
    elif isinstance(x, str) and (match := _NUMBER_AND_UNIT.fullmatch(x)):
        x, source = float(match[1]), match[2]
    values = np.asarray(x)
    if values.dtype.kind == "m":
        values, source = values / np.timedelta64(1, "s"), "s"
    example = f"100 {unit or ''}".strip()
    if values.dtype.kind not in "iuf":
        raise XfpcaError(f"Expected a number or a quantity such as '{example}', but got {x!r}.")
    factors = conversion(spell(source), spell(unit))
    if factors is None:
        raise XfpcaError(
            f"Expected a value that converts to {unit}, such as '{example}', "
            f"but got one in '{source}'."
        )
    return np.asarray(values.astype(float) * factors[0] + factors[1])


def to_unit(x: Any, unit: str | None) -> float:
    """Express one number, pint quantity, timedelta or text such as "100 km" in a unit."""
    values = to_numbers(x, unit)
    if values.size != 1:
        raise XfpcaError(f"Expected one value in {unit}, but got {values.size}.")
    return float(values.item())
