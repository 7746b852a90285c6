"""A model as one flat Dataset. The manual describes the format, which never changes in place."""

import json
import os
import zlib
from dataclasses import fields, replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca._core.basis import Basis, Space
from xfpca._core.calibration import Calibration
from xfpca._core.curves import Curves
from xfpca._core.fine.structure import FineStructure
from xfpca._core.noise import Noise
from xfpca._core.smoothing import Smoother
from xfpca._errors import XfpcaError
from xfpca._model import record
from xfpca._model.fitting import sea_water
from xfpca._model.state import State
from xfpca._model.storing import files
from xfpca._priors.base import GlobalPrior, Prior
from xfpca._priors.kernel.prior import KernelPrior
from xfpca._priors.kriging.prior import KrigingPrior
from xfpca._profiles import Schema

FORMAT = 2
_PRIORS: dict[str, type[Prior]] = {
    "global": GlobalPrior,
    "kernel": KernelPrior,
    "kriging": KrigingPrior,
}

#: Name -> dimensions and meaning. Each variable's own arrays have its number appended.
_ARRAYS = {
    "curve_position": (("curve", "xyz"), "position of a learning curve, km from Earth's centre"),
    "curve_time": (("curve",), "its time, in days after 1970-01-01"),
    "curve_platform": (("curve",), "its platform, as an index into the attribute platforms"),
    "curve_covariates": (("curve", "covariate"), "its other coordinates"),
    "curve_coefficients": (("curve", "spline"), "its spline coefficients, variable by variable"),
    "curve_known": (("curve",), "how many of them, from the top down, its measurements determine"),
    "curve_first": (("curve", "quantity", "pair"), "level and value of its first measurements"),
    "prior_bandwidth": ((), "kernel bandwidth, km"),
    "prior_time": ((), "kernel bandwidth in time, days"),
    "prior_season": ((), "kernel bandwidth in time of year, days"),
    "prior_covariates": (("covariate",), "kernel bandwidths in the other coordinates"),
    "prior_shrinkage": ((), "weight, in profiles, of what the local estimate is shrunk towards"),
    "prior_correlation": (("parameter",), "variances and inverse squared ranges of the kriging"),
    "prior_covariance": (("spline", "spline_2"), "covariance of the local anomalies"),
    "prior_squares": (("spline",), "mean square of their innovations, from the top down"),
    "prior_scale": ((), "covariance of the nugget, as a multiple of that of the anomalies"),
    "prior_scatter": ((), "the same multiple, as it shows among neighbours on average"),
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
}  # fmt: skip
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


def _names(kind: Any) -> list[str]:
    return [f.name for f in fields(kind) if f.name not in ("space", "curves", "basis")]


def to_dataset(state: State) -> xr.Dataset:
    arrays = {}

    def put(prefix: str, part: Any, suffix: str = "", **instead: Any) -> None:
        for name in _names(part):
            dims, meaning = _ARRAYS[f"{prefix}_{name}"]
            values = np.asarray(instead.get(name, getattr(part, name)))
            values = values.astype(np.int32 if values.dtype.kind == "i" else float, copy=False)
            if values.size:
                dims = tuple(dim + suffix for dim in dims)
                arrays[f"{prefix}_{name}{suffix}"] = (dims, values, {"long_name": meaning})

    platforms, index = np.unique(state.prior.curves.platform, return_inverse=True)
    put("curve", state.prior.curves, platform=index)
    put("prior", state.prior)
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
        "prior": next(name for name, kind in _PRIORS.items() if isinstance(state.prior, kind)),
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
    def get(prefix: str, kind: Any, suffix: str = "", **given: Any) -> Any:
        for name in set(_names(kind)) - given.keys():
            if ds.attrs["xfpca_format"] == 1 and f"{prefix}_{name}" in _SINCE_FORMAT_2:
                continue
            dims = [dim + suffix for dim in _ARRAYS[f"{prefix}_{name}"][0]]
            values = ds[f"{prefix}_{name}{suffix}"].transpose(*dims).values
            given[name] = np.ascontiguousarray(values) if dims else values.item()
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
    kind = _PRIORS[ds.attrs["prior"]]
    widths: dict[str, Any] = {}
    if kind is KernelPrior:
        widths["covariates"] = tuple(ds["prior_covariates"].values.tolist()) if covariates else ()
    calibrations = (get("calibration", Calibration, suffix) for suffix in suffixes)
    state = State(
        schema,
        get("prior", kind, space=space, curves=curves, **widths),
        tuple(
            get("smoother", Smoother, s, basis=b)
            for s, b in zip(suffixes, space.bases, strict=True)
        ),
        tuple(get("noise", Noise, suffix) for suffix in suffixes),
        tuple(calibrations) if ds.attrs["calibrated"] else None,
        tuple(covariates),
        bool(ds.attrs["gridded"]),
        json.loads(ds.attrs["record"]),
    )
    if ds.attrs["xfpca_format"] == 1:
        return _migrated(state)
    fine = (get("fine", FineStructure, suffix) for suffix in suffixes)
    return replace(
        state,
        fine=tuple(fine) if ds.attrs["fine"] else None,
        chosen=bool(ds.attrs["chosen"]),
        physical=bool(ds.attrs["physical"]),
    )


def _migrated(state: State) -> State:
    """A model of format 1 gains fine structure and physics, unless it has the paper's settings."""
    noises = state.record["noise"].split("; ")
    if not state.calibrations and all(text.endswith("(residual)") for text in noises):
        return state
    state = sea_water.from_curves(state)
    note = {"migrated": "from format 1, with fine structure from its curves; refit to learn it"}
    return replace(state, record=state.record | record.describe_water(state, "fixed") | note)
