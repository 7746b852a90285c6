"""The commands that work on the user's files."""

from argparse import Namespace
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xfpca import datasets
from xfpca._cli import steps
from xfpca._cli.console import (
    describe_export,
    describe_quantities,
    describe_result,
    emit,
    quantity_table,
    say,
    score_table,
)
from xfpca._cli.tables import write_csv
from xfpca._errors import XfpcaError
from xfpca._model.applying.reconstruction import check_options
from xfpca._model.deriving.catalogue import look_up
from xfpca._model.model import state_of
from xfpca._model.storing import files, storage
from xfpca._ocean import argo

COMPARED = ("global", "paper", "auto")
USUAL_QUANTITIES = ("mixed_layer_depth", "heat_content")
#: Each profile then costs draws at every cut. This many give a coverage to within 2 points.
TESTED_WITH_QUANTITIES = 300


def fetch(args: Namespace) -> None:
    found = datasets.fetch(args.name)
    for path in found if isinstance(found, list) else [found]:
        emit(str(path))


def fit(args: Namespace) -> None:
    settings = steps.fit_settings(args)
    sources = steps.find_sources(args)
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
    steps.check_outputs(args, sources)
    if args.format == "argo":
        argo.to_argo(out, args.output, ds, overwrite=args.overwrite)
        say(args, describe_export(args.output))
        return
    files.write(out, args.output, overwrite=args.overwrite)
    # A lazy result would be computed again for the summary, so that comes from the file.
    with xr.open_dataset(args.output) as written:
        say(args, describe_result(written, args.output))


def derive(args: Namespace) -> None:
    quantities = _quantities(args.quantities or USUAL_QUANTITIES)
    sources, ds, model, floor = steps.prepare(args)
    out = ds.fpca.derive(
        model,
        quantities,
        by=_labels(args.by, ds),
        variables=steps.asked_variables(args, ds),
        progress=not args.quiet,
        sea_floor=floor,
        **steps.given(args, ("layer", "interval", "n_draws", "seed", "sampling")),
    ).compute()
    steps.check_outputs(args, sources)
    if args.output.suffix.lower() == ".csv":
        write_csv(out, args.output)
    else:
        files.write(out, args.output, overwrite=args.overwrite)
    say(args, describe_quantities(out, args.output))
    steps.draw(args, out.fpca.plot.track)


def validate(args: Namespace) -> None:
    methods = steps.methods(args, COMPARED)
    if args.layer and not args.quantities:
        raise XfpcaError("--layer belongs to quantities. Add --quantities heat_content, say.")
    quantities = args.quantities and _quantities(args.quantities)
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


def _quantities(words: Sequence[str]) -> dict[str, str]:
    """By the name of the result. Each is checked now, and not after a long fit."""
    asked = {}
    for word in steps.split(list(words)):
        name, _, text = word.rpartition("=")
        look_up(text)
        name = name or text.partition(":")[0]
        if name in asked:
            raise XfpcaError(
                f"Two results would be named {name}. Give one a name of its own: second={text}."
            )
        asked[name] = text
    return asked


def _labels(by: str | None, ds: xr.Dataset) -> str | xr.DataArray | None:
    if by != "month" or by in ds.variables:
        return by
    return ds["time"].dt.strftime("%Y-%m").rename("month")
