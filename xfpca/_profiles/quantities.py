"""What a variable measures, and whether that agrees with what a model has learned."""

import re
from collections.abc import Mapping

import numpy as np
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
# Some models hold salinity as a mass fraction, near 0.035. POP calls that its model salinity unit.
_MASS_FRACTION = re.compile(r"msu.*|(k?g|(kilo)?gram)[/ ]\1(\^-1)?|fraction", re.IGNORECASE)
_FRACTIONS = (0.002, 0.045)  # from the inner Baltic to beyond the Red Sea
# g/kg of Reference Salinity in one unit of practical salinity, by the definition of TEOS-10.
_REFERENCE_PER_PRACTICAL = 35.16504 / 35


def stated_kind(name: str, variable: xr.Variable, names: Mapping[str, str]) -> str | None:
    """The kind that a variable's names state, its bare role if they do not, or else None."""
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
    kind = stated_kind(name, variable, names)
    spelled = units.spell(variable.attrs.get("units"))
    if kind is not None and kind.endswith("salinity"):
        if is_mass_fraction(variable):
            practical = kind == "practical_salinity" or str(spelled).lower().startswith("msu")
            kind, spelled = (
                ("practical_salinity", "msu") if practical else ("absolute_salinity", "kg/kg")
            )
        elif spelled is None and kind == "salinity":
            pass
        elif spelled is None or _SALINITY_SCALE.fullmatch(spelled) or kind == "practical_salinity":
            spelled = "g/kg" if kind == "absolute_salinity" else "1"
        elif spelled == "g/kg":
            kind = "absolute_salinity"
    attrs = {
        key: str(variable.attrs[key])
        for key in ("standard_name", "long_name")
        if variable.attrs.get(key)
    }
    return Variable(name, spelled, kind, attrs)


def is_mass_fraction(salinity: xr.Variable) -> bool:
    """Whether a salinity is labelled as a mass fraction."""
    return bool(_MASS_FRACTION.fullmatch(str(units.spell(salinity.attrs.get("units")))))


def look_like_fractions(salinities: np.ndarray) -> bool | None:
    """Whether numbers are the sea's salinity as a mass fraction; None if there are none to tell."""
    wet = salinities[(salinities > 0) & (salinities < 1000 * _FRACTIONS[1])]
    if not wet.size:
        return None
    return bool(wet.max() < _FRACTIONS[1] and np.median(wet) > _FRACTIONS[0])


def practical_per_reference(name: str, variable: xr.Variable) -> float:
    """The exact factor from Reference Salinity to practical salinity; 1 for any other kind."""
    words = " ".join([name, *(str(variable.attrs.get(k)) for k in ("standard_name", "long_name"))])
    stated = re.search(r"^sr |reference(.composition)?.salinity", words.lower())
    return 1 / _REFERENCE_PER_PRACTICAL if stated else 1.0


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
