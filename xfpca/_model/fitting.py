"""The fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca._core.arrays import Floats, take
from xfpca._core.basis import Basis, Space
from xfpca._core.threads import one_blas_thread
from xfpca._errors import XfpcaError
from xfpca._model import arguments, learning, record, selection, survey
from xfpca._model.choices import Global, Kernel, Kriging
from xfpca._model.model import Model
from xfpca._model.state import State
from xfpca._priors.base import GlobalPrior
from xfpca._profiles import Schema, extract
from xfpca._readers import standardize


@one_blas_thread()
def fit(
    ds: xr.Dataset | xr.DataArray,
    *,
    domain: Any = None,
    variables: str | Sequence[str] | None = None,
    n_basis: int | Mapping[str, int] | None = None,
    knots: Any = None,
    smoothing: Any = "auto",
    noise: Any = "auto",
    prior: str | Global | Kernel | Kriging = "auto",
    calibrate: bool = True,
    along: str | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = True,
) -> Model:
    """See the accessor's ``fit``. The data are read three times, a few chunks at a time."""
    selection.check_choice(prior)
    arguments.one_of("calibrate", calibrate, (True, False))
    covariates = tuple(dict(prior.coordinates)) if isinstance(prior, Kernel) else ()
    profiles = extract(
        prepared(ds), variables=variables, along=along, names=names, covariates=covariates
    )
    schema = profiles.schema
    domains, breaks = _layout(domain, n_basis, knots, schema)
    weights = [
        arguments.smoothing(x)
        for x in arguments.per_variable("smoothing", smoothing, schema, "auto")
    ]
    noise_choices = list(
        map(
            arguments.noise,
            arguments.per_variable("noise", noise, schema, "auto"),
            schema.variables,
        )
    )

    found = survey.survey(profiles, covariates, progress)
    space = _space(survey.choose_domains(found, domains, schema), breaks)
    survey.check_complete(found.spans(space).sum(), found, space, schema)
    selected = learning.select(found, space, short_too=not isinstance(prior, Global | Kernel))
    sample = learning.draw_sample(profiles, selected, found.spans(space))
    smoothers = learning.choose_smoothers(space, sample, weights)
    grids = learning.noise_levels(space, sample)
    curves, tallies = learning.fit_curves(profiles, found, selected, smoothers, grids, progress)
    survey.check_complete(curves.complete.sum(), found, space, schema)

    usable = curves.complete if isinstance(prior, Global | Kernel) else curves.known >= 4
    overall = GlobalPrior(space, curves if usable.all() else curves[usable])
    spreads = space.spread(overall.overall[1])
    learning.check_varies(spreads, curves, space, schema)
    survey.warn_if_few(curves.complete.sum())
    noises = map(
        learning.estimate_noise,
        noise_choices,
        smoothers,
        grids,
        tallies,
        sample.for_smoothing(),
        spreads,
    )
    state = State(
        schema, overall, smoothers, tuple(noises), None, covariates, record.is_gridded(profiles), {}
    )

    sampled = np.isin(selected[usable], sample.rows)
    raw = take(sample.measurements, np.isin(sample.rows, selected[usable]))
    state = selection.settle(state, prior, calibrate, np.flatnonzero(sampled), raw)
    described = record.describe_fit(state, profiles.size, domains, weights, noise_choices, prior)
    return Model(replace(state, record=described), [t.pint_unit for t in profiles.labels.targets])


def prepared(ds: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """Reshape the file layouts that need it; anything else is used as it is."""
    return standardize(ds) if isinstance(ds, xr.Dataset) else ds


def _layout(
    domain: Any, n_basis: Any, knots: Any, schema: Schema
) -> tuple[list[tuple[float, float] | None], list[Floats | int]]:
    """Each variable's domain, if it is given, and its breakpoints or its number of splines."""
    domains: list[tuple[float, float] | None] = []
    bases: list[Floats | int] = []
    for ends, count, points in zip(
        arguments.per_variable("domain", domain, schema, None),
        arguments.per_variable("n_basis", n_basis, schema, None),
        arguments.per_variable("knots", knots, schema, None),
        strict=True,
    ):
        ends = arguments.domain(ends, schema.axis)
        breaks = arguments.breakpoints(points, ends, schema.axis)
        if breaks is None:
            count = 50 if count is None else count
            bases.append(arguments.whole_number("n_basis", count, 4, arguments.MAX_SPLINES))
        elif count is None or count == len(breaks) + 2:
            ends = float(breaks[0]), float(breaks[-1])
            bases.append(breaks)
        else:
            raise XfpcaError(
                f"knots take the place of n_basis, but both were given and disagree: "
                f"{len(breaks)} breakpoints make {len(breaks) + 2} splines, not {count}. Drop one."
            )
        domains.append(ends)
    arguments.check_splines([b if isinstance(b, int) else len(b) + 2 for b in bases])
    return domains, bases


def _space(domains: Sequence[tuple[float, float]], bases: Sequence[Floats | int]) -> Space:
    return Space(
        tuple(
            Basis(np.linspace(*ends, basis - 2) if isinstance(basis, int) else basis)
            for ends, basis in zip(domains, bases, strict=True)
        )
    )
