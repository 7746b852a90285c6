"""A quick test of static stability, in the kinds of temperature and salinity that a model has.

Between two levels, N² has the sign of their *margin*, dS - (alpha / beta) dθ: the salt that the
lower one could lose before the pair overturns. Arrays are (profile or draw, level).
"""

import functools

import gsw
import numpy as np

from xfpca._seawater.teos import Array, Kinds, Position

#: The range of TEOS-10 in degC and salinity, with a little room for a sensor's offset.
TEMPERATURES, SALINITIES = (-4.0, 41.0), (-0.1, 43.0)
#: Kelvin per metre of adiabatic warming, per unit of alpha / beta: g T beta / cp, within 5 %.
_LAPSE = 5.35e-4


def _terms(t: Array, s: Array, km: Array) -> list[Array]:
    powers = [t**0, t, t**2, t**3]
    return [
        *powers,
        *(km * x for x in powers[:3]),
        km**2,
        km**2 * t,
        *(s * x for x in powers[:3]),
        s * km,
    ]


@functools.cache
def _ratio_polynomial(kinds: Kinds) -> Array:
    """Of alpha / beta in these kinds of temperature and salinity, fitted to TEOS-10.

    gsw would first convert every value, which takes twenty times as long. Warm water is shallow
    and deep water salty, so the fit spends nothing on what no sea or lake holds.
    """
    axes = np.linspace(-2, 34, 13), np.linspace(0.1, 42, 8), np.linspace(0, 1, 7)
    t, s, share = np.reshape(np.meshgrid(*axes), (3, -1))
    depth = share**2 * np.minimum(1500 + 150 * s, 6000 * np.exp(-np.maximum(t - 4, 0) / 12))
    place = Position.at(depth, np.full(1, np.nan), np.full(1, np.nan))

    def density(t: Array, s: Array) -> Array:
        absolute = kinds.to_absolute(s, place)
        return gsw.rho(absolute, kinds.to_conservative(t, absolute, place.pressure), place.pressure)

    step = 0.01
    ratio = (density(t - step, s) - density(t + step, s)) / (
        density(t, s + step) - density(t, s - step)
    )
    return np.linalg.lstsq(np.transpose(_terms(t, s, depth / 1000)), ratio)[0].astype(float)


def margins(kinds: Kinds, depth: Array, t: Array, s: Array) -> tuple[Array, Array]:
    """Between successive nodes, from values in gsw's units; and alpha / beta at the nodes."""
    c, km = _ratio_polynomial(kinds), depth / 1000
    # The polynomial means nothing out of range, where a wild draw may be.
    heat, salt = t.clip(*TEMPERATURES), s.clip(*SALINITIES)
    ratio = c[3] * heat
    ratio += c[2] + c[6] * km
    ratio += c[11] * salt
    ratio *= heat
    ratio += c[1] + km * (c[5] + c[8] * km)
    ratio += c[10] * salt
    ratio *= heat
    ratio += c[0] + km * (c[4] + c[7] * km)
    ratio += (c[9] + c[12] * km) * salt
    between = ratio[:, 1:] + ratio[:, :-1]
    between *= 0.5
    warming = np.diff(t)
    if kinds.in_situ:
        warming -= between * (_LAPSE * np.diff(depth))
    warming *= between
    return np.subtract(np.diff(s), warming, out=warming), ratio
