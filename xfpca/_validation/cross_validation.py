"""The paper's simulation study: cut complete profiles, reconstruct them, and compare."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xfpca import _model
from xfpca._core.arrays import Floats, Integers, pieces, take
from xfpca._errors import XfpcaError
from xfpca._model import Global, Kernel, arguments
from xfpca._model.applying.reconstruction import check_options
from xfpca._model.choices import number
from xfpca._model.fitting import selection
from xfpca._model.progress import bar
from xfpca._profiles import Axis, Places, extract, truncate, units
from xfpca._validation import splits
from xfpca._validation.metrics import JISE_ATTRS
from xfpca._validation.scoring import Trial
from xfpca._validation.study import Study

_FIT_OPTIONS = ("prior", "n_basis", "knots", "smoothing", "noise", "calibrate")
_RECONSTRUCT_OPTIONS = ("n_modes", "variance")
#: Test profiles reconstructed at a time, which bounds the memory.
_AT_ONCE = 2000


def cross_validate(
    ds: xr.Dataset | xr.DataArray,
    domain: Any = None,
    *,
    cuts: Any = None,
    priors: Any = None,
    split: str = "random",
    n_folds: int = 5,
    seed: int = 0,
    levels: float | Sequence[float] = (0.5, 0.8, 0.95, 0.99),
    block: Any = None,
    max_profiles: int | None = 2000,
    complete_share: float | None = None,
    variables: str | Sequence[str] | None = None,
    along: str | None = None,
    names: Mapping[str, str] | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Cut complete profiles short, reconstruct them from the others, and score the result.

    There is one fit for each fold and prior. It sees nothing of the fold's profiles, so its
    choices and its calibration are tested too.

    Parameters
    ----------
    domain
        As in :meth:`fit`. The profiles that span it are tested.
    cuts
        Where test profiles end. By default the paper's 50, 70, ..., 490 m for a domain of 20 to
        500 m, and the same shares of any other.
    priors
        A prior, a list of them, or a mapping from labels to priors or to dictionaries of
        ``options`` that may include ``"prior"``. By default the global fit, a 100 km kernel (if
        there are positions) and ``"auto"``.
    split
        ``"random"`` tests the filling of short dives among deep ones. ``"platform"`` withholds
        whole platforms and ``"time"`` whole blocks of time, which tests a model on new data.
    n_folds, seed
        With fewer platforms or blocks than folds, each is a fold. The seed fixes all chance.
    levels
        The probabilities of the intervals to check.
    block
        With ``split="time"``, the length of a block, such as ``"10 days"``. By default each fold
        gets three blocks, all with as many complete profiles.
    max_profiles
        The most profiles to test, drawn at random; ``None`` tests all. Learning is not limited.
    complete_share
        Cut learning profiles at random depths until only this share of the set is complete.
    **options
        For all priors: ``n_basis``, ``knots``, ``smoothing``, ``noise`` and ``calibrate`` of
        :meth:`fit`; ``n_modes`` and ``variance`` of :meth:`reconstruct`.

    Returns
    -------
    xarray.Dataset
        Over ``prior``, ``cut`` and ``profile``: ``jise`` (global weights) and ``<name>_ie``, on the
        whole domain; and ``<name>_error``, the root-mean-square error at the measurements beyond
        the cut. At those measurements and also over ``level``: ``<name>_coverage``, and
        ``<name>_interval_score``, the interval's width plus ``2 / (1 - level)`` times any miss.
        These three are NaN if a profile has no measurement between the cut and the bottom.

    Examples
    --------
    >>> study = dives.fpca.cross_validate((20, 500), cuts=[150, 250], priors=xfpca.Global())
    >>> study.temperature_coverage.mean("profile").dims
    ('prior', 'cut', 'level')
    """
    arguments.one_of("split", split, ("random", "platform", "time"))
    n_folds = arguments.whole_number("n_folds", n_folds, 2, 100_000)
    seed = arguments.whole_number("seed", seed, 0, math.inf)
    if max_profiles is not None:
        arguments.whole_number("max_profiles", max_profiles, 1, math.inf)
    probabilities, days = _levels(levels), _block(block, split)
    if "prior" in options:
        raise XfpcaError("Priors are compared side by side: pass priors=, in place of prior=.")
    _check_settings(options)
    study = Study.of(
        ds,
        domain,
        cuts,
        knots=options.get("knots"),
        variables=variables,
        along=along,
        names=names,
        progress=progress,
    )
    reading = study.reading
    methods = {label: options | own for label, own in _methods(priors, study).items()}

    # Separate streams: thinning or a cap must not change the folds.
    for_folds, for_tests, for_thinning = np.random.default_rng(seed).spawn(3)
    folds = splits.assign_folds(study, split, n_folds, days, for_folds)
    tested = np.sort(splits.pick(study, study.spans, max_profiles, for_tests))
    limits = splits.thinning_limits(study, complete_share, for_thinning)
    tests, dim = _gather(study, tested)
    (everything,) = extract(tests, variables=study.profiles.names, **reading).blocks()
    measurements = everything.measurements()

    result = _empty(study, list(methods), probabilities, len(tested))
    with bar(result["jise"].size, "Cross-validating", progress) as advance:
        for fold in np.unique(folds[tested]):
            learning = _learning_set(study, np.where(folds == fold, np.nan, limits))
            trials = [
                (rows, Trial(tests.isel({dim: rows}), dim, take(measurements, rows), reading))
                for rows in pieces(np.flatnonzero(folds[tested] == fold), _AT_ONCE)
            ]
            for p, settings in enumerate(methods.values()):
                model = _model.fit(
                    learning,
                    domain=study.domains,
                    variables=study.profiles.names,
                    progress=False,
                    **reading,
                    **_only(_FIT_OPTIONS, settings),
                )
                shown = _only(_RECONSTRUCT_OPTIONS, settings)
                for rows, trial in trials:
                    for c, scores in enumerate(
                        trial.scores(model, study.cuts, probabilities, shown)
                    ):
                        for name, values in scores.items():
                            result.variables[name].data[p, c][..., rows] = values
                        advance(len(rows))

    result.attrs = study.attrs(
        "Cross-validation of profiles completed by functional PCA",
        "cross_validate",
        priors=methods,
        split=split,
        n_folds=n_folds,
        seed=seed,
        block=days,
        max_profiles=max_profiles,
        complete_share=complete_share,
    )
    return result.assign_coords(_labels(study, tested, folds[tested], everything.places()))


def _levels(levels: Any) -> Floats:
    listed = list(np.ravel(np.array(levels, dtype=object)))
    if not listed or not all(isinstance(x, float | np.floating) and 0 < x < 1 for x in listed):
        raise XfpcaError(
            f"levels are probabilities between 0 and 1, such as levels=[0.8, 0.95], but got "
            f"{levels!r}. Depths go in cuts."
        )
    return np.unique(np.array(listed, dtype=float))


def _block(block: Any, split: str) -> float | None:
    if block is None:
        return None
    days = number("block", block, "days", "'10 days'")
    if split != "time" or not 0 < days < math.inf:
        raise XfpcaError(
            "block is a positive length of time, as in split='time', block='10 days', but got "
            f"split={split!r}, block={block!r}."
        )
    return days


def _check_settings(settings: Mapping[str, Any]) -> None:
    allowed = _FIT_OPTIONS + _RECONSTRUCT_OPTIONS
    if unknown := [name for name in settings if name not in allowed]:
        raise XfpcaError(f"The options of a prior are {list(allowed)}, but got {unknown}.")
    selection.check_choice(settings.get("prior", "auto"))
    check_options(settings.get("variance", "predictive"), None, False)


def _methods(priors: Any, study: Study) -> dict[str, dict[str, Any]]:
    """Each label's own options, checked before the first fit."""
    if priors is None:
        priors = {"global": Global(), "kernel 100 km": Kernel("100 km"), "auto": "auto"}
        if not study.found.located[study.spans].any():
            del priors["kernel 100 km"]
    if isinstance(priors, Mapping):
        pairs = list(priors.items())
    else:
        pairs = [
            (each, each) for each in (priors if isinstance(priors, list | tuple) else [priors])
        ]
        for prior, _ in pairs:
            selection.check_choice(prior)
    methods = {
        str(label): dict(own) if isinstance(own, Mapping) else {"prior": own}
        for label, own in pairs
    }
    if not 0 < len(methods) == len(pairs):
        raise XfpcaError(
            f"priors must hold at least one prior, and each label once, but got {priors!r}. Try "
            "priors={'global': xfpca.Global(), 'default': 'auto'}."
        )
    for own in methods.values():
        _check_settings(own)
    return methods


def _only(names: Sequence[str], settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: settings[name] for name in names if name in settings}


def _gather(study: Study, rows: Integers) -> tuple[xr.Dataset, str]:
    """These profiles in memory, along one dimension, and its name."""
    profiles = study.profiles
    if len(profiles.dims) == 1:
        return study.ds.isel({profiles.dims[0]: rows}).compute(), profiles.dims[0]
    indices = zip(profiles.dims, np.unravel_index(rows, profiles.shape), strict=True)
    points = study.ds.isel({dim: xr.Variable("tested_profile", index) for dim, index in indices})
    return points.compute(), "tested_profile"


def _learning_set(study: Study, limits: Floats) -> xr.Dataset:
    """Withheld profiles are blanked rather than dropped, so a cube stays a cube, and lazy."""
    limit = xr.DataArray(limits.reshape(study.profiles.shape), dims=study.profiles.dims)
    return truncate(study.ds, limit, **study.reading)


def _empty(study: Study, labels: list[str], levels: Floats, count: int) -> xr.Dataset:
    sizes = {"prior": len(labels), "cut": len(study.cuts), "level": len(levels), "profile": count}

    def blank(attrs: Mapping[str, str | None], by_level: bool = False) -> xr.Variable:
        dims = [dim for dim in sizes if by_level or dim != "level"]
        known = {key: value for key, value in attrs.items() if value}
        return xr.Variable(dims, np.full([sizes[dim] for dim in dims], np.nan), known)

    variables = {"jise": blank(JISE_ATTRS)}
    for variable in study.profiles.schema.variables:
        name, unit = variable.name, units.difference_units(variable.units)
        for suffix, meaning, own, by_level in (
            ("ie", "integrated error of {}", unit, False),
            ("error", "root-mean-square error of {} beyond the cut", unit, False),
            ("coverage", "share of withheld {} inside the interval", "1", True),
            ("interval_score", "interval score of withheld {}", unit, True),
        ):
            attrs = {"long_name": meaning.format(name), "units": own}
            variables[f"{name}_{suffix}"] = blank(attrs, by_level)
    coords = {
        "prior": ("prior", np.array(labels, dtype=object), {"long_name": "prior"}),
        "cut": study.cut_coordinate(),
        "level": (
            "level",
            levels,
            {"long_name": "stated probability", "units": "1"},
            {"_FillValue": None},
        ),
    }
    return xr.Dataset(variables, coords)


def _labels(study: Study, tested: Integers, folds: Integers, places: Places) -> dict[str, Any]:
    """A profile keeps its label if the input has a plain one; otherwise it gets its flat index."""
    dim, *others = study.profiles.dims
    index = None if others or dim not in study.ds.xindexes else study.ds.variables[dim].to_index()
    plain = index is not None and index.nlevels == 1
    columns = {
        "profile": (np.asarray(index)[tested] if plain else tested, {"long_name": "profile"}),
        "fold": (folds.astype(np.int32), {"long_name": "fold"}),
        "longitude": (places.longitude, {"standard_name": "longitude", "units": "degrees_east"}),
        "latitude": (places.latitude, {"standard_name": "latitude", "units": "degrees_north"}),
        "time": (Axis("time", "time").coordinate(places.time).values, {"standard_name": "time"}),
        "platform": (places.platform.astype(object), {"long_name": "platform"}),
    }
    return {name: ("profile", *column) for name, column in columns.items()}
