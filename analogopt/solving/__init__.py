"""Compile, simulate and verify in one call."""

from analogopt.solving.result import Equilibrium, Result
from analogopt.solving.solve import solve

__all__ = ["Equilibrium", "Result", "solve"]
