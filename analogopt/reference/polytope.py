"""Linear constraints, and a linear program that is solved again and again from its last basis."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from analogopt.arrays import Array, Indices, as_rows, as_vector, diagonal
from analogopt.errors import InputError
from analogopt.reference.solution import Status

_OUTCOMES: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}


@dataclass(frozen=True, eq=False)
class Polytope:
    """`row_lower <= rows @ x <= row_upper` and `lower <= x <= upper`; it may be unbounded."""

    rows: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    @property
    def n(self) -> int:
        return self.lower.size

    def contains(self, x: Array, tolerance: float = 1e-9) -> bool:
        """Whether x meets every row, relative to the size of the row's terms."""
        value, slack = self.rows @ x, tolerance * (abs(self.rows) @ (np.abs(x) + 1e-3))
        inside = (self.lower <= x).all() and (x <= self.upper).all()
        met = (value >= self.row_lower - slack) & (value <= self.row_upper + slack)
        return bool(inside and met.all())

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def normalized(self) -> "Polytope":
        """The same set, with 1 as the largest coefficient of each row."""
        if not self.rows.nnz:
            return self
        size = abs(self.rows).max(axis=1).toarray().ravel()
        size[size == 0] = 1.0
        rows = diagonal(1 / size) @ self.rows
        return Polytope(rows, self.row_lower / size, self.row_upper / size, self.lower, self.upper)

    def halfspaces(self) -> tuple[sparse.csr_array, Array, int, sparse.csr_array]:
        """(M, r, k, S): rows and bounds as `M x <= r`, of which the first k are equations.

        `S.T` carries multipliers of these back to the rows, followed by the bounds.
        """
        lower, upper = np.r_[self.row_lower, self.lower], np.r_[self.row_upper, self.upper]
        equal = lower == upper
        groups = [equal, np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal]
        index = np.concatenate([np.flatnonzero(group) for group in groups])
        sign = np.repeat([1.0, 1.0, -1.0], [group.sum() for group in groups])
        S = sparse.csr_array((sign, index, np.arange(index.size + 1)), (index.size, lower.size))
        M = S @ sparse.vstack([self.rows, diagonal(np.ones(self.n))], format="csr")
        return M, np.where(sign > 0, upper[index], -lower[index]), int(equal.sum()), S


def as_polytope(
    n: int,
    G: Any = None,
    b: Any = None,
    A: Any = None,
    e: Any = None,
    lower: Any = None,
    upper: Any = None,
) -> Polytope:
    """`G x <= b`, then `A x = e`, and the bounds, checked."""
    (G, b), (A, e) = as_rows(G, b, ("G", "b"), n), as_rows(A, e, ("A", "e"), n)
    low = as_vector(-np.inf if lower is None else lower, "lower", n, infinite=True)
    high = as_vector(np.inf if upper is None else upper, "upper", n, infinite=True)
    for i in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))[:1]:
        raise InputError(f"no number lies between lower[{i}] = {low[i]:g} and {high[i]:g}")
    rows = sparse.vstack([G, A], format="csr")
    return Polytope(rows, np.r_[np.full(b.size, -np.inf), e], np.r_[b, e], low, high)


class LinearProgram:
    """One HiGHS model. It keeps its basis through changes, so each solve starts warm."""

    def __init__(self, region: Polytope, *, time_limit: float = np.inf, warm: bool = True) -> None:
        self.highs = highspy.Highs()
        self.iterations = 0
        self._columns = np.arange(region.n, dtype=np.int32)
        options = {
            "output_flag": False,
            "presolve": "off" if warm else "choose",
            "time_limit": float(time_limit),
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "small_matrix_value": 1e-12,
            "large_matrix_value": np.inf,
        }
        for name, value in options.items():
            self.highs.setOptionValue(name, value)
        self.load(region.rows, region.row_lower, region.row_upper, region.lower, region.upper)

    def load(self, rows: Any, *limits: Array) -> None:
        """Replace the rows and (row_lower, row_upper, lower, upper); the costs become zero."""
        (m, n), (row_lower, row_upper, lower, upper) = rows.shape, limits
        if isinstance(rows, np.ndarray):
            entries = np.arange(m + 1) * n, np.tile(self._columns, m), rows.ravel()
        else:
            entries = rows.indptr, rows.indices, rows.data
        by_rows, minimize = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        status = self.highs.passModel(
            *(n, m, entries[2].size, by_rows, minimize, 0.0, np.zeros(n), lower, upper),
            *(row_lower, row_upper, *entries, np.zeros(n, np.int32)),
        )
        if status == highspy.HighsStatus.kError:
            raise InputError("HiGHS cannot take these constraints; a number is 1e20 or larger")

    def set_cost(self, cost: Array) -> None:
        self.highs.changeColsCost(cost.size, self._columns, cost)

    def set_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        self.highs.changeColsBounds(columns.size, columns.astype(np.int32), lower, upper)

    def solve(self) -> Status:
        """Minimize; `limit` stands for any failure."""
        for attempt in range(2):
            self.highs.run()
            self.iterations += max(int(self.highs.getInfoValue("simplex_iteration_count")[1]), 0)
            status = self.highs.getModelStatus()
            if status in _OUTCOMES or attempt or status == highspy.HighsModelStatus.kTimeLimit:
                break
            self.highs.clearSolver()  # a stale basis is the usual cause
        return _OUTCOMES.get(status, "limit")

    def minimize(self, cost: Array) -> Status:
        self.set_cost(cost / (np.abs(cost).max() or 1.0))
        return self.solve()

    @property
    def x(self) -> Array:
        return np.array(self.highs.getSolution().col_value)

    @property
    def value(self) -> float:
        return self.highs.getObjectiveValue()

    def extent(self, direction: Array) -> tuple[float, float, list[Array]]:
        """The least and greatest `direction @ x`, infinite if unknown, and the points met."""
        ends, points = [], []
        for sign in (1.0, -1.0):
            solved = self.minimize(sign * direction) == "optimal"
            points += [self.x] if solved else []
            ends.append(float(direction @ points[-1]) if solved else -sign * np.inf)
        return ends[0], ends[1], points
