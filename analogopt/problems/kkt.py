"""Evidence that a point is optimal: the Karush-Kuhn-Tucker conditions, in relative terms."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analogopt.arrays import Array
from analogopt.problems.calculus import linearize
from analogopt.problems.expressions import stack
from analogopt.problems.program import Program

TOLERANCE = 1e-6
FLOOR = 1e-2  # in scaled units: the least that a sum of terms counts as


@dataclass(frozen=True)
class KKT:
    """Each residual is relative to the terms that make it up, so units do not matter."""

    stationarity: float
    feasibility: float
    complementarity: float
    approximation: float  # between the user's objective and the program's

    @property
    def residual(self) -> float:
        return max(self.stationarity, self.feasibility, self.complementarity, self.approximation)

    @property
    def feasible(self) -> bool:
        return self.feasibility <= TOLERANCE

    @property
    def satisfied(self) -> bool:
        return self.residual <= TOLERANCE


def check_kkt(program: Program, x: Array, u: Array, v: Array) -> KKT:
    """Check a point and its multipliers on a scaled program, and on the problem behind it.

    Epigraphs and cones restate the problem exactly, so their conditions are the original's, kinks
    included. The user's own objective and constraints are evaluated too, which exposes smoothing.
    """
    multipliers = np.r_[program.project_dual(u), v]
    rows = program.rows
    with np.errstate(all="ignore"):
        (f,), gradient = program.linearize(program.f, x)
        values, jacobian = program.linearize(rows, x)
        pulls = program.linearize(program.f, x, absolute=True)[1].toarray()[0]
        floor, row_floor = _floors(program, x, pulls, jacobian)
        force = gradient.toarray()[0] + jacobian.T @ multipliers
        stationarity = np.abs(force) / (pulls + abs(jacobian).T @ np.abs(multipliers) + floor)
        terms = abs(jacobian) @ np.abs(x) + np.abs(values - jacobian @ x) + row_floor
        feasibility = np.r_[violations(program, values) / terms, _user_violations(program, x)]
        size = abs(f) + FLOOR * (pulls @ np.abs(x) + floor)
        gap = _slack_work(program, values, multipliers) + abs(force @ x)
        stated = program.problem.value(reported_point(program, x)) / program.f_scale
        residuals = stationarity, feasibility, gap / size, abs(stated - f) / size
    return KKT(
        *(float(np.nan_to_num(r, nan=np.inf, posinf=np.inf).max(initial=0)) for r in residuals)
    )


def _floors(
    program: Program, x: Array, pulls: Array, jacobian: sparse.csr_array
) -> tuple[float, Array]:
    """`FLOOR` for the objective and for each row, lowered where the function is much flatter around
    x than where it was scaled. Otherwise any point of a flat region would pass."""
    everything = stack([program.f, program.g, program.h])
    here = sparse.vstack([pulls[None], abs(jacobian)], format="csr")
    beside = program.linearize(everything, x + 0.25, absolute=True)[1]
    beside.data[~np.isfinite(beside.data)] = 0.0
    steepest = here.maximum(beside).max(axis=1).toarray().ravel()
    steepest[1 + program.floor.size : 1 + program.m] = 1.0  # a cone's rows share one unit
    floors = FLOOR * np.where(steepest > 0, np.minimum(1.0, 10 * steepest), 1.0)
    form = program.quadratic
    # Beside a huge penalty cost, the other costs must still be seen.
    costs = np.abs(form.c[(form.c != 0) & (form.Q.diagonal() == 0)])
    return float(min(floors[0], max(100 * costs.min(initial=1.0), 1e-6))), floors[1:]


def reported_point(program: Program, x: Array) -> Array:
    """The user's point. An entry that is off its bound by rounding alone is put on it."""
    point, problem = program.point(x), program.problem
    unit = program.x_scale[: problem.size] + np.abs(point)
    for bound, sign in ((problem.lower, 1.0), (problem.upper, -1.0)):
        inside = sign * (point - bound) / unit
        point = np.where((inside > -1e-9) & (inside < 1e-13), bound, point)
    return point + 0.0


def violations(program: Program, values: Array) -> Array:
    """By how much each row of (g, h) is missed. A cone's miss is put on its first row."""
    scalar, g = program.floor.size, values[: program.m]
    missed = np.abs(values)
    missed[:scalar] = np.maximum(np.maximum(g[:scalar], program.floor - g[:scalar]), 0)
    if program.cones:
        missed[scalar : program.m] = np.concatenate(
            [
                np.r_[max(0, np.linalg.norm(cone[1:]) + cone[0]), np.zeros(cone.size - 1)]
                for cone in program.split_cones(g)
            ]
        )
    return missed


def _slack_work(program: Program, values: Array, multipliers: Array) -> float:
    """The sum of |multiplier times slack|, which bounds the duality gap."""
    scalar = program.floor.size
    work = multipliers * values
    below = np.flatnonzero(multipliers[:scalar] < 0)  # the lower end of a range holds these
    work[below] -= multipliers[below] * program.floor[below]
    cones = sum(abs(cone.sum()) for cone in program.split_cones(work[: program.m]))
    return float(np.abs(work[:scalar]).sum() + cones + np.abs(work[program.m :]).sum())


def _user_violations(program: Program, x: Array) -> Array:
    """The misses of the constraints as the user wrote them, if smoothing has changed any."""
    if not program.smoothed:
        return np.zeros(0)
    problem, point = program.problem, reported_point(program, x)
    rows = problem.rows
    body, slopes = linearize(rows.body, problem.variables, point, absolute=True)
    slopes.data[~np.isfinite(slopes.data)] = 0.0
    terms = slopes @ (np.abs(point) + FLOOR * program.x_scale[: problem.size]) + np.abs(body)
    missed = np.maximum(np.maximum(rows.lower - body, body - rows.upper), 0)
    return np.where(missed == 0, 0.0, missed / terms)
