"""`xfpca map`: from a model, or the profiles to learn one from, to a grid."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial

import numpy as np

from xfpca._cli import steps
from xfpca._cli.console import describe_result, say
from xfpca._errors import XfpcaError
from xfpca._model import Model, load_model
from xfpca._model.applying.floor import is_depth
from xfpca._model.applying.relief import relief_of
from xfpca._model.model import state_of
from xfpca._plot.sections import unwrapped

#: Steps along the longer side of a default grid: enough for a figure.
MAP_STEPS = 80
_ROUND_STEPS = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2, 2.5, 5, 10])
#: A global grid at 1/12 of a degree has fewer. More is a slip in --step.
_MOST_POINTS = 10**7


def run(args: Namespace) -> None:
    if bool(args.files) == bool(args.model):
        raise XfpcaError(
            "A map comes from FILES or from --model, but got "
            f"{'both' if args.model else 'neither'}. Try xfpca map --model model.nc -o map.nc."
        )
    steps.refuse_with_model(args, (*steps.FITTING, *steps.READING, "sampling"))
    if args.latitude and args.latitude[0] > args.latitude[1]:
        raise XfpcaError(
            "--latitude runs from south to north. Try --latitude {1:g} {0:g}.".format(
                *args.latitude
            )
        )
    settings, sources = steps.fit_settings(args), steps.find_sources(args)
    floor = steps.sea_floor(args)
    relief = None if floor is None or is_depth(floor) else floor
    if relief is not None:
        relief_of(relief)  # so that a mistake in it does not wait for the fit
    if args.model:
        model = load_model(args.model)
    else:
        model = steps.learn(args, steps.read(args, sources), settings)

    longitude, latitude = _grid(args, model)
    out = model.predict(
        longitude=longitude,
        latitude=latitude,
        time=args.time and np.array(args.time, "datetime64[ns]"),
        depth=steps.output_levels(args, list(model.domain.values())),
        interval=args.interval,
        sea_floor=floor,
        progress=not args.quiet,
    )
    # CF's order of dimensions, which ncview and GMT expect.
    out = out.transpose("time", "depth", "latitude", "longitude", missing_dims="ignore")
    steps.write(args, sources, out)
    with steps.written(args, out) as written:
        say(args, describe_result(written, args.output))
        ends = [*longitude[[0, -1]], *latitude[[0, -1]]]
        say(args, "Grid: longitudes {:g} to {:g}, latitudes {:g} to {:g}.".format(*ends))
        if args.figure:
            first = written.isel({"time": 0, "depth": [0]}, missing_dims="ignore")
            steps.draw(args, partial(first.fpca.plot.level, sea_floor=relief))


def _grid(args: Namespace, model: Model) -> list[np.ndarray]:
    """Longitudes and latitudes. Given ends are kept; those of the profiles are rounded outward."""
    asked: list[Sequence[float] | None] = [args.longitude, args.latitude]
    if args.longitude and args.longitude[1] < args.longitude[0]:  # across the date line
        asked[0] = args.longitude[0], args.longitude[1] + 360
    ends = [given or _extent(model)[i] for i, given in enumerate(asked)]
    least = max(high - low for low, high in ends) / MAP_STEPS
    step = args.step or _ROUND_STEPS[np.searchsorted(_ROUND_STEPS[:-1], least)]
    for i in (i for i, given in enumerate(asked) if given is None):
        ends[i] = step * np.floor(ends[i][0] / step), step * np.ceil(ends[i][1] / step)
    counts = [(high - low) // (step * (1 - 1e-9)) + 1 for low, high in ends]
    if counts[0] * counts[1] > _MOST_POINTS:
        raise XfpcaError(
            f"A map has at most {_MOST_POINTS:,} points, but --step {step:g} gives "
            f"{counts[0] * counts[1]:,.0f}. Choose a larger step or a smaller region."
        )
    east, north = (
        (low + step * np.arange(count)).round(9)
        for (low, _), count in zip(ends, counts, strict=True)
    )
    return [east[east < east[0] + 360], north[np.abs(north) <= 90]]


def _extent(model: Model) -> list[Sequence[float]]:
    """The longitudes and latitudes between which the learning profiles lie."""
    curves = state_of(model).prior.curves
    x, y, z = curves.position[curves.located].T
    if not x.size:
        raise XfpcaError(
            "A map needs profiles with positions, but the model learnt from none. Name their "
            "columns, as in --names longitude=x latitude=y."
        )
    places = unwrapped(np.degrees(np.arctan2(y, x))), np.degrees(np.arctan2(z, np.hypot(x, y)))
    return [(angles.min().round(6), angles.max().round(6)) for angles in places]
