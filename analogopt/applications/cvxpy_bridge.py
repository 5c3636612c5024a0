"""CVXPY's cone programs as our problems, and a circuit as one of CVXPY's solvers.

CVXPY hands over `min x'Px/2 + c'x + d` with `b - Ax` in zero, nonnegative and second-order cones.
"""

import time
from collections.abc import Mapping
from typing import Any

import cvxpy
import numpy as np
from cvxpy import settings
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

from analogopt.applications.warm import check_options, solve_after
from analogopt.arrays import Array, Indices, as_array, as_matrix
from analogopt.errors import InputError, NotApplicable
from analogopt.problems import functions
from analogopt.problems.calculus import evaluate
from analogopt.problems.expressions import (
    Constraint,
    Expression,
    Variable,
    constant_of,
    stack,
    take,
    transform,
)
from analogopt.problems.problem import Problem
from analogopt.solving import Result

_CONES = {
    "ExpCone": "the exponential cone",
    "PSD": "the semidefinite cone",
    "SvecPSD": "the semidefinite cone",
    "OpRelEntrConeQuad": "the semidefinite cone",
    "PowCone3D": "the power cone",
    "PowConeND": "the power cone",
}
_CIRCUITS_TAKE = "circuits take CVXPY's linear, quadratic and second-order cone programs"


class Refused(NotApplicable, cvxpy.SolverError):
    """A model outside our class. Handlers of either library's errors catch it."""


class CircuitSolver(ConicSolver):
    """Solves a cone program by simulating its circuit."""

    SUPPORTED_CONSTRAINTS: Any = (*ConicSolver.SUPPORTED_CONSTRAINTS, cvxpy.SOC)

    def __init__(self, **options: Any) -> None:
        super().__init__()
        check_options(options)
        self.options = options
        self.result: Result | None = None

    def name(self) -> str:
        return "ANALOGOPT"

    def import_solver(self) -> None:
        """Nothing else is needed."""

    def cite(self, data: Any) -> str:
        return "@misc{analogopt, title = {analogopt: analog neural circuits for optimization}}"

    def supports_quad_obj(self) -> bool:
        return True

    def can_solve(self, problem_form: Any) -> bool:
        """CVXPY would say only that we cannot, so the refusal is raised here with its cause."""
        if super().can_solve(problem_form):
            return True
        kinds = {cone.__name__ for cone in problem_form.cones()}
        named = sorted({f"{_CONES[kind]} ({kind})" for kind in kinds & _CONES.keys()} or kinds)
        raise Refused(f"this model needs {' and '.join(named)}; {_CIRCUITS_TAKE}")

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        data[settings.OFFSET] = inverse[settings.OFFSET]
        return data, inverse

    def solve_via_data(
        self,
        data: Any,
        warm_start: bool,
        verbose: bool,
        solver_opts: Any,
        solver_cache: Any = None,
    ) -> dict[str, Any]:
        options = self.options | {k: v for k, v in solver_opts.items() if k != "use_quad_obj"}
        check_options(options)
        began, cache = time.perf_counter(), {} if solver_cache is None else solver_cache
        program = _ConeProgram(data)
        previous = cache.get(self.name()) if warm_start else None
        result = solve_after(previous, program.problem(), **options)
        self.result = cache[self.name()] = result
        if verbose:
            print(f"{result.network} network, {result.states:,} states: {result.message}")
        if result.status == "diverged":
            raise cvxpy.SolverError(f"the circuit has no answer: {result.message}")
        return {"program": program, "result": result, "seconds": time.perf_counter() - began}

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        program, result = solution["program"], solution["result"]
        statistics = {
            settings.SOLVE_TIME: solution["seconds"],
            settings.NUM_ITERS: result.trajectory.steps,
            settings.EXTRA_STATS: result,
        }
        if result.x is None:
            failed = settings.INFEASIBLE if result.status == "infeasible" else settings.UNBOUNDED
            return failure_solution(failed, statistics)
        status = settings.OPTIMAL if result.optimal else settings.OPTIMAL_INACCURATE
        duals: dict[int, Any] = {}
        for values, key in zip(
            np.split(program.duals(result), [program.dims.zero]),
            (self.EQ_CONSTR, self.NEQ_CONSTR),
            strict=True,
        ):
            extract = utilities.extract_dual_value
            duals |= utilities.get_dual_values(values, extract, inverse_data[key])
        return Solution(
            status if result.status == "settled" else settings.USER_LIMIT,
            result.objective,
            {inverse_data[self.VAR_ID]: result.x[program.places]},
            duals,
            statistics,
        )


def convert(problem: Any) -> Problem:
    if not isinstance(problem, cvxpy.Problem):
        raise InputError(f"expected a CVXPY problem, not a {type(problem).__name__}")
    if not problem.variables():
        raise InputError("the problem has no variables")
    if problem.is_mixed_integer():
        raise Refused(f"this model has integer or boolean variables; {_CIRCUITS_TAKE}")
    if not problem.is_dcp():
        raise Refused("this model does not follow CVXPY's rules of disciplined convex programming")
    for parameter in problem.parameters():
        if parameter.value is None:
            raise InputError(f"the parameter {parameter.name()!r} has no value")
    data = problem.get_problem_data(CircuitSolver())[0]
    return _ConeProgram(data).problem(maximize=isinstance(problem.objective, cvxpy.Maximize))


class _ConeProgram:
    def __init__(self, data: Mapping[str, Any]) -> None:
        self.data, self.dims = data, data[ConicSolver.DIMS]
        self.variables, self.places = _variables(data[settings.PARAM_PROB])
        self.x = take(stack(self.variables), self.places)
        b = as_array(data[settings.B], "a constant of the model", infinite=True)
        linear = np.arange(self.dims.zero + self.dims.nonneg)
        groups = linear[: self.dims.zero], linear[self.dims.zero :]
        # A bound at infinity is no constraint.
        self.equations, self.inequalities = groups[0], groups[1][b[groups[1]] < np.inf]
        b[groups[1][b[groups[1]] == np.inf]] = 0.0
        A = (
            as_matrix(data[settings.A], "the model")
            if b.size
            else sparse.csr_array((0, self.x.size))
        )
        self.slack = transform(-A, self.x, as_array(b, "a constant of the model"))
        edges = linear.size + np.cumsum([0, *self.dims.soc])
        self.cones = [np.arange(*edges[k : k + 2]) for k in range(edges.size - 1)]

    def problem(self, *, maximize: bool = False) -> Problem:
        data = self.data
        cost = self.x @ as_array(data[settings.C], "the objective") + data[settings.OFFSET]
        if data.get(settings.P) is not None and data[settings.P].nnz:
            cost = cost + functions.quad(self.x, data[settings.P]) / 2
        constraints = [
            Constraint(-take(self.slack, rows), lower, 0.0, text=text)
            for rows, lower, text in (
                (self.equations, 0.0, "the equations"),
                (self.inequalities, None, "the inequalities"),
            )
            if rows.size
        ]
        for k, rows in enumerate(self.cones):
            length = functions.norm(self._tail(rows))
            constraints.append(Constraint(length - self.slack[rows[0]], upper=0, text=f"cone {k}"))
        goal = {"maximize": -cost} if maximize else {"minimize": cost}
        return Problem(**goal, subject_to=constraints, variables=self.variables, title="")

    def _tail(self, rows: Indices) -> Expression:
        return take(self.slack, rows[1:]) if rows.size > 1 else stack([0.0])

    def duals(self, result: Result) -> Array:
        """The multiplier of each row of `b - Ax`."""
        assert result.multipliers is not None and result.x is not None
        duals, found = np.zeros(self.slack.size), iter(result.multipliers)
        for rows in (self.equations, self.inequalities):
            duals[rows] = next(found) if rows.size else 0.0
        gauge = result.circuit.gauge
        u = result.circuit.gauged(result.trajectory.final)[1]
        wired = iter(gauge.split_cones(abs(gauge.f_scale) * u / gauge.row_scale[: gauge.m]))
        slack = evaluate(self.slack, self.variables, result.x)
        for rows, (multiplier,) in zip(self.cones, found, strict=True):
            if gauge.cones and constant_of(self._tail(rows)) is None:
                duals[rows] = next(wired)
            else:  # the circuit has a smooth row for it, whose gradient gives the direction
                z, eps = slack[rows[1:]], result.circuit.options.get("eps", 1e-6)
                length = np.hypot(np.linalg.norm(z), eps * (constant_of(self._tail(rows)) is None))
                duals[rows] = multiplier * np.r_[1.0, -z / (length or 1.0)]
        return duals


def _variables(stuffed: Any) -> tuple[list[Variable], Indices]:
    """Ours, and the place among their entries of each of CVXPY's, which go column by column."""
    variables: dict[str, Variable] = {}
    places, count = np.zeros(stuffed.x.size, int), 0
    for v in sorted(stuffed.variables, key=lambda v: v.id):
        if not v.size:
            continue
        name, first = v.name(), stuffed.var_id_to_col[v.id]
        while name in variables or not name:
            name += "_"
        own, count = count + np.arange(v.size), count + v.size
        places[first : first + v.size] = own.reshape(v.shape).ravel(order="F")
        variables[name] = Variable(name, v.size if v.shape else None)
    return list(variables.values()), places
