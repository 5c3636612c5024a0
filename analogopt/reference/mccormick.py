"""Sums of products of affine factors, and their relaxation by McCormick's planes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analogopt.arrays import Array, Indices, Mask, diagonal
from analogopt.reference.polytope import LinearProgram, Polytope
from analogopt.reference.solution import Clock, Status

FEASIBLE = 1e-10
MOST_TANGENTS = 60  # for each convex square


def sums(index: Indices, values: Array, size: int) -> Array:
    """The sum of the values for each index below `size`."""
    return np.bincount(index, values, size).astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Products:
    """`c'x + constant + sum(weight * y[first] * y[second])`, with the factors `y = F x + f`."""

    F: sparse.csr_array
    f: Array
    first: Indices
    second: Indices
    weight: Array
    c: Array
    constant: float = 0.0

    def value(self, x: Array) -> float:
        y = self.F @ x + self.f
        return float(self.weight @ (y[self.first] * y[self.second]) + self.c @ x + self.constant)

    def gradient(self, x: Array) -> Array:
        return self.c + self.F.T @ self.pull(self.F @ x + self.f)

    def pull(self, y: Array) -> Array:
        """The gradient of the products with respect to the factors."""
        from_first = sums(self.first, self.weight * y[self.second], y.size)
        return from_first + sums(self.second, self.weight * y[self.first], y.size)

    def hessian(self) -> sparse.csr_array:
        return self.F.T @ self._coupling() @ self.F

    def _coupling(self) -> sparse.csr_array:
        W = sparse.csr_array((self.weight, (self.first, self.second)), shape=(self.f.size,) * 2)
        return W + W.T

    @property
    def convex(self) -> Mask:
        """Which products are squares with a positive weight."""
        return (self.first == self.second) & (self.weight > 0)

    @property
    def branching(self) -> Indices:
        """The factors of the other products."""
        return np.union1d(self.first[~self.convex], self.second[~self.convex])

    def as_squares(self) -> "Products":
        """The same function as a signed sum of squares, as in `4nd = (n + d)^2 - (n - d)^2`."""
        values, vectors = np.linalg.eigh(self._coupling().toarray() / 2)
        keep = np.abs(values) > 1e-14 * np.abs(values).max()
        basis, index = sparse.csr_array(vectors[:, keep].T), np.arange(keep.sum())
        parts = basis @ self.F, basis @ self.f, index, index, values[keep]
        return Products(*parts, self.c, self.constant)

    def standardized(self, low: Array, high: Array) -> "Products":
        """The same function, in factors that run from -1 to 1 as these run from low to high."""
        middle, half = (low + high) / 2, (high - low) / 2
        unit = np.where(half > 1e-12 * np.abs(middle), half, 1.0)
        i, j, pull = self.first, self.second, self.pull(middle)
        constant = self.weight @ (middle[i] * middle[j]) + pull @ (self.f - middle)
        return Products(
            diagonal(1 / unit) @ self.F,
            (self.f - middle) / unit,
            i,
            j,
            self.weight * unit[i] * unit[j],
            self.c + self.F.T @ pull,
            self.constant + float(constant),
        )


class Relaxation:
    """One LP in (x, y, t), whose planes follow the factors' ranges from node to node.

    Each group of products has one t, which lies above the sum of the group's first planes and the
    sum of its second planes. A last row holds the objective below a cutoff.
    """

    def __init__(self, products: Products, region: Polytope, group: Indices, clock: Clock) -> None:
        self.products, self.group = products, group
        n, k, m = region.n, products.f.size, region.rows.shape[0]
        groups = int(group.max(initial=-1)) + 1
        self.size = sums(group, np.abs(products.weight), groups)
        self.size[self.size == 0] = 1.0
        self.scale = float(self.size.max(initial=0.0)) or float(np.abs(products.c).max()) or 1.0
        self.cost = np.r_[products.c, np.zeros(k), self.size] / self.scale
        self.x_columns, self.y_columns = np.arange(n), n + np.arange(k)
        self.plane_rows, self.cutoff_row = m + k + np.arange(2 * groups), m + k + 2 * groups
        t = sparse.vstack([diagonal(np.ones(groups))] * 2)
        blocks = [
            [region.rows, None, None],
            [products.F, diagonal(-np.ones(k)), None],
            [None, None, t],
        ]
        rows = sparse.vstack([sparse.block_array(blocks), sparse.csr_array(self.cost[None])], "csr")
        free = np.full(2 * groups + 1, np.inf)
        unlimited = np.full(k + groups, np.inf)
        self.lp = LinearProgram(
            Polytope(
                rows,
                np.r_[region.row_lower, -products.f, -free],
                np.r_[region.row_upper, -products.f, free],
                np.r_[region.lower, -unlimited],
                np.r_[region.upper, unlimited],
            ),
            time_limit=clock.left,
        )
        self.lp.set_cost(self.cost)
        self.lp.highs.setOptionValue("primal_feasibility_tolerance", FEASIBLE)
        # Where each plane's two coefficients go; those of one group and one factor add up.
        self.plane = np.r_[group, groups + group]
        factors = np.r_[np.tile(products.first, 2), np.tile(products.second, 2)]
        places, self.slot = np.unique(np.tile(self.plane, 2) * k + factors, return_inverse=True)
        self.places = np.c_[m + k + places // max(k, 1), n + places % max(k, 1)]
        self.coefficients = np.zeros(places.size)
        self.share = np.tile(products.weight / self.size[group], 2)
        self.tangents = 0

    def confine(self, low: Array, high: Array) -> None:
        """Set the factors' ranges, and the planes that hold within them."""
        i, j, positive = self.products.first, self.products.second, self.products.weight > 0
        # Each plane is the tangent of its product at a corner (a, b) of the ranges.
        a = np.concatenate([low[i], high[i]])
        b = np.concatenate(
            [np.where(positive, low[j], high[j]), np.where(positive, high[j], low[j])]
        )
        slopes = np.concatenate([self.share * b, self.share * a])
        coefficients = -sums(self.slot, slopes, self.coefficients.size)
        changed = np.flatnonzero(coefficients != self.coefficients)
        highs, rows = self.lp.highs, self.plane_rows
        for (row, column), value in zip(
            self.places[changed].tolist(), coefficients[changed].tolist(), strict=True
        ):
            highs.changeCoeff(row, column, value)
        self.coefficients = coefficients
        sides = -sums(self.plane, self.share * a * b, rows.size)
        for row, side in zip(rows.tolist(), sides.tolist(), strict=True):
            highs.changeRowBounds(row, side, np.inf)
        self.lp.set_bounds(self.y_columns, low, high)

    def solve(self) -> tuple[Status, float]:
        """The outcome and the lower bound that it proves."""
        status = self.lp.solve()
        if status == "optimal":
            return status, self.scale * self.lp.value + self.products.constant
        return status, np.inf if status == "infeasible" else -np.inf

    def add_tangent(self, product: int, at: float) -> bool:
        """Add a tangent of a convex square, which holds in every node, unless there are many."""
        if self.tangents >= MOST_TANGENTS * self.group.size:
            return False
        self.tangents += 1
        t = self.x_columns.size + self.y_columns.size + self.group[product]
        columns = np.array([self.y_columns[self.products.first[product]], t], dtype=np.int32)
        self.lp.highs.addRow(-at * at, np.inf, 2, columns, np.array([-2 * at, 1.0]))
        return True

    def probe(self, low: Array, high: Array, cutoff: float, clock: Clock) -> bool:
        """Narrow the ranges in place to where the relaxation is below `cutoff`, if anywhere."""
        highs, found = self.lp.highs, True
        limit = (cutoff - self.products.constant) / self.scale
        highs.changeRowBounds(self.cutoff_row, -np.inf, limit + 1e-9)
        highs.setOptionValue("simplex_strategy", 4)  # primal, since only the costs change
        wanted = np.zeros((2, low.size), bool)
        wanted[:, self.products.branching] = True
        for side, factor in np.argwhere(wanted).tolist():
            if not wanted[side, factor] or clock.expired:
                continue
            cost = np.zeros(self.cost.size)
            cost[self.y_columns[factor]] = -1.0 if side else 1.0
            self.lp.set_cost(cost)
            status = self.lp.solve()
            if status != "optimal":
                found = status != "infeasible"
                break
            y = self.lp.x[self.y_columns]
            wanted &= np.array([y > low + 1e-9, y < high - 1e-9])  # an end that is reached stays
            if side:
                high[factor] = min(high[factor], y[factor] + 1e-8)
            else:
                low[factor] = max(low[factor], y[factor] - 1e-8)
        highs.setOptionValue("simplex_strategy", 1)
        highs.changeRowBounds(self.cutoff_row, -np.inf, np.inf)
        self.lp.set_cost(self.cost)
        return found
