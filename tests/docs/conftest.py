import os

import pytest


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    """Examples write files where they run. A relative path to the mirror must still work."""
    if folder := os.environ.get("XFPCA_DATA_DIR"):
        monkeypatch.setenv("XFPCA_DATA_DIR", os.path.abspath(folder))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def figures():
    pytest.importorskip("cmocean")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")
