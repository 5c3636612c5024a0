"""Summers, gains, and the two blocks that only route wires."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from analogopt import limits
from analogopt.arrays import as_array, as_count, as_matrix, as_vector, diagonal
from analogopt.blocks.base import Block, as_sizes
from analogopt.errors import InputError


@dataclass(frozen=True, eq=False)
class Summer(Block):
    """Adds its inputs, one for each of `signs`.

    Example: `Summer("+-", 3)` gives `a - b`, and `Summer("-")` is an inverter.
    """

    signs: str = "++"
    size: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.signs, str) or not self.signs or self.signs.strip("+-"):
            raise InputError("signs must be text made of + and -, one for each input")
        self._store("size", as_count(self.size, "size", limits.STATES // len(self.signs)))

    @property
    def inputs(self) -> tuple[int, ...]:
        return (self.size,) * len(self.signs)

    @property
    def weights(self) -> list[float]:
        return [1.0 if sign == "+" else -1.0 for sign in self.signs]


@dataclass(frozen=True, eq=False)
class Gain(Block):
    """`matrix @ input`. The matrix is dense or sparse; a number or a vector is its diagonal.

    Example: `Gain([[1, 2], [0, 1]])`, or `Gain(-0.5, size=3)`
    """

    matrix: Any
    size: Any = None

    def __post_init__(self) -> None:
        given = self.matrix if sparse.issparse(self.matrix) else as_array(self.matrix, "matrix")
        if given.ndim < 2 and not sparse.issparse(given):
            size = as_count(given.size if self.size is None else self.size, "size", limits.STATES)
            given = diagonal(as_vector(given, "matrix", size))
        matrix = as_matrix(given, "matrix")
        if 0 in matrix.shape:
            raise InputError("matrix is empty")
        matrix.data.flags.writeable = False
        self._store("matrix", matrix)
        self._store("size", None)  # the matrix has it now, and `replace` may bring another

    @property
    def inputs(self) -> tuple[int, ...]:
        return (self.matrix.shape[1],)

    @property
    def width(self) -> int:
        return self.matrix.shape[0]

    @property
    def parameters(self) -> dict[str, Any]:
        return {"matrix": self.matrix}


@dataclass(frozen=True, eq=False)
class Select(Block):
    """`input[indices]`, from an input of `size` entries. Indices may repeat.

    Example: `Select([0, 0, 0], 1)` spreads a scalar over three wires.
    """

    indices: Any
    size: int

    def __post_init__(self) -> None:
        self._store("size", as_count(self.size, "size", limits.STATES))
        indices = np.atleast_1d(as_array(self.indices, "indices"))
        wrong = (indices < 0) | (indices >= self.size) | (indices % 1 != 0)
        if indices.ndim > 1 or not indices.size or wrong.any():
            raise InputError(f"indices must be a list of whole numbers from 0 to {self.size - 1}")
        self._store("indices", indices.astype(np.int64))

    @property
    def inputs(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def width(self) -> int:
        return self.indices.size


@dataclass(frozen=True, eq=False)
class Stack(Block):
    """Its inputs, one after another.

    Example: `Stack([2, 1])`
    """

    sizes: Any

    def __post_init__(self) -> None:
        self._store("sizes", as_sizes(self.sizes))

    @property
    def inputs(self) -> tuple[int, ...]:
        return self.sizes

    @property
    def width(self) -> int:
        return sum(self.sizes)
