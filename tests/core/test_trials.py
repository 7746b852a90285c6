"""What a trial may learn from, and what it is told."""

import numpy as np
import pytest

from tests.priors.seas import SMALL, sea
from xfpca._model.fitting.selection import trials_from_curves
from xfpca._model.model import state_of


@pytest.fixture(scope="module")
def trials():
    model = sea(200, 0).fpca.fit(**SMALL, prior="global", calibrate=False)
    return trials_from_curves(state_of(model), 200)


def test_no_trial_learns_from_its_own_profile(trials):
    for fold in trials.folds:
        assert fold.sites.dated.any()
        assert not np.isin(fold.sites.time, trials.curves.time[fold.learning]).any()


def test_three_in_ten_learn_nothing_from_their_platform(trials):
    new = [
        ~np.isin(fold.sites.platform, trials.curves.platform[fold.learning])
        for fold in trials.folds
    ]
    assert np.concatenate(new).mean() == pytest.approx(0.3, abs=0.01)


def test_some_lack_their_position_or_their_time(trials):
    for known in ("located", "dated"):
        assert 0.9 < np.concatenate([getattr(f.sites, known) for f in trials.folds]).mean() < 0.98
