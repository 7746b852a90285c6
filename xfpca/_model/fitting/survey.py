"""A first look at the learning profiles: how far each goes, and so which domain they support."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from xfpca._core.arrays import Floats, Integers, Mask, Measurements, as_slice, pieces
from xfpca._core.basis import Space
from xfpca._core.points import extent
from xfpca._core.sites import Sites
from xfpca._core.threads import parallel_map
from xfpca._errors import XfpcaError, warn
from xfpca._model.arguments import span
from xfpca._model.inputs import Input
from xfpca._model.progress import bar
from xfpca._model.state import sites_of
from xfpca._profiles import Block, ProfileSet, Schema

Result = TypeVar("Result")

#: Complete profiles: the fewest that have a covariance to check, and the fewest to rely on.
FEWEST, FEW = 3, 10


@dataclass(frozen=True)
class Survey(Sites):
    #: (n, V): each variable's first and last level, NaN without data.
    top: Floats
    bottom: Floats
    #: (n, V, 3): its first, last and (without place and time) mean value, to tell profiles apart.
    values: Floats

    def canonical_order(self) -> Integers:
        """By time, then place, then content: the same however the profiles were ordered."""
        values = self.values.T.reshape(-1, len(self))[::-1]
        place = self.position.round(3).T
        return np.lexsort((*values, *self.bottom.T.round(3), *place, self.time.round(6)))

    def starts(self, space: Space) -> Mask:
        return np.all(self.top <= [basis.top + basis.slack for basis in space.bases], axis=1)

    def spans(self, space: Space) -> Mask:
        ends = (self.bottom >= [basis.bottom - basis.slack for basis in space.bases]).all(1)
        return self.starts(space) & ends


def visit(
    profiles: ProfileSet,
    wanted: Mask,
    function: Callable[[Block, Integers, Measurements], Result],
    advance: Callable[[int], None] = lambda _: None,
) -> Iterator[Result]:
    """Call a function on the wanted profiles, in order, a few hundred at a time."""
    for block in profiles.blocks():

        def run(rows: Integers, block: Block = block) -> Result:
            advance(len(rows))
            return function(block, rows, block.measurements(as_slice(rows)))

        rows = np.flatnonzero(wanted[block.start : block.start + block.size])
        yield from parallel_map(run, pieces(rows, 512))


def look_at(given: Input, covariates: Sequence[str], progress: bool) -> tuple[ProfileSet, Survey]:
    """The profiles and their survey. A variable without data is left out, unless asked for."""
    profiles = given.profiles(covariates)
    if not profiles.size:
        raise XfpcaError(f"A fit needs at least {FEWEST} profiles, but the Dataset has none.")

    def look(block: Block, rows: Integers, measurements: Measurements) -> Survey:
        sites = sites_of(block.places(), covariates, rows)
        anonymous = ~(sites.located | sites.dated)
        table = np.zeros((len(rows), len(measurements), 5))
        for i, (levels, values) in enumerate(measurements):
            present = ~np.isnan(values)
            table[:, i, 0], table[:, i, 1] = extent(levels, present)
            if values.shape[1]:
                picks = np.stack([present.argmax(1), -1 - present[:, ::-1].argmax(1)], axis=1)
                table[:, i, 2:4] = np.take_along_axis(values, picks, 1)
                sums = np.nansum(values[anonymous], axis=1)
                table[anonymous, i, 4] = sums / np.maximum(present[anonymous].sum(1), 1)
        return Survey(**vars(sites), top=table[..., 0], bottom=table[..., 1], values=table[..., 2:])

    with bar(profiles.size, "Reading", progress) as advance:
        everything = np.ones(profiles.size, dtype=bool)
        found = Survey.concatenate(list(visit(profiles, everything, look, advance)))
    filled = ~np.isnan(found.top).all(0)
    if filled.all():
        return profiles, found
    names = np.array(profiles.names)
    fault = f"{str(names[~filled][0])!r} has no value in any of the {profiles.size} profiles"
    others = names[filled].tolist()
    if given.variables is not None or not others:
        advice = f"Leave it out: variables={others}." if others else "Check flags and fill values."
        raise XfpcaError(f"Every variable needs data, but {fault}. {advice}")
    warn(f"{fault}, and is left out. To silence this, pass variables={others}.")
    columns = {name: getattr(found, name)[:, filled] for name in ("top", "bottom", "values")}
    return replace(given, variables=others).profiles(covariates), replace(found, **columns)


def supported_domain(found: Survey, columns: Mask, schema: Schema) -> tuple[float, float] | None:
    """A range that nine profiles in ten start above and a quarter of those reach the end of.

    At least 30 must reach it, or three quarters of a small set. The ends are rounded inwards.
    """
    top, bottom = found.top[:, columns].max(1), found.bottom[:, columns].min(1)
    top, bottom = top[bottom > top], bottom[bottom > top]
    if len(top) < FEWEST:
        return None
    start = np.sort(top)[max(int(0.9 * len(top)), FEWEST - 1)]
    reached = np.sort(bottom[top <= start])[::-1]
    end = reached[max(len(reached) // 4, min(30, len(reached) * 3 // 4), FEWEST) - 1]
    if end <= start:
        return None
    if schema.axis.kind != "depth":
        return float(start), float(end)
    digits = 1 - int(np.floor(np.log10(end - start)))
    fine, coarse = 10.0 ** (digits + 1), 10.0**digits
    return float(np.ceil(start * fine - 1e-6) / fine) + 0.0, float(
        np.floor(end * coarse + 1e-6) / coarse
    )


def choose_domains(
    found: Survey, given: Sequence[tuple[float, float] | None], schema: Schema
) -> list[tuple[float, float]]:
    """Fill in the domains that were not given with one that those variables share."""
    free = np.array([ends is None for ends in given])
    chosen = supported_domain(found, free, schema) if free.any() else (0.0, 0.0)
    if chosen is None:
        names = [v.name for v, f in zip(schema.variables, free, strict=True) if f]
        usable = (found.bottom[:, free].min(1) > found.top[:, free].max(1)).sum()
        raise XfpcaError(
            f"Too few profiles: a fit needs at least {FEWEST} with {' and '.join(names)} over a "
            f"common range, but got {len(found)}, of which {usable} have any such range. Add more "
            "profiles, give each variable its own domain, or apply a model fitted elsewhere: "
            "ds.fpca.reconstruct(model)."
        )
    return [ends or chosen for ends in given]


def check_complete(count: int, found: Survey, space: Space, schema: Schema) -> None:
    """Refuse a domain that too few profiles span, and say what the data would allow."""
    axis, domain = schema.axis, span(schema.axis, space.top, space.bottom)
    if count >= FEWEST:
        return
    start = (
        f"Too few profiles span the domain, {domain}: a fit needs at least {FEWEST}, but "
        f"{count or 'none'} of the {len(found)} given do{'es' if count < 2 else ''}."
    )
    if found.spans(space).sum() >= FEWEST:
        raise XfpcaError(f"{start} Others reach both ends but have long holes. Narrow the domain.")
    suggestion = supported_domain(found, np.ones(len(space.bases), bool), schema)
    advice = "Add more profiles, or apply a model fitted elsewhere: ds.fpca.reconstruct(model)."
    if suggestion is not None:
        ends = [axis.describe(x) if axis.kind == "time" else x for x in suggestion]
        shown = ", ".join(repr(x) if isinstance(x, str) else f"{x:g}" for x in ends)
        advice = f"The data would allow domain=({shown}); leave domain out to have it chosen."
    whole = span(axis, np.nanmin(found.top), np.nanmax(found.bottom))
    raise XfpcaError(f"{start} Measurements run from {whole}. {advice}")


def warn_if_few(count: int) -> None:
    if count < FEW:
        warn(
            f"Only {count} profiles span the domain, too few to trust the modes or the "
            "uncertainty. Add profiles from the same waters, or choose a shallower domain."
        )
