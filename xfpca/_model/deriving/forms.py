"""The form of a result: each quantity with its error bar, or in every draw; and their labels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import xarray as xr

from xfpca._errors import XfpcaError
from xfpca._model import arguments
from xfpca._model.applying.curve_errors import MAX_DRAWS
from xfpca._model.applying.labelling import draw_coordinate, interval_end
from xfpca._model.deriving.catalogue import Output
from xfpca._model.deriving.requests import Request
from xfpca._profiles import Field, units

#: With this many draws, chance moves a value by a fourteenth of its standard error.
DRAWS = 200


@dataclass(frozen=True)
class Means:
    """What tells a result of means from one of single profiles."""

    #: (n, C): how many are in each, and what they are called.
    counts: Any
    members: str
    #: Which error theirs is.
    comment: str


def fewest_draws(intervals: Sequence[float]) -> int:
    return max((math.ceil(2 / (1 - level) - 1 - 1e-9) for level in intervals), default=2)


@dataclass(frozen=True)
class Form:
    interval: float | None
    n_draws: int
    keep_draws: bool

    @classmethod
    def of(cls, interval: Any, n_draws: Any, keep_draws: Any) -> Self:
        keep = bool(arguments.one_of("keep_draws", keep_draws, (True, False)))
        count = arguments.whole_number("n_draws", n_draws, 1 if keep else 2, MAX_DRAWS)
        self = cls(arguments.interval(interval), count, keep)
        if self.interval and keep:
            raise XfpcaError("An interval sums up the draws. Leave out interval= or keep_draws=.")
        if self.interval and count < (fewest := fewest_draws(self.intervals)):
            raise XfpcaError(
                f"interval={interval} needs a draw beyond each end, but n_draws is {n_draws}. Use "
                f"n_draws={5 * fewest}, and at least {fewest}."
            )
        return self

    @property
    def intervals(self) -> tuple[float, ...]:
        return (self.interval,) if self.interval else ()

    @property
    def size(self) -> int:
        """How many numbers describe an output."""
        return self.n_draws if self.keep_draws else 2 + 2 * len(self.intervals)

    def coords(self) -> dict[str, xr.Variable]:
        return {"draw": draw_coordinate(self.n_draws)} if self.keep_draws else {}

    def fields(
        self, values: Any, requests: Sequence[Request], means: Means | None = None
    ) -> dict[str, Field]:
        """From (n, C, draws or statistics) values."""
        fields: dict[str, Field] = {}
        for name, each in self._fields(values, requests, means):
            if name in fields:
                raise XfpcaError(
                    f"Two results would be named {name!r}. Give one quantity another name, in a "
                    "mapping from names to quantities."
                )
            fields[name] = each
        return fields

    def _fields(
        self, values: Any, requests: Sequence[Request], means: Means | None
    ) -> Iterator[tuple[str, Field]]:
        grouped = means is not None
        pairs = [(request, output) for request in requests for output in request.outputs]
        for c, (request, output) in enumerate(pairs):
            parts = self._parts(output, "mean " * grouped + output.long_name)
            beside = f"{request.name}_count" if grouped else "status"
            for s, (suffix, (long_name, unit)) in enumerate(parts.items()):
                attrs = {"long_name": long_name, "units": unit}
                if not suffix:
                    others = [output.name + other for other in list(parts)[1:]]
                    attrs |= {"standard_name": output.standard_name, **request.described}
                    attrs["ancillary_variables"] = " ".join([*others, beside])
                    attrs["comment"] = means.comment if means else None
                known = {key: value for key, value in attrs.items() if value}
                data, dims = (values[:, c], ("draw",)) if self.keep_draws else (values[:, c, s], ())
                yield output.name + suffix, Field(data, dims, known)
            if means and output is request.outputs[0]:
                long_name = f"{means.members} in the mean {output.long_name}"
                yield beside, Field(means.counts[:, c], (), {"long_name": long_name, "units": "1"})

    def _parts(self, output: Output, what: str) -> dict[str, tuple[str, str | None]]:
        """By suffix, the long name and the units of what is reported of an output."""
        if self.keep_draws:
            return {"": (what.replace("probability that", "whether"), output.units)}
        parts = {"": (what, output.units)}
        if output.summary != "share":
            parts["_variance"] = f"variance of the {what}", units.squared_units(output.units)
            for end in ("lower", "upper") if self.interval else ():
                parts[f"_{end}"] = interval_end(end, self.interval, f"the {what}"), output.units
        return parts
