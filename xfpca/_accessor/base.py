"""What the accessor's methods share."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from xfpca._model.inputs import Profiles

Method = TypeVar("Method", bound=Callable[..., Any])


def documented_by(step: Callable[..., Any]) -> Callable[[Method], Method]:
    """Open a method's docstring with that of the step it hands on to, which is kept only there."""

    def document(method: Method) -> Method:
        method.__doc__ = "\n\n".join(filter(None, map(inspect.getdoc, (step, method))))
        return method

    return document


class Methods:
    """Some of the methods of ``ds.fpca``."""

    def __init__(self, data: Profiles) -> None:
        self._data = data
