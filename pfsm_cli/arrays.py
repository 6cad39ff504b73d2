"""The array type used throughout, and the names of axes."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def axis_names(count: int) -> list[str]:
    return list("xyz"[:count]) if count <= 3 else [f"axis{number + 1}" for number in range(count)]
