"""From the posterior of the smooth curve to whole profiles, which pass through measurements."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from xfpca._core.arrays import Floats, Mask, slices
from xfpca._core.design import curve_at, variance_at
from xfpca._core.fine.nodes import Nodes
from xfpca._core.fine.structure import Estimate, condition
from xfpca._core.points import Points
from xfpca._model.applying.engine import Group
from xfpca._model.state import State
from xfpca._priors.prediction import Prediction

#: Nodes of the profiles that are worked out together: few enough for the processor's cache, and
#: enough that threads do not spend their time handing each other the interpreter lock.
_NODES_AT_ONCE = 125_000


@dataclass(frozen=True, eq=False)
class WholeProfiles:
    """All variables of some profiles, at their nodes."""

    state: State
    nodes: Nodes
    variables: list[Estimate]
    #: Per variable, (n, M): the calibrated factor on the curve's variance, on the grid.
    factors: list[Floats]

    @cached_property
    def free_variances(self) -> list[Floats]:
        return [estimate.free_variance for estimate in self.variables]

    def constrain(self, values: list[Floats], row: int | None = None) -> None:
        """Make sea water, in place, of all the profiles' values or of many draws of one."""
        water, bases = self.state.water, self.state.space.bases
        if water is None:
            return
        own = slice(None) if row is None else slice(row, row + 1), slice(values[0].shape[1])
        depth = self.nodes.levels if self.nodes.plain else self.nodes.levels[own]
        shared: Mask = bases[water.temperature].contains(depth) & bases[water.salinity].contains(
            depth
        )
        water.constrain(
            depth,
            values,
            [variance[own] for variance in self.free_variances],
            [estimate.line[own] for estimate in self.variables],
            shared,
            draws=row is not None,
        )


def whole_profiles(group: Group, prediction: Prediction) -> Iterator[tuple[slice, WholeProfiles]]:
    """A few of the prediction's profiles at a time."""
    state = group.state
    assert state.fine is not None
    space, rows = state.space, group.rows[prediction.rows]
    factors = state.factors(prediction)
    levels = max(len(state.grid), *(values.shape[1] for _, values in group.measurements(rows[:1])))
    for some in slices(len(rows), max(1, _NODES_AT_ONCE // levels)):
        measured = [Points.of(*pair) for pair in group.measurements(rows[some])]
        band = prediction.band[some] if len(prediction.band) > 1 else prediction.band
        nodes, variables, on_grid = Nodes.of(space, state.grid, measured), [], []
        for i, (basis, part) in enumerate(zip(space.bases, space.parts, strict=True)):
            grid, fine = state.grid.clip(basis.top, basis.bottom), state.fine[i]
            factor = curve_at(basis, factors[i][some], grid)
            curve = curve_at(basis, prediction.mean[some, part], grid)
            variance = variance_at(basis, band[..., part], grid) * factor
            variables.append(
                condition(
                    fine,
                    basis,
                    nodes,
                    measured[i],
                    nodes.columns[i],
                    (curve, variance, state.noises[i].at(grid) * factor),
                    chosen=state.chosen,
                    in_depth=state.schema.axis.kind == "depth",
                )
            )
            on_grid.append(factor)
        yield some, WholeProfiles(state, nodes, variables, on_grid)
