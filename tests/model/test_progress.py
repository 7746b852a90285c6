"""The progress bar shows on long work in a terminal or notebook, and nowhere else."""

import io
import sys
import types

import numpy as np
import pytest
import tqdm

from tests.model.samples import QUICK, fitted, others


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def shown(monkeypatch):
    """Run a step with this error stream, and with bars that appear without a delay."""

    class Prompt(tqdm.tqdm):
        monitor_interval = 0

        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options | {"delay": 0, "mininterval": 0, "miniters": 1})

    def run(stream, step, size=3000):
        ds = others().isel(profile=np.arange(size) % 100)
        with monkeypatch.context() as patch:
            patch.setattr(tqdm, "tqdm", Prompt)
            patch.setattr(sys, "stderr", stream)
            step(ds)
        return stream.getvalue()

    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    return run


STEPS = {
    "fit": lambda ds, **options: ds.fpca.fit(**QUICK, **options),
    "reconstruct": lambda ds, **options: ds.fpca.reconstruct(
        fitted("global"), depth=500, **options
    ),
    "scores": lambda ds, **options: ds.fpca.scores(fitted("global"), **options),
}


@pytest.mark.parametrize("step", STEPS)
def test_in_a_terminal_unless_switched_off(shown, step):
    assert "3000/3000" in shown(Terminal(), STEPS[step])
    assert shown(Terminal(), lambda ds: STEPS[step](ds, progress=False)) == ""


def test_in_a_notebook(shown, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    assert "3000/3000" in shown(io.StringIO(), STEPS["reconstruct"])


def test_silent_in_a_pipe_and_on_short_work(shown):
    assert shown(io.StringIO(), STEPS["reconstruct"]) == ""
    assert shown(Terminal(), STEPS["reconstruct"], size=100) == ""
