"""The ways in from CVXPY, which is imported only when one of them is used."""

from importlib import import_module
from types import ModuleType
from typing import Any

from analogopt.errors import InputError
from analogopt.problems.problem import Problem


def cvxpy_solver(network: Any = "augmented", **options: Any) -> Any:
    """A solver for CVXPY's `problem.solve(solver=...)`, with options as for `solve`.

    After a solve, its `result` is the circuit's `Result`, as is `solver_stats.extra_stats`.
    """
    return _bridge().CircuitSolver(network=network, **options)


def from_cvxpy(problem: Any) -> Problem:
    """The cone program of a CVXPY LP, QP or SOCP, with its variables' names and its sense.

    A matrix becomes the vector of its rows. CVXPY may add variables of its own.
    """
    return _bridge().convert(problem)


def _bridge() -> ModuleType:
    try:
        import_module("cvxpy")
    except ModuleNotFoundError:
        raise InputError("this needs CVXPY: pip install 'analogopt[cvxpy]'") from None
    return import_module("analogopt.applications.cvxpy_bridge")
