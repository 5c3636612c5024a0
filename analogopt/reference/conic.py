"""Solve a convex problem through its cone program, in units that suit the answer."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from analogopt.arrays import Array
from analogopt.errors import NotApplicable
from analogopt.problems.problem import Problem
from analogopt.problems.recognition import recognize
from analogopt.problems.reformulation import is_convex
from analogopt.reference import local
from analogopt.reference.canonical import ConeProgram, canonical
from analogopt.reference.convex import solve_conic
from analogopt.reference.solution import Clock, Solution

MISFIT = 30.0  # between the units used and the sizes found, past which it pays to solve again
SECOND_OPINION = 3.0  # seconds


def minimize_convex(problem: Problem, clock: Clock) -> Solution:
    if not is_convex(problem):
        raise NotApplicable("the problem's convexity could not be established")
    seen = recognize(problem)
    program = canonical(seen)
    found = _attempt(problem, program, clock)
    if program.cones is None:
        return found
    # In poor units a cone solver also reports feasible problems as infeasible, so ask SQP.
    near = _local_point(problem, clock) if found.x is None else found.x
    for _ in range(3):
        if near is None or clock.expired:
            break
        before, program = program.units, canonical(seen, near)
        if found.status == "optimal" and np.abs(np.log(program.units / before)).max() < np.log(
            MISFIT
        ):
            break
        again = _attempt(problem, program, clock)
        if again.status == "optimal" or found.status != "optimal":
            found = replace(again, iterations=found.iterations + again.iterations)
        if found.status == "infeasible":
            return Solution("limit", "convex", "the cone solver misses a feasible point")
        near = again.x
    return found if found.status == "optimal" else replace(found, x=None)


def _local_point(problem: Problem, clock: Clock) -> Array | None:
    with suppress(NotApplicable):
        return local.multistart(problem, 1, 0, Clock(min(clock.left, SECOND_OPINION))).x
    return None


def _attempt(problem: Problem, program: ConeProgram, clock: Clock) -> Solution:
    found = solve_conic(program.Q, program.c, program.region, program.cones, clock)
    found = found.rescaled(1.0, program.constant)
    if found.x is None or found.bound is None:
        return found
    x = np.clip((program.units * found.x)[: problem.size], problem.lower, problem.upper)
    value, whole = problem.sign * problem.value(x), np.abs(found.x)
    # The cones stand for the problem only if the original agrees at the answer.
    terms = np.abs(program.c) @ whole + whole @ (abs(program.Q) @ whole) + abs(program.constant)
    agrees = abs(value - found.bound) <= 1e-6 * (terms + np.abs(program.c).max()) + 1e-9
    reach = (abs(program.region.rows) @ whole).max(initial=1.0)
    if not (agrees and problem.violation(x) <= 1e-6 * reach):
        message = "the cone solver's point does not check out in the original problem"
        return Solution("limit", "convex", message, x if program.cones else None)
    rows, bounds = found.multipliers["rows"], found.multipliers["bounds"] / program.units
    multipliers = _by_constraint(problem, rows) | {"bounds": bounds[: problem.size]}
    bound = min(found.bound, value)
    return replace(found, x=x, objective=value, bound=bound, multipliers=multipliers)


def _by_constraint(problem: Problem, rows: Array) -> dict[str, Array]:
    """Multipliers under each constraint's text. Those of one-sided constraints are nonnegative."""
    named, first = {}, 0
    for k, c in enumerate(problem.constraints):
        values, first = rows[first : first + c.body.size], first + c.body.size
        name = c.text or f"subject_to[{k}]"
        name += f" [{k}]" if name in named or name == "bounds" else ""
        named[name] = np.where(np.isfinite(c.upper), values, 0.0 - values)
    return named
