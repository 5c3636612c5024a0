"""The only block with memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analogopt.blocks.base import Block


@dataclass(frozen=True, eq=False)
class Integrator(Block):
    """`y' = gain * (input - leak * y)`, from `y = initial`. At a limit, y only moves inwards.

    Example: `Integrator(3, gain=1000, lower=0)`
    """

    size: Any = None
    initial: Any = 0.0
    gain: Any = 1.0
    leak: Any = 0.0
    lower: Any = -np.inf
    upper: Any = np.inf

    def __post_init__(self) -> None:
        self._vectors("initial", "gain", "leak", infinite=("lower", "upper"))
        self._check_limits(self.lower, self.upper)

    @property
    def limited(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
