"""A model as one flat Dataset. The manual describes the format, which never changes in place."""

import json
import os
import zlib
from collections.abc import Iterator
from dataclasses import Field, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca._core.basis import Basis, Space
from xfpca._core.calibration import Calibration
from xfpca._core.curves import Curves
from xfpca._core.fine.structure import FineStructure
from xfpca._core.noise import Noise
from xfpca._core.sharing import Sharing
from xfpca._core.smoothing import Smoother
from xfpca._core.threads import one_blas_thread
from xfpca._errors import XfpcaError
from xfpca._model import record
from xfpca._model.fitting import sea_water, selection
from xfpca._model.fitting.shared_errors import sharing_of
from xfpca._model.state import State
from xfpca._model.storing import files
from xfpca._priors import table
from xfpca._priors.base import GlobalPrior
from xfpca._profiles import Schema

FORMAT = 2

#: Name -> dimensions and meaning, of fields that are not declared with ``stored``. Each variable's
#: own arrays have its number appended.
_ARRAYS = {
    "curve_position": (("curve", "xyz"), "position of a learning curve, km from Earth's centre"),
    "curve_time": (("curve",), "its time, in days after 1970-01-01"),
    "curve_platform": (("curve",), "its platform, as an index into the attribute platforms"),
    "curve_covariates": (("curve", "covariate"), "its other coordinates"),
    "curve_coefficients": (("curve", "spline"), "its spline coefficients, variable by variable"),
    "curve_known": (("curve",), "how many of them, from the top down, its measurements determine"),
    "curve_first": (("curve", "quantity", "pair"), "level and value of its first measurements"),
    "basis_breaks": (("break",), "breakpoints of the cubic B-splines"),
    "smoother_weight": ((), "weight of the roughness penalty"),
    "smoother_widest_gap": ((), "widest gap that is bridged in any profile"),
    "smoother_margins": (("end",), "distance over which profiles are carried to each end"),
    "noise_levels": (("noise_level",), "levels between which the noise variance is linear"),
    "noise_variance": (("noise_level",), "noise variance"),
    "noise_correlation_length": ((), "distance over which measurements share their noise"),
    "noise_drift": (("end",), "variance gained per unit distance from a measurement, at each end"),
    "noise_stretch": (("stretch",), "factor on the correlation length: one, or one per level"),
    "fine_diffusivity": (("break",), "median variance per unit distance between measurements"),
    "fine_resolution": (("break",), "finest scale of the learning curves"),
    "fine_decay": (("break",), "decay length of residuals from the curve"),
    "fine_steepness": (("break",), "mean squared slope of the learning curves"),
    "fine_heave": ((), "share of the residual variance that grows with the squared slope"),
    "fine_coupling": (("end",), "correlation with the first variable: constant, and by slopes"),
    "fine_scale": ((), "factor on the variance between fixed levels"),
    "fine_instrument": ((), "standard error of a measurement"),
    "fine_covered": (("end",), "levels past which learning profiles were carried"),
    "fine_drift": (("end",), "variance per unit distance that carrying adds"),
    "calibration_coefficients": (("feature",), "regression of the log variance factor"),
    "calibration_limits": (("limit",), "least and most log variance factor"),
    "calibration_tail": ((), "standard deviation of the log error scale"),
    "calibration_band_shares": (("band",), "unseen shares of the domain"),
    "calibration_band_quantiles": (("band", "quantile"), "quantiles of the largest error at each"),
    "sharing_distances": (("field",), "range in km of a random field in the profiles' errors"),
    "sharing_durations": (("field",), "its range in days"),
    "sharing_private": (("field",), "1 if each platform has its own"),
    "sharing_strengths": (("field",), "its standard deviation, a profile's own noise being 1"),
    "sharing_screening": ((), "share of a field that a deep profile at the same site removes"),
}  # fmt: skip
#: Curves that stand in for measurements when a kriging of format 1 is tuned again.
_RETUNED = 2000
#: Left at their defaults in a model of format 1.
_SINCE_FORMAT_2 = {"smoother_margins", "noise_stretch"}


def save(state: State, path: str | os.PathLike[str]) -> None:
    files.write(to_dataset(state), path)


def load(path: str | os.PathLike[str]) -> State:
    ds = files.read(path)
    version = ds.attrs.get("xfpca_format")
    if not isinstance(version, int | np.integer):
        raise XfpcaError(
            f"{path} is not an xfpca model: it has no format version. Models are written by "
            "model.save; profiles are opened by xfpca.open_profiles."
        )
    if version > FORMAT:
        raise XfpcaError(
            f"{path} is in model format {version}, newer than format {FORMAT}, the last that "
            f"xfpca {record.version()} can read. Upgrade xfpca."
        )
    try:
        return from_dataset(ds)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise XfpcaError(
            f"The model in {path} is damaged ({type(error).__name__}: {error}). "
            "Restore the file, or fit and save the model again."
        ) from error


def _layout(prefix: str, kind: Any) -> Iterator[tuple[Field[Any], tuple[str, ...], str]]:
    """Each field that is saved, with its dimensions and meaning."""
    for each in fields(kind):
        if each.metadata:
            yield each, each.metadata["dims"], each.metadata["meaning"]
        elif each.name not in ("space", "curves", "basis"):
            yield each, *_ARRAYS[f"{prefix}_{each.name}"]


def to_dataset(state: State) -> xr.Dataset:
    arrays = {}

    def put(prefix: str, part: Any, suffix: str = "", **instead: Any) -> None:
        for each, dims, meaning in _layout(prefix, part):
            name = each.name
            values = np.asarray(instead.get(name, getattr(part, name)))
            values = values.astype(np.int32 if values.dtype.kind == "i" else float, copy=False)
            if values.size:
                dims = tuple(dim + suffix for dim in dims)
                arrays[f"{prefix}_{name}{suffix}"] = (dims, values, {"long_name": meaning})

    platforms, index = np.unique(state.prior.curves.platform, return_inverse=True)
    put("curve", state.prior.curves, platform=index)
    put("prior", state.prior)
    put("sharing", sharing_of(state))
    for i, basis in enumerate(state.space.bases):
        put("basis", basis, f"_{i}")
        put("smoother", state.smoothers[i], f"_{i}")
        put("noise", state.noises[i], f"_{i}")
        if state.fine:
            put("fine", state.fine[i], f"_{i}")
        if state.calibrations:
            put("calibration", state.calibrations[i], f"_{i}")
    attrs = {
        "title": "xfpca model",
        "xfpca_format": np.int32(FORMAT),
        "xfpca_version": record.version(),
        "prior": state.prior.name,
        "schema": state.schema.to_json(),
        "platforms": json.dumps(platforms.tolist()),
        "covariates": json.dumps(state.covariates),
        "calibrated": np.int32(bool(state.calibrations)),
        "gridded": np.int32(state.gridded),
        "fine": np.int32(bool(state.fine)),
        "chosen": np.int32(state.chosen),
        "physical": np.int32(state.physical),
        "record": json.dumps(state.record),
    }
    ds = xr.Dataset(arrays, attrs=attrs)
    return ds.assign_attrs(checksum=_checksum(ds))


def _checksum(ds: xr.Dataset) -> str:
    """A Zarr store that has lost a chunk still opens, with wrong numbers."""
    total = 0
    for name in sorted(map(str, ds.data_vars)):
        values = np.where(np.isnan(ds[name].values), np.nan, ds[name].values + 0.0)
        total = zlib.crc32(values.astype("<f8").tobytes(), total)
    return f"crc32:{total:08x}"


def from_dataset(ds: xr.Dataset) -> State:
    first_format = ds.attrs["xfpca_format"] == 1

    def get(prefix: str, kind: Any, suffix: str = "", **given: Any) -> Any:
        for each, dims, _ in _layout(prefix, kind):
            name = f"{prefix}_{each.name}"
            optional = each.kw_only or (first_format and name in _SINCE_FORMAT_2)
            if each.name not in given and (name + suffix in ds or not optional):
                array = ds[name + suffix]
                if array.ndim != 1 or len(dims) != 1:
                    array = array.transpose(*(dim + suffix for dim in dims))
                given[each.name] = np.ascontiguousarray(array.values) if dims else array.item()
        return kind(**given)

    if ds.attrs["checksum"] != _checksum(ds):
        raise ValueError("its numbers are not those that were saved")
    schema, covariates = Schema.from_json(ds.attrs["schema"]), json.loads(ds.attrs["covariates"])
    suffixes = [f"_{i}" for i in range(len(schema.variables))]
    space = Space(tuple(get("basis", Basis, suffix) for suffix in suffixes))
    curves = get(
        "curve",
        Curves,
        platform=np.array(json.loads(ds.attrs["platforms"]), dtype=str)[
            ds["curve_platform"].values
        ],
        known=ds["curve_known"].values.astype(np.intp),
        covariates=ds["curve_covariates"].values
        if covariates
        else np.empty((ds.sizes["curve"], 0)),
    )
    # The kriging of format 1 had other settings, and is tuned again.
    retuned = first_format and ds.attrs["prior"] == "kriging"
    kind = GlobalPrior if retuned else table.by_name()[ds.attrs["prior"]]
    calibrations = (get("calibration", Calibration, suffix) for suffix in suffixes)
    state = State(
        schema,
        get("prior", kind, space=space, curves=curves),
        tuple(
            get("smoother", Smoother, s, basis=b)
            for s, b in zip(suffixes, space.bases, strict=True)
        ),
        tuple(get("noise", Noise, suffix) for suffix in suffixes),
        tuple(calibrations) if ds.attrs["calibrated"] else None,
        dict.fromkeys(covariates) if first_format else covariates,
        bool(ds.attrs["gridded"]),
        json.loads(ds.attrs["record"]),
    )
    if first_format:
        return _migrated(_retuned(state) if retuned else state)
    fine = (get("fine", FineStructure, suffix) for suffix in suffixes)
    return replace(
        state,
        fine=tuple(fine) if ds.attrs["fine"] else None,
        chosen=bool(ds.attrs["chosen"]),
        physical=bool(ds.attrs["physical"]),
        sharing=get("sharing", Sharing),
    )


@one_blas_thread()
def _retuned(state: State) -> State:
    trials = selection.trials_from_curves(state, _RETUNED)
    state = selection.choose_prior(state, "kriging", bool(state.calibrations), trials)
    told = record.describe_prior(state, record.public_prior(state))
    return replace(state, record=state.record | {"prior": f"{told}; tuned again on loading"})


def _migrated(state: State) -> State:
    """A model of format 1 gains fine structure and physics, unless it has the paper's settings."""
    noises = state.record["noise"].split("; ")
    if not state.calibrations and all(text.endswith("(residual)") for text in noises):
        return state
    state = sea_water.from_curves(state)
    note = {"migrated": "from format 1, with fine structure from its curves; refit to learn it"}
    return replace(state, record=state.record | record.describe_water(state, "fixed") | note)
