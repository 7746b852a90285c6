"""The check that follows every reader: could this be the sea, and was anything passed over?"""

import functools
import re
from collections.abc import Mapping

import numpy as np

from xfpca._profiles import quantities, roles
from xfpca._profiles.cleaning import SEA_VALUES, extremes
from xfpca._profiles.vocabulary import stem
from xfpca._readers.arrays import Array, by_profile, is_lazy
from xfpca._readers.inventory import Inventory, role_of
from xfpca._readers.options import Options
from xfpca._readers.report import Report

# No choice of units makes sea water of values beyond these. Kelvins and brines lie within.
_POSSIBLE = {"temperature": (-90.0, 400.0), "salinity": (-90.0, 900.0)}
# Parts of names that suggest a role, though not surely enough for a variable to be given it.
_SUGGESTS = {
    "temperature": r"(^|_)(w|sea|water)?(temp|therm|wt($|_))",
    "salinity": r"(^|_)[ps]?sal(t|in\w*|n\w*|\d*)($|_)|salinity|psu",
    "longitude": r"(^|_)(lon|long|longitude)($|_)",
    "latitude": r"(^|_)(lat|latitude)($|_)",
}
_OF_SOMETHING_ELSE = re.compile(r"(^|_)(n|air|internal|optode|doxy|se|sd|variance|anom\w*)($|_)")


def possible(role: str, values: Array, report: Report) -> Array:
    """Drop the temperatures or salinities that cannot be, and warn of those that are unlikely."""
    drop = functools.partial(_within, *_POSSIBLE[role])
    if is_lazy(values):
        return by_profile(drop, float, values)
    low, high = extremes(values)
    if role == "salinity" and high < 1 and quantities.look_like_fractions(values):
        report.warn(
            "The salinity is near 0.035, which is fresh water. If it is a mass fraction, "
            "as some models hold it, pass units={'salinity': 'msu'}."
        )
    least, most = 0 if role == "salinity" else SEA_VALUES[0], SEA_VALUES[1]
    if least <= low and high <= most:
        return values
    kept = drop(values)
    report.warn(
        f"Dropped {{n}} {role} values that no water has. A sensor has failed, or they are fills.",
        np.count_nonzero(np.isnan(kept) & ~np.isnan(values)),
    )
    odd = kept[(kept < least) | (kept > most)]
    if odd.size:
        advice = "Look for a failed sensor, a fill value or a wrong column."
        if role == "temperature" and odd[0] > most:
            unit = "K" if odd[0] > 200 else "degF"
            advice += f" If they are in {unit}, pass units={{'temperature': {unit!r}}}."
        report.warn(
            f"Kept {{n}} {role} values outside the sea's range of {least:g} to {most:g}. {advice}",
            odd.size,
        )
    return kept


def _within(low: float, high: float, values: np.ndarray) -> np.ndarray:
    return np.where((values > low) & (values < high), values, np.nan)


def check_passed_over(
    inventory: Inventory,
    found: Mapping[str, str],
    shape: Mapping[str, bool | None],
    options: Options,
) -> None:
    """Name the variables that seem to play a role, but were not read as that.

    If nothing plays the role this is a warning, and otherwise a note on the choice.
    """
    taken = {stem(name) for name in found.values()}
    fitting = inventory.pool(name for name, has_levels in shape.items() if has_levels is not None)
    variables = inventory.ds.variables
    left = {
        name: role_of(name, variables[name])
        for name in fitting
        if stem(name) not in taken and roles.is_numeric(variables[name])
    }
    for role, pattern in _SUGGESTS.items():
        is_water = role in _POSSIBLE
        if role in options.names or (is_water and options.variables is not None):
            continue
        alike = [
            name
            for name, played in left.items()
            if (shape[name] or not is_water) and (played == role or _suggests(pattern, name))
        ]
        if not alike:
            continue
        advice = f"pass names={{{role!r}: {alike[0]!r}}}."
        if role in found:
            inventory.report.note(
                f"Read {found[role]!r} as the {role}, and not {roles.listing(alike)}. To change "
                f"that, {advice}"
            )
        else:
            inventory.report.warn(f"Found no {role}, but {alike[0]!r} may be it. If so, {advice}")


def _suggests(pattern: str, name: str) -> bool:
    return bool(re.search(pattern, name.lower()) and not _OF_SOMETHING_ELSE.search(name.lower()))
