"""A new prior is one file, toy.py, and one line in the table."""

import pytest
import xarray as xr

import xfpca
from tests.priors.seas import SMALL, sea
from tests.priors.toy import ToyPrior
from xfpca._priors import table

DS = sea(40, 0)


def test_a_new_prior_is_one_file_and_one_line(monkeypatch, tmp_path):
    with pytest.raises(xfpca.XfpcaError, match="prior must be one of"):
        DS.fpca.fit(**SMALL, prior="toy")
    monkeypatch.setattr(table, "PRIORS", [*table.PRIORS, ToyPrior])

    model = DS.fpca.fit(**SMALL, prior="toy")
    assert model.prior == "toy"
    assert "'toy'; inflated by 1\n" in repr(model)
    model.save(tmp_path / "toy.nc")
    short, models = DS.where(DS.depth < 200), (model, xfpca.load_model(tmp_path / "toy.nc"))
    xr.testing.assert_identical(*(short.fpca.reconstruct(m, interval=0.9) for m in models))
    xr.testing.assert_identical(*(m.predict(longitude=24, latitude=-40) for m in models))


@pytest.mark.parametrize("kind", [xfpca.Global, xfpca.Kernel])
def test_a_name_stands_for_its_class(kind):
    named, given = (DS.fpca.fit(**SMALL, prior=p, calibrate=False) for p in (kind.name, kind()))
    assert isinstance(named.prior, kind)
    assert repr(named) == repr(given)
