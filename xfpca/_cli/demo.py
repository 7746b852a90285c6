"""`xfpca demo`: the whole method, once, on data that needs no preparing."""

import itertools
import os
from argparse import Namespace
from pathlib import Path

import numpy as np
import xarray as xr

from xfpca import datasets
from xfpca._cli.commands import COMPARED
from xfpca._cli.console import describe_result, emit, say, score_table
from xfpca._cli.outputs import check_folder
from xfpca._cli.steps import method
from xfpca._errors import MissingExtraError, XfpcaError
from xfpca._model import Model
from xfpca._model.figures import style
from xfpca._model.storing import files
from xfpca._plot import DatasetPlots

_DOMAIN, _CUT, _LEVEL = (20, 500), 250, 0.95
_DIVES, _FOLDS, _EXAMPLES = 800, 2, 4
_QUANTITIES, _DRAWS = ("mixed_layer_depth", "temperature_minimum"), 100
_STEM = "xfpca-demo"
_KEY = """\
global  one mean and covariance for all places
paper   the published 100 km kernel: not calibrated, and meant for thousands of deep dives
auto    xfpca's default
"""


def run(args: Namespace) -> None:
    data_path, figure_path = _paths(args)
    if args.data:
        ds = datasets.load(args.data)
        title = ds.attrs["title"]
        say(args, f"{title}: {ds.sizes['profile']:,} real profiles.\n{ds.attrs['acknowledgement']}")
    else:
        ds, title = datasets.simulate(_DIVES), "Simulated seal dives"
        say(
            args,
            f"{_DIVES:,} simulated seal dives, whose errors say nothing of the real ocean.\n"
            "For real ones: xfpca demo --data kerguelen_seal",
        )

    say(
        args, f"\nCutting complete profiles at {_CUT} m, and predicting each half from the other..."
    )
    priors = {name: method(name) for name in COMPARED}
    study = ds.fpca.cross_validate(
        _DOMAIN, cuts=_CUT, priors=priors, n_folds=_FOLDS, levels=_LEVEL, progress=not args.quiet
    )
    kind = "real" if args.data else "simulated"
    emit(
        f"Error and coverage from {_CUT} to {_DOMAIN[1]} m, on {study.sizes['profile']:,} withheld "
        f"{kind} profiles:\n\n{score_table(study, _LEVEL, by_cut=True)}\n"
    )
    say(args, _KEY)

    # The figure's examples are cut before the fit, which so sees nothing of their deep part.
    examples = _examples(study)
    limits = np.full(ds.sizes["profile"], np.inf)
    limits[examples] = _CUT
    cut = ds.fpca.truncate(limits)
    model = cut.fpca.fit(_DOMAIN, progress=not args.quiet, **priors["auto"])
    depth = np.arange(_DOMAIN[0], _DOMAIN[1] + 1, 2)
    out = ds.fpca.reconstruct(model, depth=depth, interval=_LEVEL, progress=not args.quiet)
    files.write(out, data_path, overwrite=args.overwrite)
    say(args, describe_result(out, data_path))
    try:
        _draw(title, ds, model, out, examples, figure_path)
    except MissingExtraError as error:
        emit(f"No figure. {error}")
    else:
        say(args, f"Wrote {figure_path}.")


def _paths(args: Namespace) -> tuple[Path, Path]:
    """The first pair of names that is free: a second run neither fails nor destroys anything."""
    folder = args.output
    if folder.suffix.lower() in (".nc", ".png") or folder.is_file():
        raise XfpcaError(
            f"The demo writes two files, so -o names their folder, but got {folder}. Try -o demo."
        )
    folder.mkdir(parents=True, exist_ok=True)
    check_folder(folder)
    stems = itertools.chain([_STEM], (f"{_STEM}-{number}" for number in itertools.count(2)))
    pairs = ((folder / f"{stem}.nc", folder / f"{stem}.png") for stem in stems)
    pair = next(each for each in pairs if args.overwrite or not any(map(os.path.lexists, each)))
    if pair[0].stem != _STEM:
        say(
            args, f"Files named {_STEM} are there already, and are kept; --overwrite replaces them."
        )
    for path in pair:
        files.check_target(path)
    return pair


def _examples(study: xr.Dataset) -> np.ndarray:
    """Profiles from easy to hard, at even quantiles of the default's error."""
    scores = study.sel(prior="auto").squeeze("cut")
    jise = scores["jise"].where(scores["temperature_error"].notnull()).dropna("profile")
    ranked = jise.sortby(jise)["profile"].values
    return ranked[((np.arange(_EXAMPLES) + 0.5) / _EXAMPLES * len(ranked)).astype(int)]


def _draw(
    title: str, ds: xr.Dataset, model: Model, out: xr.Dataset, examples: np.ndarray, path: Path
) -> None:
    """On a bare Figure, which needs no display."""
    figure = style.library("matplotlib.figure").Figure(figsize=(11, 10), layout="constrained")
    above, middle, below = figure.subfigures(3, 1, height_ratios=(4.3, 2.2, 3.5))
    platforms, counts = np.unique(ds["platform"].values, return_counts=True)
    platform = platforms[counts.argmax()]
    track = {"profile": np.flatnonzero(ds["platform"].values == platform)}
    above.suptitle(style.literal(f"{title}: the track of {platform}"), fontweight="bold")
    DatasetPlots(out.isel(track)).section(
        ds.isel(track), ax=above.subplots(2, 2, sharex=True, sharey=True)
    )

    middle.suptitle("Quantities with error bars, from every dive", fontweight="bold")
    derived = ds.isel(track).fpca.derive(
        model, _QUANTITIES, interval=_LEVEL, n_draws=_DRAWS, progress=False
    )
    for panel, name in zip(middle.subplots(1, 2), _QUANTITIES, strict=True):
        DatasetPlots(derived).track(name, ax=panel)

    below.suptitle(f"Profiles cut at {_CUT} m and completed, from easy to hard", fontweight="bold")
    truth, depth = ds.isel(profile=examples), out["depth"].values
    short, axes = truth.fpca.truncate(_CUT), below.subplots(1, len(examples), sharey=True)
    draws = short.fpca.sample(model, 1, seed=0, depth=depth)["temperature"].squeeze("draw")
    for panel, draw in zip(axes, draws.transpose("profile", "depth").values, strict=True):
        panel.plot(draw, depth, color=style.color(1), linewidth=0.7, label="One draw")
    guesses = short.fpca.reconstruct(model, depth=depth, interval=_LEVEL)
    DatasetPlots(guesses).profiles(short, truth=truth, variables="temperature", ax=axes)
    for panel, row in zip(axes, examples, strict=True):
        panel.set_title(f"Profile {row}", fontsize="medium")
    with files.replacing(path) as fresh:
        figure.savefig(fresh, dpi=130)
