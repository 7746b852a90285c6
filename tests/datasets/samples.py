import warnings

from xfpca import XfpcaWarning
from xfpca.datasets import load
from xfpca.datasets._catalogue import _SETS


def sample(real_file, name):
    """Load a real set from the mirror. Its files are looked for first, so none is downloaded."""
    for file in _SETS[name].files:
        real_file(file)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", XfpcaWarning)  # the reader's account of flagged values
        return load(name)
