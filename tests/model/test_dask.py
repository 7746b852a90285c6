"""Chunked input: nothing is computed early, and the values are those of the eager path."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xfpca
from tests.model.samples import (
    DOMAIN,
    LEVELS,
    PRIORS,
    QUICK,
    assert_same,
    dives,
    fitted,
    others,
    own_levels,
    quantify,
)  # fmt: skip

dask = pytest.importorskip("dask")

STEPS = {
    "reconstruct": lambda ds, model: ds.fpca.reconstruct(model, depth=LEVELS, interval=0.9),
    "scores": lambda ds, model: ds.fpca.scores(model, n_modes=4),
    "sample": lambda ds, model: ds.fpca.sample(model, 3, seed=0, depth=LEVELS),
}
CHUNKINGS = {
    "one chunk": lambda ds: ds.chunk(),
    "uneven": lambda ds: ds.chunk(profile=(1, 60, 39)),
    "depth too": lambda ds: ds.chunk(profile=40, depth=7),
    "depth first": lambda ds: ds.transpose("depth", "profile").chunk(profile=40),
    "variables differ": lambda ds: ds.assign(
        salinity=ds.salinity.chunk(profile=30), temperature=ds.temperature.chunk(profile=50)
    ),
    "one variable eager": lambda ds: ds.assign(salinity=ds.salinity.chunk(profile=50)),
    "own levels": lambda ds: own_levels(ds).chunk(profile=50, level=20),
}


class Counter:
    """A scheduler that counts how often it is asked."""

    def __init__(self):
        self.count = 0

    def __call__(self, graph, keys, **options):
        self.count += 1
        return dask.get(graph, keys, **options)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("prior", "chunking"),
    [("global", name) for name in CHUNKINGS] + [("kernel", "uneven"), ("kriging", "uneven")],
)
def test_lazy_and_equal_to_eager(prior, chunking, step):
    ds, model, counter = CHUNKINGS[chunking](others()), fitted(prior), Counter()
    with dask.config.set(scheduler=counter):
        out = STEPS[step](ds, model)
        assert counter.count == 0
        assert all(array.chunks for array in out.data_vars.values())
        computed = out.compute()
    assert computed.dtypes == out.dtypes
    assert_same(computed, STEPS[step](others(), model))


@pytest.mark.parametrize("quantify_first", [True, False])
def test_quantities_stay_lazy(quantify_first):
    ds, model, counter = others(), fitted("global"), Counter()
    ds = (
        quantify(ds).pint.chunk({"profile": 50})
        if quantify_first
        else quantify(ds.chunk(profile=50))
    )
    with dask.config.set(scheduler=counter):
        out = STEPS["reconstruct"](ds, model)
    assert counter.count == 0
    assert out.temperature.pint.units is not None
    assert_same(out.pint.dequantify().compute(), STEPS["reconstruct"](others(), model))


def test_each_chunk_is_read_once_and_only_if_needed():
    ds, reads = others().chunk(profile=25), []

    def read(block):
        reads.append(len(block))
        return block

    ds.temperature.data = ds.temperature.data.map_blocks(read, meta=np.empty((0, 0)))
    out = STEPS["reconstruct"](ds, fitted("global"))
    out.compute()
    assert reads == [25] * 4
    out.isel(profile=slice(10)).compute()
    assert reads == [25] * 5


def test_the_model_is_in_the_graph_once():
    model = dives(truth=True).fpca.fit(**QUICK | {"n_basis": 40})
    graph = dict(STEPS["reconstruct"](others().chunk(profile=10), model).__dask_graph__())
    cloudpickle = pytest.importorskip("cloudpickle")
    coefficients = 400 * 80 * 8
    assert sum(len(cloudpickle.dumps(task)) > coefficients for task in graph.values()) == 1


def test_a_model_pickles():
    model = pickle.loads(pickle.dumps(fitted("kriging")))
    xr.testing.assert_identical(*(STEPS["scores"](others(), m) for m in (model, fitted("kriging"))))


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_zarr_to_zarr_on_worker_processes(tmp_path):
    distributed = pytest.importorskip("distributed")
    pytest.importorskip("zarr")
    dives().chunk(profile=100, depth=25).to_zarr(tmp_path / "in.zarr", zarr_format=2)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **options
        ) as cluster,
        distributed.Client(cluster),
    ):
        ds = xr.open_zarr(tmp_path / "in.zarr")
        streamed = ds.fpca.fit(DOMAIN, n_basis=10, prior=xfpca.Global())
        STEPS["reconstruct"](ds, fitted("kriging")).to_zarr(tmp_path / "out.zarr", zarr_format=2)
    written = xr.open_zarr(tmp_path / "out.zarr").compute()
    assert_same(written, STEPS["reconstruct"](dives(), fitted("kriging")))
    assert_same(*(STEPS["reconstruct"](others(), m) for m in (streamed, fitted("global"))))


@pytest.mark.parametrize("prior", PRIORS)
def test_a_chunk_without_data(prior):
    ds = others()
    ds = ds.where(xr.DataArray(np.arange(100) >= 50, dims="profile"))
    for step in STEPS.values():
        assert_same(step(ds.chunk(profile=50), fitted(prior)).compute(), step(ds, fitted(prior)))
