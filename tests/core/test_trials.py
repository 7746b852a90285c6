"""What a trial may learn from, and what it is told."""

import numpy as np
import pytest

from tests.priors.seas import SMALL, sea
from xfpca._core.sites import YEAR
from xfpca._model.model import state_of
from xfpca._model.storing import migration


@pytest.fixture(scope="module")
def trials():
    model = sea(200, 0).fpca.fit(**SMALL, prior="global", calibrate=False)
    return migration._trials(state_of(model))


def test_no_trial_learns_from_its_own_profile(trials):
    for fold in trials.folds + trials.maps:
        assert fold.sites.dated.any()
        assert not np.isin(fold.sites.time, trials.curves.time[fold.learning]).any()


def new_platform(sites, learnt):
    return ~np.isin(sites.platform, learnt.platform)


def new_region(sites, learnt):
    """In a sea this full, no other trial is 100 km from every curve."""
    return np.linalg.norm(sites.position[:, None] - learnt.position, axis=2).min(1) > 100


def new_period(sites, learnt):
    return np.abs(sites.time[:, None] - learnt.time).min(1) > 100


def new_season(sites, learnt):
    return np.abs((sites.time[:, None] - learnt.time + YEAR / 2) % YEAR - YEAR / 2).min(1) > 20


@pytest.mark.parametrize("kind", ["folds", "maps"])
@pytest.mark.parametrize("lacks", [new_platform, new_region, new_period, new_season])
def test_some_lack_what_users_will_lack(trials, kind, lacks):
    found = [lacks(fold.sites, trials.curves[fold.learning]) for fold in getattr(trials, kind)]
    assert 0.02 < np.concatenate(found).mean() < 0.7


def test_settings_are_chosen_in_the_waters_and_seasons_that_were_learnt(trials):
    found = [new_season(fold.sites, trials.curves[fold.learning]) for fold in trials.for_tuning]
    assert not np.concatenate(found).any()


def test_a_trial_of_a_map_is_told_no_measurement(trials):
    assert all(fold.evidence.bare.all() and fold.withheld[0].counts.all() for fold in trials.maps)


def test_some_lack_their_position_or_their_time(trials):
    for known in ("located", "dated"):
        assert 0.9 < np.concatenate([getattr(f.sites, known) for f in trials.folds]).mean() < 0.98
