"""The commands that work on the user's files."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xfpca import datasets
from xfpca._cli.console import describe_result, emit, say, score_table
from xfpca._cli.outputs import check_output
from xfpca._errors import XfpcaError
from xfpca._model import Global, Kernel, Kriging, Model, arguments, load_model
from xfpca._model.applying.reconstruction import check_options
from xfpca._model.model import state_of
from xfpca._model.storing import files, storage
from xfpca._readers import open_profiles
from xfpca._readers.files import find_files

_FIT_SETTINGS = ("n_basis", "smoothing", "noise", "calibrate")
_KERNEL_SETTINGS = ("bandwidth", "shrinkage")
COMPARED = ("global", "paper", "auto")


def fetch(args: Namespace) -> None:
    found = datasets.fetch(args.name)
    for path in found if isinstance(found, list) else [found]:
        emit(str(path))


def fit(args: Namespace) -> None:
    settings = _settings(args)
    sources = _sources(args)
    model = _learn(args, _read(args, sources), settings)
    _check_output(args, sources)
    files.write(storage.to_dataset(state_of(model)), args.output, overwrite=args.overwrite)
    say(args, f"Wrote the model to {args.output}.")


def reconstruct(args: Namespace) -> None:
    fitting = _given(args, ("domain", "prior", *_KERNEL_SETTINGS, *_FIT_SETTINGS))
    if args.model and fitting:
        raise XfpcaError(
            f"{', '.join(args.spellings[name] for name in fitting)} cannot be used with --model, "
            "which is already fitted. Settings of the fit go to xfpca fit."
        )
    settings = _settings(args)
    check_options(args.variance, args.interval, args.simultaneous)
    if args.domain:
        _levels(args, args.domain)  # so that a mistake in them does not wait for the fit
    sources = _sources(args)
    model = load_model(args.model) if args.model else None
    ds = _read(args, sources)
    model = model or _learn(args, ds, settings)
    out = ds.fpca.reconstruct(
        model,
        depth=_levels(args, list(model.domain.values())),
        variables=_variables(args, ds),
        progress=not args.quiet,
        **_given(args, ("n_modes", "variance", "interval", "simultaneous")),
    )
    _check_output(args, sources)
    files.write(out, args.output, overwrite=args.overwrite)
    # A lazy result would be computed again for the summary, so that comes from the file.
    with xr.open_dataset(args.output) as written:
        say(args, describe_result(written, args.output))


def validate(args: Namespace) -> None:
    methods = _methods(args, COMPARED)
    sources = _sources(args)
    ds = _read(args, sources)
    if args.prior is None and not (ds["longitude"] + ds["latitude"]).notnull().any():
        del methods["paper"]
        say(args, "No profile has a position, so the paper's kernel is left out.")
    study = ds.fpca.cross_validate(
        priors=methods,
        levels=sorted({0.5, 0.8, 0.95, 0.99, args.interval}),
        variables=_variables(args, ds),
        progress=not args.quiet,
        **_given(args, ("domain", "cuts", "split", "n_folds", "seed", "block", "max_profiles")),
    )
    say(
        args,
        f"Domain: {study.attrs['xfpca_domain']}.\n"
        f"Withheld {study.sizes['profile']:,} complete profiles in {np.unique(study['fold']).size} "
        f"folds ({args.split} split), and cut them short.\n"
        "Error and coverage are at their measurements below the cut.\n",
    )
    emit(score_table(study, args.interval, by_cut=args.cuts is not None))
    if args.output:
        _check_output(args, sources)
        files.write(study, args.output, overwrite=args.overwrite)
        say(args, f"\nWrote every profile's scores to {args.output}.")


def method(name: str, **kernel: Any) -> dict[str, Any]:
    """The arguments of a fit that a prior's name stands for."""
    if name == "paper":
        prior = Kernel(**({"bandwidth": 100, "shrinkage": 0} | kernel))
        return {"prior": prior, "noise": "residual", "calibrate": False}
    priors = {"auto": "auto", "global": Global(), "kernel": Kernel(**kernel), "kriging": Kriging()}
    return {"prior": priors[name]}


def _methods(args: Namespace, default: Sequence[str]) -> dict[str, dict[str, Any]]:
    names, kernel = args.prior or default, _given(args, _KERNEL_SETTINGS)
    if kernel and not {"kernel", "paper"} & set(names):
        raise XfpcaError(
            f"--{next(iter(kernel))} belongs to a kernel, but the prior is {' '.join(names)}. "
            "Leave it out, or use --prior kernel."
        )
    return {name: method(name, **kernel) | _given(args, _FIT_SETTINGS) for name in names}


def _settings(args: Namespace) -> dict[str, Any]:
    """Those of the one fit that a command makes. A bandwidth alone asks for a kernel."""
    (settings,) = _methods(args, ["kernel" if _given(args, _KERNEL_SETTINGS) else "auto"]).values()
    return settings


def _given(args: Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Options that were left out are not passed on, so that the library's defaults hold."""
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _sources(args: Namespace) -> list[Path]:
    """The files to read, once it is sure that the result can be written."""
    sources = list(dict.fromkeys(path for pattern in args.files for path in find_files(pattern)))
    _check_output(args, sources)
    return sources


def _check_output(args: Namespace, sources: list[Path]) -> None:
    """Called before the work and again after it, in case a file has appeared meanwhile."""
    if args.output:
        model = getattr(args, "model", None)
        check_output(args.output, [*sources, model] if model else sources, args.overwrite)


def _read(args: Namespace, sources: list[Path]) -> xr.Dataset:
    flags = _split(args.flags)
    ds = open_profiles(
        sources,
        variables=_split(args.variables),
        names={role: name or None for role, name in args.names or ()},
        units=dict(args.units or ()),
        flags="all" if flags == ["all"] else flags,
        separator=args.separator and args.separator.replace(r"\t", "\t"),
        **_given(
            args, ("adjusted", "dayfirst", "decimal", "encoding", "skip_unreadable", "chunks")
        ),
    )
    say(args, ds.attrs["reading_report"].replace("\n", "\n  "))
    return ds


def _split(words: list[str] | None) -> Any:
    """Lists may be written with spaces or with commas."""
    return words and [part for word in words for part in word.split(",") if part]


def _variables(args: Namespace, ds: xr.Dataset) -> list[str] | None:
    """Only what was asked for has been read, but it now has its standard name."""
    return args.variables and [str(name) for name in ds.data_vars]


def _learn(args: Namespace, ds: xr.Dataset, settings: dict[str, Any]) -> Model:
    variables = _variables(args, ds)
    model = ds.fpca.fit(args.domain, variables=variables, progress=not args.quiet, **settings)
    say(args, "Fitted a model.\n" + repr(model).partition("\n")[2])
    return model


def _levels(args: Namespace, domain: Any) -> Any:
    """The output levels that were asked for, if any, given the ends of the domain."""
    top, bottom = np.min(domain), np.max(domain)
    if args.depth and not top <= min(args.depth) <= max(args.depth) <= bottom:
        raise XfpcaError(
            f"Output levels must lie within the domain, {top:g} to {bottom:g} m, but --depth runs "
            f"from {min(args.depth):g} to {max(args.depth):g} m. Leave out those beyond it."
        )
    if args.depth_step is None:
        return args.depth
    steps = (bottom - top) / args.depth_step
    if steps >= arguments.MAX_LEVELS:
        raise XfpcaError(
            f"A result has at most {arguments.MAX_LEVELS:,} levels, but --depth-step "
            f"{args.depth_step:g} gives {steps:,.0f}. Try --depth-step 1."
        )
    return top + args.depth_step * np.arange(int(steps + 1e-9) + 1)
