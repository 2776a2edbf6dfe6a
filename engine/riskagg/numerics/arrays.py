"""Array types. A sample or a block of scenarios has one contiguous row per factor."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

# numpy's stubs lose the element type in most arithmetic, so a narrower type would only add casts.
Array: TypeAlias = NDArray[Any]
ArrayMap: TypeAlias = Callable[[Array], Array]
