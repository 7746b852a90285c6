"""Every example in a docstring gives what it shows."""

import doctest
import importlib
import pkgutil

import numpy as np
import pytest
import xarray as xr

import xfpca


def examples():
    names = [module.name for module in pkgutil.walk_packages(xfpca.__path__, "xfpca.")]
    modules = [importlib.import_module(name) for name in names if name != "xfpca.__main__"]
    found = [test for module in [xfpca, *modules] for test in doctest.DocTestFinder().find(module)]
    # An accessor's method repeats the docstring of the step that it hands on to.
    runnable = {
        tuple(example.source for example in test.examples): test
        for test in found
        if any(not example.options.get(doctest.SKIP) for example in test.examples)
    }
    return list(runnable.values())


EXAMPLES = examples()


@pytest.fixture(scope="module")
def dives():
    return xfpca.datasets.simulate(300)


def test_the_examples_are_found():
    assert "xfpca._model.model.Model.at" in {test.name for test in EXAMPLES}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda test: test.name)
def test_example(example, dives, request):
    if ".plot." in example.docstring:
        request.getfixturevalue("figures")
    example.globs |= {"xfpca": xfpca, "np": np, "xr": xr, "dives": dives.copy()}
    report = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not result.failed, "".join(report)
