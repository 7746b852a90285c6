"""Types of water."""

import xarray as xr

from xfpca._accessor.base import Methods
from xfpca._model import Model
from xfpca._model.classifying import classification
from xfpca._model.inputs import Input, Names, Variables


class Classifying(Methods):
    def classify(
        self,
        model: Model,
        n_types: int | None = None,
        *,
        variables: Variables = None,
        along: str | None = None,
        names: Names = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Sort profiles of any length into types of water, with the probability of each.

        The types are a Gaussian mixture on the leading modes of the model's complete learning
        profiles, so they are the same for every Dataset. A short dive's probabilities are averaged
        over all that it might have measured below its end. With Dask arrays the result is lazy.

        Parameters
        ----------
        n_types
            By default the fewest, from 2 to 7, that predict withheld stretches of the learning
            profiles about as well as any number. The attribute ``xfpca_types`` says how many.
        variables
            Use only these variables' measurements, and predict the others.

        Returns
        -------
        xarray.Dataset
            ``water_type_probability`` over the profiles and ``type``, and the likeliest,
            ``water_type``. Types are numbered from 0, the coldest; a profile without data has -1.
            ``type_<name>`` is each type's mean profile, and ``type_share`` its share of the
            learning profiles. ``status`` and the rest are as in :meth:`reconstruct`.

        Examples
        --------
        >>> model = dives.fpca.fit(domain=(20, 500), prior=xfpca.Global())
        >>> types = dives.fpca.classify(model, n_types=3)
        >>> types.water_type_probability.dims, types.type_temperature.dims
        (('profile', 'type'), ('type', 'depth'))
        """
        given = Input(self._data, variables, along, names).prepared()
        return classification.classify(given, model, n_types=n_types, progress=progress)
