"""Multipliers, comparators, neurons and function generators."""

from dataclasses import dataclass
from typing import Any

from analogopt import limits
from analogopt.arrays import as_count, as_number, as_positive
from analogopt.blocks.base import Block, Sized
from analogopt.errors import InputError, unknown

FUNCTIONS = ("exp", "log", "sqrt", "power", "sin", "cos", "tanh", "abs", "softplus")
ACTIVATIONS = ("threshold", "saturating", "logistic")


class _Binary(Sized):
    @property
    def inputs(self) -> tuple[int, ...]:
        return (self.size, self.size)


class Multiplier(_Binary):
    """`a * b`, entry by entry.

    Example: `Multiplier(3)`
    """


class Divider(_Binary):
    """`a / b`, entry by entry.

    Example: `Divider(3)`
    """


@dataclass(frozen=True, eq=False)
class Comparator(Block):
    """`high` where `input > threshold`, else `low`.

    Example: `Comparator(threshold=0.5, low=1, high=-1)`
    """

    size: Any = None
    threshold: Any = 0.0
    low: Any = 0.0
    high: Any = 1.0

    def __post_init__(self) -> None:
        self._vectors("threshold", "low", "high")


@dataclass(frozen=True, eq=False)
class Activation(Block):
    """A neuron's output, from 0 to 1, for `z = slope * input`.

    `threshold` is 1 where z > 0, `saturating` is `clip(z, 0, 1)`, and `logistic` is
    `1 / (1 + exp(-z))`.

    Example: `Activation("logistic", 3, slope=10)`
    """

    kind: str
    size: int = 1
    slope: float = 1.0

    def __post_init__(self) -> None:
        if self.kind not in ACTIVATIONS:
            raise unknown("activation", self.kind, ACTIVATIONS)
        self._store("size", as_count(self.size, "size", limits.STATES))
        self._store("slope", as_positive(self.slope, "slope"))


@dataclass(frozen=True, eq=False)
class Function(Block):
    """A function generator, entry by entry. `power` takes an `exponent`.

    With a `floor`, log, sqrt and power follow their tangent at the floor for inputs below it,
    so they have a value everywhere.

    Example: `Function("exp", 3)`, or `Function("power", exponent=4)`
    """

    kind: str
    size: int = 1
    exponent: float | None = None
    floor: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in FUNCTIONS:
            raise unknown("function", self.kind, FUNCTIONS)
        self._store("size", as_count(self.size, "size", limits.STATES))
        if (self.kind == "power") != (self.exponent is not None):
            raise InputError("power needs an exponent, and no other function takes one")
        if self.exponent is not None:
            self._store("exponent", as_number(self.exponent, "exponent"))
        if self.floor is not None:
            if self.kind not in ("log", "sqrt", "power"):
                raise InputError("only log, sqrt and power take a floor")
            self._store("floor", as_positive(self.floor, "floor"))


class Softmax(Sized):
    """`exp(input) / sum(exp(input))`, without overflow.

    Example: `Softmax(3)`
    """


class _Reduction(Sized):
    @property
    def inputs(self) -> tuple[int, ...]:
        return (self.size,)

    @property
    def width(self) -> int:
        return 1


class LogSumExp(_Reduction):
    """`log(sum(exp(input)))`, without overflow.

    Example: `LogSumExp(3)`
    """


class Maximum(_Reduction):
    """The largest entry of the input.

    Example: `Maximum(3)`
    """
