"""The priors as users ask for them."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from xfpca._errors import XfpcaError
from xfpca._model.types import Amount
from xfpca._profiles import to_unit


@dataclass(frozen=True)
class Global:
    """One mean and covariance for all places, from the complete profiles."""

    name: ClassVar[str] = "global"


@dataclass(frozen=True)
class Kriging:
    """Learn from each profile's neighbours in space, time and shape, short dives included.

    Its ranges are chosen by predicting withheld measurements of the learning profiles. It needs
    neither position nor time, and uses whichever a profile has.
    """

    name: ClassVar[str] = "kriging"


@dataclass(frozen=True, init=False, repr=False)
class Kernel:
    """Weight the complete profiles by a Gaussian kernel around each profile, as the paper does.

    Parameters
    ----------
    bandwidth
        The kernel's standard deviation along the sphere: a number of km, a quantity, or text such
        as ``"100 km"``. By default it is chosen from the data. ``math.inf`` ignores position.
    time, season
        Standard deviations in time and in time of year: days, or text such as ``"30 days"``.
    shrinkage
        The global fit counts as this many profiles at the very place, so that it takes over as
        neighbours get few. 0 is the paper's estimator. By default it is chosen from the data.
    **coordinates
        Standard deviations in any other numeric coordinate of the profiles, in the units that it
        has in the learning profiles.

    Examples
    --------
    >>> xfpca.Kernel("100 km", season="45 days", shrinkage=0)
    Kernel('100 km', season='45 days', shrinkage=0)
    """

    name: ClassVar[str] = "kernel"

    bandwidth: float | None
    time: float | None
    season: float | None
    shrinkage: float | None
    coordinates: tuple[tuple[str, float], ...]

    def __init__(
        self,
        bandwidth: Amount | None = None,
        *,
        time: Amount | None = None,
        season: Amount | None = None,
        shrinkage: float | None = None,
        **coordinates: float,
    ) -> None:
        if _is_auto(shrinkage):
            shrinkage = None
        elif not 0 <= (shrinkage := number("shrinkage", shrinkage, None, "0")) < math.inf:
            raise XfpcaError(
                f"shrinkage counts profiles, from 0 up, but got {shrinkage:g}. "
                "Try Kernel('100 km', shrinkage=0), or leave it out."
            )
        vars(self).update(
            bandwidth=None if _is_auto(bandwidth) else _width("bandwidth", bandwidth, "km"),
            time=None if time is None else _width("time", time, "days"),
            season=None if season is None else _width("season", season, "days"),
            shrinkage=shrinkage,
            coordinates=tuple((k, _width(k, value, None)) for k, value in coordinates.items()),
        )

    def __repr__(self) -> str:
        parts = []
        if self.bandwidth is not None:
            parts.append("inf" if math.isinf(self.bandwidth) else f"'{self.bandwidth:g} km'")
        for name, days in (("time", self.time), ("season", self.season)):
            parts += [] if days is None else [f"{name}='{days:g} days'"]
        parts += [f"{name}={width:g}" for name, width in self.coordinates]
        parts += [] if self.shrinkage is None else [f"shrinkage={self.shrinkage:g}"]
        return f"Kernel({', '.join(parts)})"


#: What ``prior=`` takes: "auto", the name of a prior, or one with its settings.
Choice: TypeAlias = str | Global | Kernel | Kriging


def _is_auto(value: object) -> bool:
    return value is None or (isinstance(value, str) and value == "auto")


def number(name: str, value: Any, unit: str | None, example: str) -> float:
    """One number in a unit, or an error that names the argument."""
    try:
        return to_unit(value, unit)
    except (TypeError, ValueError) as error:
        raise XfpcaError(
            f"{name} must be one number{f' in {unit}' if unit else ''}, such as {example}, but got "
            f"{value!r}. {error}"
        ) from None


def _width(name: str, value: Any, unit: str | None) -> float:
    example = f"'100 {unit}'" if unit else "0.1"
    width = number(name, value, unit, example)
    if not width > 1e-100:
        raise XfpcaError(f"{name} must be positive, such as {example}, but got {value!r}.")
    return width
