"""What the accessor's methods share."""

from xfpca._model.inputs import Profiles


class Methods:
    """Some of the methods of ``ds.fpca``."""

    def __init__(self, data: Profiles) -> None:
        self._data = data
