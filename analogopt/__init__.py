"""Simulate analog neural circuits that solve optimization problems."""

from importlib import import_module
from typing import Any

# Each public name, by the module that it comes from. Modules load on first use.
_EXPORTS = {
    "errors": "InputError InputWarning NotApplicable",
    "problems.expressions": "Constraint Expression Variable",
    "problems.functions": (
        "abs cos exp log logsumexp max mean min norm pos quad sin softplus sqrt sum"
    ),
    "problems.problem": "Problem",
    "applications.loading": "load",
    "netlist": "Netlist load_netlist save_netlist",
    "dynamics": "assert_energy_decreases check_lyapunov check_stability simulate",
    "dynamics.export": "save_trajectories",
    "networks": "Circuit Network Wiring compile",
    "solving": "Result solve",
    "solving.compare": "Comparison compare",
    "problems.writing": "save",
    "problems.families.uncertain": "Ball Box Ellipsoid Hull Normal Scenarios",
    "problems.families.counterparts": "chance expected highest lowest robust std",
    "problems.families.market": "Market",
    "applications.regret": "regret",
    "applications.portfolios": "Portfolio compare_portfolios portfolio portfolio_problem",
    "applications.frontiers": "Frontier frontier",
    "applications.cvxpy_entry": "cvxpy_solver from_cvxpy",
}
_SUBPACKAGES = ("blocks", "dynamics", "hardware", "netlist", "networks", "reference", "viz")
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names.split()}

# Names that would shadow builtins are reached as `analogopt.sum`, never by `import *`.
__all__ = sorted(_MODULES.keys() - {"abs", "compile", "max", "min", "sum"})


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(f"analogopt.{_MODULES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"analogopt.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("analogopt")
    raise AttributeError(f"module 'analogopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_MODULES, *_SUBPACKAGES])
