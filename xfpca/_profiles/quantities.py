"""What a variable measures, and whether that agrees with what a model has learned."""

import re
from collections.abc import Mapping

import xarray as xr

from xfpca._errors import XfpcaError, warn
from xfpca._profiles import roles, units, vocabulary
from xfpca._profiles.schema import Variable

# On salinity these all name one scale: none is a factor, and "ppt" is not picopints.
_SALINITY_SCALE = re.compile(
    r"1|1(\.0*)?e-0*3|0?\.001|10\^-3|1/1000|ppt|ppth|‰|o/oo|per ?mille?|parts.per.thousand"
    r"|.*\b(p\.?s\.?u|pss).*",
    re.IGNORECASE,
)


def _kind(name: str, variable: xr.Variable, names: Mapping[str, str]) -> str | None:
    both = ("temperature", "salinity")
    role = next((role for role in both if names.get(role) == name), None) or next(
        (role for role in both if roles.confidence(role, name, variable) is not None), None
    )
    if role is None:
        return None
    standard = str(variable.attrs.get("standard_name", "")).strip().lower()
    long_name = re.sub(r"\W+", "_", str(variable.attrs.get("long_name", "")).lower())
    stated = [kind for kind in vocabulary.KINDS if kind.endswith(f"_{role}")]
    matches = (
        [kind for kind in stated if standard == vocabulary.KINDS[kind][0]]
        or [kind for kind in stated if re.fullmatch(vocabulary.KINDS[kind][1], name.lower())]
        or [kind for kind in stated if kind in long_name]
    )
    return matches[0] if matches else role


def describe(name: str, variable: xr.Variable, names: Mapping[str, str]) -> Variable:
    """Read a variable's kind and units from its name and attributes."""
    kind = _kind(name, variable, names)
    spelled = units.spell(variable.attrs.get("units"))
    if kind is not None and kind.endswith("salinity"):
        if spelled is None and kind == "salinity":
            pass
        elif spelled is None or _SALINITY_SCALE.fullmatch(spelled) or kind == "practical_salinity":
            spelled = "g/kg" if kind == "absolute_salinity" else "1"
        elif spelled in ("g/kg", "kg/kg", "kg kg^-1"):
            kind = "absolute_salinity"
    attrs = {
        key: str(variable.attrs[key])
        for key in ("standard_name", "long_name")
        if variable.attrs.get(key)
    }
    return Variable(name, spelled, kind, attrs)


def is_ipts68(name: str, variable: xr.Variable) -> bool:
    """Whether a temperature says that it is on the scale of 1968."""
    keys = ("units", "reference_scale", "whp_unit", "long_name", "sdn_parameter_urn")
    words = " ".join([name, *(str(variable.attrs.get(key, "")) for key in keys)]).lower()
    return bool(re.search(r"ip?ts.?68|temp[sp]6\d\d", words)) and not re.search("its.?90", words)


def _words(kind: str | None) -> str:
    return str(kind).replace("in_situ", "in-situ").replace("_", " ")


def _salinity_kind(variable: Variable) -> str | None:
    """A salinity on the unitless scale is practical, whether or not it says so."""
    unstated = variable.kind == "salinity" and variable.units == "1"
    return "practical_salinity" if unstated else variable.kind


def reconcile(given: Variable, wanted: Variable) -> tuple[float, float]:
    """The scale and offset that bring a variable to a model's units, if the two agree in kind."""
    kinds = {_salinity_kind(given), _salinity_kind(wanted)}
    disagreement = (
        f"The model was fitted on {_words(_salinity_kind(wanted))}, "
        f"but '{given.name}' is {_words(_salinity_kind(given))}."
    )
    if kinds == {"practical_salinity", "absolute_salinity"}:
        raise XfpcaError(
            f"{disagreement} No factor turns one into the other: convert with gsw.SA_from_SP or "
            "gsw.SP_from_SA, and set the standard_name and units to match."
        )
    if len(kinds) == 2 and all(str(kind).endswith("_temperature") for kind in kinds):
        warn(
            f"{disagreement} They are used as if they were the same, although they part by about "
            "0.1 K per 1000 m. Convert with gsw (pt0_from_t, t_from_CT, CT_from_pt) and set the "
            "standard_name to match."
        )
    in_celsius = units.conversion(given.units, "degC") == (1, 0)
    if wanted.units is None and wanted.role == "temperature" and not in_celsius:
        warn(
            f"The model's '{wanted.name}' has no units, so '{given.name}' is used as it is, in "
            f"{given.units}. If the model's were different, give them a units attribute and refit."
        )
    factors = units.conversion(given.units, wanted.units)
    if factors is None:
        raise XfpcaError(
            f"The model has '{wanted.name}' in {wanted.units}, but '{given.name}' is in "
            f"{given.units}, which does not convert to that. If the label is wrong, correct it: "
            f"ds[{given.name!r}].attrs['units'] = {wanted.units!r}."
        )
    return factors
