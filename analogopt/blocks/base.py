"""What every block has."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from analogopt import limits
from analogopt.arrays import as_array, as_count, as_vector
from analogopt.errors import InputError


@dataclass(frozen=True, eq=False)
class Block:
    """A part with numbered input ports and one output. Each carries a vector.

    Blocks are immutable: to edit one, `netlist.replace(name, dataclasses.replace(block, ...))`.
    """

    @property
    def inputs(self) -> tuple[int, ...]:
        """The size of each input port."""
        return (self.width,)

    @property
    def width(self) -> int:
        """The size of the output."""
        return self.size  # type: ignore[attr-defined]

    @property
    def parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _store(self, name: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(self, name, value)

    def _vectors(self, *names: str, infinite: tuple[str, ...] = ()) -> None:
        """Check `size`, and spread each named parameter over it. A size of None is inferred."""
        size = getattr(self, "size")  # noqa: B009
        if size is None:
            size = max(
                as_array(getattr(self, name), name, infinite=True).size for name in names + infinite
            )
        self._store("size", size := as_count(size, "size", limits.STATES))
        for name in names + infinite:
            self._store(name, as_vector(getattr(self, name), name, size, infinite=name in infinite))

    def _check_limits(self, lower: Any, upper: Any) -> None:
        if ((lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
            raise InputError("the lower limit is above the upper one")


@dataclass(frozen=True, eq=False)
class Sized(Block):
    """A block with no parameter but its size."""

    size: int = 1

    def __post_init__(self) -> None:
        self._store("size", as_count(self.size, "size", limits.STATES))


def as_sizes(value: Any) -> tuple[int, ...]:
    sizes = np.atleast_1d(as_array(value, "sizes"))
    if sizes.ndim > 1 or not sizes.size:
        raise InputError("sizes must be a list of whole numbers")
    as_count(sizes.sum(), "the sum of sizes", limits.STATES)
    return tuple(as_count(size, "sizes", limits.STATES) for size in sizes.tolist())
