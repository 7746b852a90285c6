"""The commands that work on the user's files."""

from argparse import Namespace
from functools import partial

import numpy as np
import xarray as xr

from xfpca import datasets
from xfpca._cli import steps
from xfpca._cli.console import (
    describe_export,
    describe_quantities,
    describe_result,
    describe_types,
    emit,
    quantity_table,
    say,
    score_table,
)
from xfpca._errors import XfpcaError
from xfpca._model.applying.reconstruction import check_options
from xfpca._model.deriving.forms import DRAWS, Form
from xfpca._model.model import state_of
from xfpca._model.storing import files, storage
from xfpca._ocean import argo

COMPARED = ("global", "paper", "auto")
USUAL_QUANTITIES = ("mixed_layer_depth", "heat_content")
#: More modes than this seldom enter a regression.
USUAL_MODES = 5
#: Each profile then costs draws at every cut. This many give a coverage to within 2 points.
TESTED_WITH_QUANTITIES = 300


def fetch(args: Namespace) -> None:
    found = datasets.fetch(args.name)
    for path in found if isinstance(found, list) else [found]:
        emit(str(path))


def fit(args: Namespace) -> None:
    settings = steps.fit_settings(args)
    sources, floor = steps.find_sources(args), steps.sea_floor(args)
    if floor is not None:
        settings["sea_floor"] = floor
    model = steps.learn(args, steps.read(args, sources), settings)
    steps.check_outputs(args, sources)
    files.write(storage.to_dataset(state_of(model)), args.output, overwrite=args.overwrite)
    say(args, f"Wrote the model to {args.output}.")


def reconstruct(args: Namespace) -> None:
    check_options(
        args.variance,
        args.interval,
        args.simultaneous,
        args.smooth,
        args.sampling or "auto",
        args.n_modes,
    )
    if args.format == "argo":
        argo.check_name(args.output)
        if args.keep or any(isinstance(each, str) for each in args.depth or ()):
            raise XfpcaError(
                "Argo's layout has whole profiles, and no place for other columns. Leave out "
                "--format, or else --keep and any column in --depth."
            )
        if args.interval:
            raise XfpcaError(
                "Argo's layout has a standard deviation, but no place for an interval. Leave out "
                "--interval or --format."
            )
    if args.domain:
        steps.output_levels(
            args, args.domain
        )  # so that a mistake in them does not wait for the fit
    sources, ds, model, floor = steps.prepare(args)
    out = ds.fpca.reconstruct(
        model,
        depth=steps.output_levels(args, list(model.domain.values())),
        variables=steps.asked_variables(args, ds),
        progress=not args.quiet,
        sea_floor=floor,
        **steps.given(
            args, ("n_modes", "variance", "interval", "simultaneous", "smooth", "sampling")
        ),
    )
    if args.format == "argo":
        steps.check_outputs(args, sources)
        argo.to_argo(out, args.output, ds, overwrite=args.overwrite)
        say(args, describe_export(args.output))
        return
    steps.write(args, sources, out)
    with steps.written(args, out) as written:
        say(args, describe_result(written, args.output))


def derive(args: Namespace) -> None:
    quantities = steps.quantities(args.quantities or USUAL_QUANTITIES)
    Form.of(args.interval, args.n_draws or DRAWS, args.keep_draws)
    if args.figure and (args.keep_draws or len(steps.split(args.by) or ()) > 1):
        raise XfpcaError(
            "--figure draws quantities with their errors along one line, so it does not go with "
            "--keep-draws or with several labels in --by. Leave it out."
        )
    if args.keep and args.by:
        raise XfpcaError("--keep is for a row for each profile. Add those columns to --by instead.")
    sources, ds, model, floor = steps.prepare(args)
    out = ds.fpca.derive(
        model,
        quantities,
        by=args.by and [_labels(by, ds) for by in steps.split(args.by)],
        variables=steps.asked_variables(args, ds),
        progress=not args.quiet,
        sea_floor=floor,
        keep_draws=args.keep_draws,
        **steps.given(args, ("layer", "depth", "interval", "n_draws", "seed", "sampling")),
    ).compute()
    steps.write(args, sources, out)
    say(args, describe_quantities(out, args.output))
    steps.draw(args, out.fpca.plot.track)


def classify(args: Namespace) -> None:
    out = _on_the_modes(args, "classify", n_types=args.n_types)
    say(args, describe_types(out, args.output))
    steps.draw(args, out.fpca.plot.track)


def scores(args: Namespace) -> None:
    out = _on_the_modes(args, "scores", n_modes=args.n_modes or USUAL_MODES, interval=args.interval)
    counts = f"{out['status'].size:,} profiles on {out.sizes['mode']} modes"
    say(args, f"Wrote {args.output}: the scores of {counts}.")
    steps.draw(args, out.fpca.plot.track)


def _on_the_modes(args: Namespace, method: str, **settings: object) -> xr.Dataset:
    """Apply a method that works on the smooth curves, and write its result."""
    steps.refuse_with_model(args, ["sampling"])
    sources, ds, model, _ = steps.prepare(args)
    settings |= {"variables": steps.asked_variables(args, ds), "progress": not args.quiet}
    out = getattr(ds.fpca, method)(model, **settings).compute()
    steps.write(args, sources, out)
    return out


def validate(args: Namespace) -> None:
    methods = steps.methods(args, COMPARED)
    if args.layer and not args.quantities:
        raise XfpcaError("--layer belongs to quantities. Add --quantities heat_content, say.")
    quantities = args.quantities and steps.quantities(args.quantities)
    if quantities and args.max_profiles is None:
        args.max_profiles = TESTED_WITH_QUANTITIES
    sources = steps.find_sources(args)
    ds = steps.read(args, sources)
    if args.prior is None and not (ds["longitude"] + ds["latitude"]).notnull().any():
        del methods["paper"]
        say(args, "No profile has a position, so the paper's kernel is left out.")
    study = ds.fpca.cross_validate(
        priors=methods,
        quantities=quantities,
        layer=args.layer,
        levels=sorted({0.5, 0.8, 0.95, 0.99, args.interval}),
        variables=steps.asked_variables(args, ds),
        progress=not args.quiet,
        **steps.given(
            args, ("domain", "cuts", "split", "n_folds", "seed", "block", "max_profiles")
        ),
    )
    say(
        args,
        f"Domain: {study.attrs['xfpca_domain']}.\n"
        f"Withheld {study.sizes['profile']:,} complete profiles in {np.unique(study['fold']).size} "
        f"folds ({args.split} split), and cut them short.\n"
        "Error and coverage are at their measurements below the cut.\n",
    )
    emit(score_table(study, args.interval, by_cut=args.cuts is not None))
    if quantities:
        say(args, "\nQuantities are compared with those of the whole measured profiles.")
        emit("\n" + quantity_table(study, args.interval, by_cut=args.cuts is not None))
    if args.output:
        steps.check_outputs(args, sources)
        files.write(study, args.output, overwrite=args.overwrite)
        say(args, f"\nWrote every profile's scores to {args.output}.")
    steps.draw(args, partial(study.fpca.plot.validation, args.interval))


def _labels(by: str, ds: xr.Dataset) -> str | xr.DataArray:
    if by != "month" or by in ds.variables:
        return by
    return ds["time"].dt.strftime("%Y-%m").rename("month")
