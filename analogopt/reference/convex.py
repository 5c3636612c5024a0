"""Linear programs through HiGHS, and quadratic and cone programs through Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from analogopt.arrays import Array, as_matrix, as_rows, as_vector
from analogopt.errors import InputError, NotApplicable, located
from analogopt.problems.quadratic import is_semidefinite
from analogopt.reference.polytope import LinearProgram, Polytope, as_polytope
from analogopt.reference.solution import TIME_LIMIT, Clock, Solution, Status

_OUTCOMES: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
}
_MESSAGES = {
    "optimal": "{} closed the duality gap",
    "infeasible": "{} proved that no point meets the constraints",
    "unbounded": "{} found a ray along which the objective improves without end",
}


@dataclass(frozen=True, eq=False)
class Cones:
    """`matrix @ x + offset` lies in the product of Clarabel's cones `kinds`."""

    matrix: sparse.csr_array
    offset: Array
    kinds: list[Any]


def solve_convex(
    Q: Any = None,
    c: Any = None,
    G: Any = None,
    b: Any = None,
    A: Any = None,
    e: Any = None,
    *,
    lower: Any = None,
    upper: Any = None,
    cones: Sequence[tuple[Any, Any]] = (),
    time_limit: float = TIME_LIMIT,
) -> Solution:
    """Minimize `x'Qx/2 + c'x` subject to `Gx <= b`, `Ax = e`, bounds and second-order cones.

    Q is semidefinite or None. Each cone is a pair (F, g): `(t, z) = Fx + g` has `|z| <= t`. The
    multipliers, under `G`, `A`, `bounds` and `cones`, satisfy
    `Qx + c + G'u + A'v + bounds - F'cones = 0`.
    """
    clock = Clock(time_limit)
    if Q is None and c is None:
        raise InputError("give Q, c or both")
    n = (as_matrix(c, "c") if Q is None else as_matrix(Q, "Q")).shape[1]
    if not n:
        raise InputError("the problem has no variables")
    Q = sparse.csr_array((n, n)) if Q is None else as_symmetric(Q, "Q")
    if not is_semidefinite(Q):
        raise NotApplicable("Q is not positive semidefinite, so the problem is not convex")
    region = as_polytope(n, G, b, A, e, lower, upper)
    cost = as_vector(0.0 if c is None else c, "c", n)
    solution = solve_conic(Q, cost, region, _second_order(cones, n), clock)
    multipliers = dict(solution.multipliers)
    if multipliers:
        rows, equal = multipliers.pop("rows"), np.isfinite(region.row_lower)
        multipliers = {"G": rows[~equal], "A": rows[equal], **multipliers}
    return replace(solution, multipliers=multipliers)


def as_symmetric(value: Any, name: str) -> sparse.csr_array:
    """The symmetric part of a square matrix, which has the same quadratic form."""
    matrix = as_matrix(value, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square, but has shape {matrix.shape}")
    return sparse.csr_array(matrix / 2 + matrix.T / 2)


def _second_order(cones: Sequence[tuple[Any, Any]], n: int) -> Cones | None:
    parts = []
    for k, cone in enumerate(cones):
        with located(f"cones[{k}]"):
            if not isinstance(cone, list | tuple) or len(cone) != 2:
                raise InputError("a cone is a pair (F, g)")
            parts.append(as_rows(*cone, ("F", "g"), n))
    if not parts:
        return None
    matrices, offsets = zip(*parts, strict=True)
    kinds = [clarabel.SecondOrderConeT(offset.size) for offset in offsets]
    return Cones(sparse.vstack(matrices, format="csr"), np.concatenate(offsets), kinds)


def solve_conic(
    Q: sparse.csr_array, c: Array, region: Polytope, cones: Cones | None, clock: Clock
) -> Solution:
    """The same on checked input. Multipliers are positive where an upper side holds x back."""
    # Both solvers have absolute tolerances, which small costs would meet too early, whether the
    # whole objective is small or they stand beside a huge penalty.
    largest = max(np.abs(c).max(), np.abs(Q.data).max(initial=0.0)) or 1.0
    least = np.abs(c[c != 0]).min(initial=largest)
    scale = float(np.clip(1e3 * least, 1e-6 * largest, largest))
    if Q.nnz or cones:
        solution = _by_clarabel(Q / scale, c / scale, region, cones, clock)
    else:
        solution = _by_highs(c / scale, region, clock)
    if solution.status == "unbounded":
        # A ray proves it only together with a feasible point.
        feasible = solve_conic(sparse.csr_array(Q.shape), 0 * c, region, cones, clock)
        solution = solution if feasible.status == "optimal" else feasible
    multipliers = {name: scale * values for name, values in solution.multipliers.items()}
    return replace(solution.rescaled(scale), multipliers=multipliers, seconds=clock.seconds)


def _by_highs(c: Array, region: Polytope, clock: Clock) -> Solution:
    lp = LinearProgram(region, time_limit=clock.left, warm=False)
    lp.set_cost(c)
    status = lp.solve()
    stopped = f"HiGHS stopped: {lp.highs.modelStatusToString(lp.highs.getModelStatus()).lower()}"
    message = _MESSAGES.get(status, stopped).format("HiGHS")
    solution = Solution(status, "convex", message, iterations=lp.iterations)
    if status != "optimal":
        return solution
    x, found = region.clip(lp.x), lp.highs.getSolution()
    multipliers = {"rows": 0.0 - np.array(found.row_dual), "bounds": 0.0 - np.array(found.col_dual)}
    value = float(c @ x)  # an optimal basis has no duality gap
    return replace(solution, x=x, objective=value, bound=value, multipliers=multipliers)


def _by_clarabel(
    Q: sparse.csr_array, c: Array, region: Polytope, cones: Cones | None, clock: Clock
) -> Solution:
    M, r, equations, signs = region.halfspaces()
    kinds = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(r.size - equations)]
    # Clarabel's own equilibration is capped, so rows in odd units are scaled here first.
    size = np.sqrt(M.multiply(M).sum(axis=1))
    size[size == 0] = 1.0
    M, r = sparse.csr_array(M / size[:, None]), r / size
    if cones:
        M, r, kinds = sparse.vstack([M, -cones.matrix]), np.r_[r, cones.offset], kinds + cones.kinds
    iterations = 0
    for accuracy in (1e-11, 1e-8):  # the last digits are sometimes out of reach
        found = run_clarabel(sparse.triu(Q, format="csc"), c, M.tocsc(), r, kinds, accuracy, clock)
        iterations += found.iterations
        if str(found.status) in _OUTCOMES or clock.expired:
            break
    status = _OUTCOMES.get(str(found.status), "limit")
    message = _MESSAGES.get(status, f"Clarabel stopped: {found.status}").format("Clarabel")
    solution = Solution(status, "convex", message, iterations=iterations)
    if status != "optimal":
        return solution
    x, z = region.clip(np.array(found.x)), np.array(found.z)
    rows, bounds = np.split(signs.T @ (z[: size.size] / size), [region.rows.shape[0]])
    multipliers = {"rows": rows, "bounds": bounds} | ({"cones": z[size.size :]} if cones else {})
    value = float(x @ (Q @ x) / 2 + c @ x)
    bound = min(value, found.obj_val_dual)
    if value - bound > 1e-6 * abs(value) + 1e-7:
        solution = replace(solution, status="limit", message="Clarabel left a gap open")
    return replace(solution, x=x, objective=value, bound=bound, multipliers=multipliers)


def run_clarabel(
    upper: Any, c: Array, M: Any, r: Array, kinds: list[Any], accuracy: float, clock: Clock
) -> Any:
    """Minimize `x'Qx/2 + c'x` with `r - Mx` in the cones, given the upper triangle of Q."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = clock.left
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    reduced = max(1e-8, 10 * accuracy)
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = reduced
    settings.reduced_tol_feas = reduced
    return clarabel.DefaultSolver(upper, c, M, r, kinds, settings).solve()
