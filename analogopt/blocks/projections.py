"""Projection units: each gives the point of a convex set that is nearest to its input."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analogopt.arrays import as_positive
from analogopt.blocks.base import Block, Sized, as_sizes


class Orthant(Sized):
    """`max(input, 0)`.

    Example: `Orthant(3)`
    """


@dataclass(frozen=True, eq=False)
class _Interval(Block):
    lower: Any = -np.inf
    upper: Any = np.inf
    size: Any = None

    def __post_init__(self) -> None:
        self._vectors(infinite=("lower", "upper"))
        self._check_limits(self.lower, self.upper)


class Box(_Interval):
    """`clip(input, lower, upper)`.

    Example: `Box(0, [1, 2])`
    """


class DeadZone(_Interval):
    """`input - clip(input, lower, upper)`: what the projection on a box leaves over.

    Example: `DeadZone(-1, 1, size=2)`
    """


@dataclass(frozen=True, eq=False)
class Ball(Block):
    """`center + d * min(1, radius / |d|)`, where `d = input - center`.

    Example: `Ball(2.0, size=3)`
    """

    radius: float = 1.0
    center: Any = 0.0
    size: Any = None

    def __post_init__(self) -> None:
        self._store("radius", as_positive(self.radius, "radius"))
        self._vectors("center")


@dataclass(frozen=True, eq=False)
class Cone(Block):
    """Projects each group `(t, z)` of the input on the second-order cone `|z| <= t`.

    Example: `Cone(3)` for one cone, or `Cone([3, 4])` for two
    """

    sizes: Any

    def __post_init__(self) -> None:
        self._store("sizes", as_sizes(self.sizes))

    @property
    def width(self) -> int:
        return sum(self.sizes)
