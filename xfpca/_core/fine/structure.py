"""One variable's fine structure, and its conditioning on a profile's measurements.

In a gap no wider than the learning curves resolve, those curves know nothing that the profile's own
measurements do not. There the estimate is a cubic through the measurements, and its error a random
walk tied to them. Across a hole and past the ends it is the smooth curve, plus a Markov process
that starts from the residual at the last measurement. Both are local, so the cost is linear.
"""

from dataclasses import dataclass

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask, Table
from xfpca._core.basis import Basis
from xfpca._core.fine.gaps import Gaps
from xfpca._core.fine.nodes import Nodes
from xfpca._core.points import Points

#: In a gap this many times the learning curves' resolution, curve and cubic count the same.
_HOLE = 3.0
#: A tag would have put a level on anything in a gap of this share of the domain.
_CHOSEN_GAP = 0.15


@dataclass(frozen=True, eq=False)
class FineStructure:
    """Arrays are over the breakpoints of the variable's splines, unless a shape is given."""

    #: The median of ``Gaps.activity``: a variance per unit depth.
    diffusivity: Floats
    #: The finest scale of the learning curves: their knots' spacing, or their levels' if wider.
    resolution: Floats
    #: The distance over which residuals from the curve lose all but 1/e of their correlation.
    decay: Floats
    #: The mean squared slope of the learning curves.
    steepness: Floats
    #: The share of the residuals' variance that grows with the squared slope, as heave does.
    heave: float
    #: (2,): their correlation with the first variable's: a constant part, and one that has the
    #: sign of the product of the two slopes.
    coupling: Floats
    #: The factor on the variance between fixed levels that makes it hold on levels left out.
    scale: float
    #: The standard error of a measurement.
    instrument: float
    #: (2,) each: the levels past which learning profiles were carried to the ends of the domain,
    #: and the variance that this adds per unit depth.
    covered: Floats
    drift: Floats


@dataclass(frozen=True)
class Column(Table):
    """One variable of some profiles at their nodes, (n, W) each."""

    mean: Floats
    #: The share of the curve's variance that remains, and that variance.
    loose: Floats
    curve_variance: Floats
    fine_variance: Floats
    #: The instrument's error fades where the curve, whose noise includes it, takes over.
    instrument_variance: Floats
    #: The straight lines between the measurements; NaN past their ends.
    line: Floats
    measured: Mask
    #: Whether the cubic through the measurements counts for more than the curve.
    bridged: Mask

    @property
    def free_variance(self) -> Floats:
        """Without the instrument's error; zero at a measurement."""
        return self.loose * self.curve_variance + self.fine_variance


def condition(
    fine: FineStructure,
    basis: Basis,
    nodes: Nodes,
    points: Points,
    columns: Integers,
    on_grid: tuple[Floats, Floats, Floats],
    *,
    chosen: bool,
    in_depth: bool,
) -> Column:
    """``on_grid`` holds, (n, M) each, the curve, its variance, and the residuals' variance."""
    grid, levels = nodes.grid, nodes.levels
    curve, curve_variance, residual_variance = on_grid
    steepness = np.interp(grid, basis.breaks, fine.steepness)
    stratification = np.gradient(curve, grid, axis=1) ** 2
    # Saturating, since the very sharpest steps are smoothed by the curve and not heaved.
    stratification *= 2 / (stratification + steepness + np.finfo(float).tiny)
    residual_variance = residual_variance * (1 - fine.heave + fine.heave * stratification)
    curve, curve_variance, residual_variance = map(
        nodes.from_grid, (curve, curve_variance, residual_variance)
    )

    inside = columns >= 0
    pins = (points.rows * curve.shape[1] + columns)[inside]
    measured = np.zeros(curve.shape, dtype=bool)
    measured.put(pins, True)
    # One entry more, which profiles without a measurement point to.
    residuals = np.zeros(len(columns) + 1)
    residuals[:-1][inside] = points.values[inside] - curve.take(pins)
    ends = np.where(points.counts > 0, [points.starts, points.starts + points.counts - 1], -1)
    top, bottom = np.append(points.levels, np.inf)[ends][..., None]

    distance = np.maximum(top - levels, levels - bottom)
    beyond = (distance > 0) & ~measured
    decay = np.interp(levels, basis.breaks, fine.decay)
    tie = np.exp(-np.maximum(distance, 0) / decay)
    mean = curve + tie * np.where(levels < top, *residuals[ends][..., None])
    loose = (1 - tie * tie) * beyond
    fine_variance = loose * residual_variance
    for sign, covered, drift in zip((-1, 1), fine.covered, fine.drift, strict=True):
        if basis.top < covered < basis.bottom:
            carried = np.minimum(sign * (levels - covered), distance)
            fine_variance += drift * np.maximum(carried, 0) * beyond
    line, bridged = np.full(curve.shape, np.nan), ~beyond

    rows, places = np.nonzero(~beyond & ~measured & basis.contains(levels))
    if len(rows):
        at = rows * curve.shape[1] + places
        z = np.broadcast_to(levels, curve.shape).take(at)
        gap = np.searchsorted(points.rows + 1j * points.levels, rows + 1j * z) - 1
        gaps = Gaps(points)
        down, width = z - points.levels[gap], gaps.width[gap]
        u = down / width
        straight = points.values[gap] + u * gaps.rise[gap]
        a, b = gaps.bends(chosen, in_depth)
        cubic = straight + u * (1 - u) * (a[gap] + u * (b - a)[gap])
        middles = points.levels + np.nan_to_num(gaps.width) / 2
        diffusivity = gaps.expected_diffusivity(
            np.interp(middles, basis.breaks, fine.diffusivity), chosen
        )
        walk = (diffusivity if chosen else fine.scale * diffusivity)[gap] * down * (1 - u)

        resolution = np.interp(middles, basis.breaks, fine.resolution)
        resolution = np.maximum(resolution, chosen * _CHOSEN_GAP * basis.length)
        odds = (gaps.width / (_HOLE * resolution)) ** 4
        trust = (odds / (1 + odds))[gap]
        scale = np.broadcast_to(decay, curve.shape).take(at)
        upper, lower = np.exp(-down / scale), np.exp((down - width) / scale)
        tied = upper * (1 - lower) * residuals[gap] + lower * (1 - upper) * residuals[gap + 1]
        share = trust * (1 - upper * upper) * (1 - lower * lower)
        mean.put(at, cubic + trust * (curve.take(at) + tied - cubic))
        loose.put(at, share)
        fine_variance.put(at, share * residual_variance.take(at) + (1 - trust) * walk)
        line.put(at, straight)
        bridged.put(at, trust < 0.5)
    mean.put(pins, points.values[inside])
    line.put(pins, points.values[inside])
    curve_variance = np.broadcast_to(curve_variance, curve.shape)
    instrument = (1 - loose) * fine.instrument**2
    return Column(mean, loose, curve_variance, fine_variance, instrument, line, measured, bridged)
