import matplotlib.pyplot as plt
import numpy as np
import pytest

import xfpca


@pytest.fixture(autouse=True)
def _without_a_display():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="package")
def dives():
    """Simulated, on levels 10 m apart."""
    return xfpca.datasets.simulate(120, complete=0.5).sel(depth=np.arange(10, 501, 10))


@pytest.fixture(scope="package")
def model(dives):
    return dives.fpca.fit((20, 500), n_basis=8, prior=xfpca.Global(), calibrate=False)


@pytest.fixture(scope="package")
def out(dives, model):
    return dives.fpca.reconstruct(model, depth=np.arange(20, 501, 20), interval=0.9)
