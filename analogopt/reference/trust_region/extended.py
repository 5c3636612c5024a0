"""Global minimum of a quadratic over an ellipsoid and up to two linear rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from analogopt.arrays import Array, as_array, as_positive, as_rows, as_vector
from analogopt.errors import InputError, NotApplicable, unknown
from analogopt.reference.convex import as_symmetric
from analogopt.reference.search import Incumbent
from analogopt.reference.solution import TIME_LIMIT, Clock, Solution, finite
from analogopt.reference.trust_region import lanczos, pencil
from analogopt.reference.trust_region.ball import Ball, Map, Minimizers, Unfinished
from analogopt.reference.trust_region.ellipsoid import whitening

EIGENSOLVERS: dict[str, Callable[[Ball], Minimizers]] = {
    "lanczos": lanczos.minimizers,
    "arnoldi": pencil.minimizers,
}
TOUCHING = 1e-10  # relative to the radius


def solve_trust_region(
    A: Any,
    a: Any,
    delta: float,
    G: Any = None,
    b: Any = None,
    *,
    B: Any = None,
    center: Any = 0.0,
    eigensolver: str = "lanczos",
    time_limit: float = TIME_LIMIT,
) -> Solution:
    """Minimize `x'Ax/2 + a'x` subject to `(x - center)' B (x - center) <= delta` and `Gx <= b`.

    A is dense, sparse or a symmetric `LinearOperator`, and B is positive definite. At most two
    rows of G may cut the ellipsoid. The multipliers satisfy
    `Ax + a + ellipsoid * B (x - center) + G'u = 0`, with u under the key `G`.
    """
    if eigensolver not in EIGENSOLVERS:
        raise unknown("eigensolver", eigensolver, EIGENSOLVERS)
    data = _checked(A, a, delta, G, b, B, center, Clock(time_limit))
    best, bound = Incumbent(), -np.inf
    try:
        ball, kept, lengths = data.whitened()
        search = _Faces(ball, EIGENSOLVERS[eigensolver], best)
        try:
            search.visit(ball)
        finally:
            bound, nodes = search.bound + data.value(data.center), search.count
    except Unfinished:
        x = None if best.x is None else data.point(best.x)
        value = None if x is None else data.value(x)
        message = "the eigenvalue iterations reached their limit of time or steps"
        return data.finished(Solution("limit", "trust-region", message, x, value, finite(bound)))
    if best.x is None:
        message = "the rows leave no point of the ellipsoid"
        return data.finished(Solution("infeasible", "trust-region", message, nodes=nodes))
    x, u = data.point(best.x), np.zeros(data.b.size)
    found = _multipliers(ball, best.x)
    u[kept] = found[1:] / lengths
    value, multipliers = data.value(x), {"ellipsoid": found[:1], "G": u}
    solution = Solution("optimal", "trust-region", search.message, x, value, value, nodes=nodes)
    return data.finished(replace(solution, multipliers=multipliers))


def trust_region_local(
    A: Any,
    a: Any,
    delta: float,
    *,
    B: Any = None,
    center: Any = 0.0,
    time_limit: float = TIME_LIMIT,
) -> Solution | None:
    """The local non-global minimizer of the problem without rows, or None if it has none."""
    data = _checked(A, a, delta, None, None, B, center, Clock(time_limit))
    try:
        ball = data.whitened()[0]
        found = lanczos.minimizers(ball)
        if found.local is None:
            return None
        multiplier = _multipliers(ball, found.local)
        # The Krylov space of a need not show the second eigenvalue.
        if multiplier[0] <= -lanczos.second_eigenvalue(ball.A, ball.a.size):
            return None
    except Unfinished:
        message = "the eigenvalue iterations reached their limit of time or steps"
        return data.finished(Solution("limit", "trust-region", message))
    x, bound = data.point(found.local), data.value(data.point(found.best[0]))
    solution = Solution(
        "local", "trust-region", "the local non-global minimizer", x, data.value(x), bound
    )
    return data.finished(replace(solution, multipliers={"ellipsoid": multiplier}))


@dataclass
class _Data:
    A: Map
    a: Array
    radius: float
    G: sparse.csr_array
    b: Array
    B: sparse.csr_array | None
    center: Array
    clock: Clock
    products: int = 0
    S: Map = np.asarray

    def value(self, x: Array) -> float:
        return float(x @ (self.A(x) / 2 + self.a))

    def point(self, y: Array) -> Array:
        self.clock.limit = np.inf  # the search is over, and S checks the clock
        return self.center + self.S(y)

    def finished(self, solution: Solution) -> Solution:
        return replace(solution, evaluations=self.products, seconds=self.clock.seconds)

    def whitened(self) -> tuple[Ball, list[int], Array]:
        """The problem on a ball, the rows that cut it, and the lengths they were divided by."""
        St: Map = np.asarray
        if self.B is not None:
            self.S, St = whitening(self.B, self.clock)

        def product(y: Array) -> Array:
            if self.clock.expired:
                raise Unfinished
            self.products += 1
            return St(self.A(self.S(y)))

        sides, kept, rows, lengths = self.b - self.G @ self.center, [], [], []
        for k, side in enumerate(sides):
            if self.clock.expired:
                raise Unfinished
            row = St(self.G[[k]].toarray()[0])
            if side < (length := np.linalg.norm(row)) * self.radius:
                kept.append(k)
                lengths.append(length or 1e-100)
                rows.append(row / lengths[-1])
            if len(kept) > 2:
                raise NotApplicable("more than two linear rows or bounds cut the ellipsoid")
        matrix, size = np.reshape(rows, (len(kept), self.a.size)), np.array(lengths)
        ball = Ball(
            product, St(self.a + self.A(self.center)), self.radius, matrix, sides[kept] / size
        )
        return ball, kept, size


def _checked(
    A: Any, a: Any, delta: Any, G: Any, b: Any, B: Any, center: Any, clock: Clock
) -> _Data:
    if sparse.issparse(A):
        A = as_symmetric(A, "A")
    elif not isinstance(A, LinearOperator):
        A = np.atleast_2d(as_array(A, "A"))
    n = A.shape[0]
    if A.shape != (n, n) or not n:
        raise InputError(f"A must be square, but has shape {A.shape}")
    if isinstance(A, np.ndarray):
        A = A / 2 + A.T / 2
    if B is not None and (B := as_symmetric(B, "B")).shape != (n, n):
        raise InputError(f"B must have the shape {(n, n)} of A, not {B.shape}")
    return _Data(
        _symmetric_operator(A) if isinstance(A, LinearOperator) else A.__matmul__,
        as_vector(a, "a", n),
        as_positive(delta, "delta") ** 0.5,
        *as_rows(G, b, ("G", "b"), n),
        B,
        as_vector(center, "center", n),
        clock,
    )


def _symmetric_operator(A: LinearOperator) -> Map:
    def product(x: Array) -> Array:
        return as_array(A.matvec(x), "the product with A")  # a copy, since we write into it

    u, v = np.random.default_rng(0).standard_normal((2, A.shape[0]))
    Au, Av = product(u), product(v)
    if abs(v @ Au - u @ Av) > 1e-9 * np.linalg.norm(Au) * np.linalg.norm(v):
        raise InputError("the operator A is not symmetric")
    return product


@dataclass
class _Faces:
    """The optimum is a global or the local minimizer of the section by its active rows."""

    whole: Ball
    minimizers: Callable[[Ball], Minimizers]
    best: Incumbent
    bound: float = -np.inf
    count: int = 0
    message: str = ""

    def visit(self, ball: Ball, depth: int = 0) -> None:
        self.count += 1
        point = not ball.a.size or not ball.radius
        found = Minimizers([np.zeros(ball.a.size)]) if point else self.minimizers(ball)
        where = ("over the ellipsoid", "on the plane of one row", "on the planes of both rows")[
            depth
        ]
        hard = " (hard case)" if len(found.best) > 1 else ""
        least = min(self._offer(ball, y, f"a global minimizer {where}{hard}") for y in found.best)
        if not depth:
            self.bound = least
        if found.local is not None:
            self._offer(ball, found.local, f"the local non-global minimizer {where}")
        for k in range(len(ball.rows)):
            if self.best.value > least + 1e-14 * abs(least) and (section := ball.section(k)):
                self.visit(section, depth + 1)

    def _offer(self, ball: Ball, y: Array, what: str) -> float:
        whole, length = self.whole, np.linalg.norm(y)
        y = ball.place(y * (ball.radius / length) if length > ball.radius else y)
        value, feasible = whole.value(y), whole.rows @ y <= whole.sides + TOUCHING * whole.radius
        if feasible.all() and self.best.offer(value, y):
            self.message = f"the optimum is {what}"
        return value


def _multipliers(ball: Ball, y: Array) -> Array:
    """Nonnegative least squares on the active ones among the ball and its rows."""
    normals = np.array([y / ball.radius, *ball.rows])
    slack = np.r_[ball.radius - np.linalg.norm(y), ball.sides - ball.rows @ y]
    active = np.flatnonzero(slack <= 10 * TOUCHING * ball.radius).tolist()
    gradient = ball.A(y) + ball.a
    best, least = np.zeros(len(normals)), np.linalg.norm(gradient)
    for count in range(1, len(active) + 1):
        for chosen in map(list, combinations(active, count)):
            trial = np.zeros(len(normals))
            trial[chosen] = np.maximum(np.linalg.lstsq(normals[chosen].T, -gradient)[0], 0.0)
            if (residual := np.linalg.norm(gradient + trial @ normals)) < least:
                best, least = trial, residual
    best[0] /= ball.radius
    return best
