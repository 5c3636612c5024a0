"""Place things on a line, given least distances and what should stay close."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


class Differences:
    """A linear program in differences. Whole distances give whole positions."""

    def __init__(self) -> None:
        self._index: dict[Hashable, int] = defaultdict(lambda: len(self._index))
        self._pairs: list[tuple[int, int]] = []
        self._distances: list[float] = []
        self._costs: dict[int, float] = {}

    def at_least(self, high: Hashable, low: Hashable, distance: float) -> None:
        """Require `high - low >= distance`."""
        self._pairs.append((self._index[high], self._index[low]))
        self._distances.append(distance)

    def equal(self, first: Hashable, second: Hashable) -> None:
        self.at_least(first, second, 0)
        self.at_least(second, first, 0)

    def keep_close(self, things: Sequence[Hashable], weight: float) -> None:
        """Charge `weight` for each unit between the highest of `things` and the lowest."""
        top, bottom = object(), object()
        for thing in things:
            self.at_least(top, thing, 0)
            self.at_least(thing, bottom, 0)
        self._costs |= {self._index[top]: weight, self._index[bottom]: -weight}

    def solve(self) -> dict[Hashable, float]:
        count, size = len(self._pairs), len(self._index)
        entries = np.tile([-1.0, 1.0], count), (np.arange(count).repeat(2), np.ravel(self._pairs))
        costs = np.zeros(size)
        costs[list(self._costs)] = list(self._costs.values())
        matrix = sparse.csr_array(entries, shape=(count, size))
        found = linprog(costs, matrix, -np.array(self._distances), method="highs-ds")
        assert found.success, found.message
        return dict(zip(self._index, found.x.round(3).tolist(), strict=True))
