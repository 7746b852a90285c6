"""What the public arguments may be, for editors and type checkers."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

from numpy.typing import ArrayLike

#: Positions along the axis: metres, quantities, text such as ``"0.5 km"``, or dates.
Levels: TypeAlias = ArrayLike
#: One such position; or a DataArray with one for each profile, or the name of that.
Level: TypeAlias = ArrayLike
#: The top and the bottom; or those of each variable.
Domain: TypeAlias = Levels | Mapping[str, Levels]
Knots: TypeAlias = Levels | Mapping[str, Levels]
#: A number, a quantity, or text such as ``"100 km"`` or ``"auto"``; or one for each variable.
Amount: TypeAlias = ArrayLike
Amounts: TypeAlias = Amount | Mapping[str, Amount]
Sampling: TypeAlias = Literal["auto", "chosen", "fixed"]
Variance: TypeAlias = Literal["predictive", "curve", "marginal"]
