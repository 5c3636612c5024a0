"""Simulate netlists natively, and check how they behave."""

from analogopt.dynamics.lyapunov import LyapunovCheck, assert_energy_decreases, check_lyapunov
from analogopt.dynamics.probing import jacobian, rates, signals
from analogopt.dynamics.runs import Run, Trajectory
from analogopt.dynamics.simulation import simulate
from analogopt.dynamics.stability import StabilityCheck, check_stability

__all__ = [
    "LyapunovCheck",
    "Run",
    "StabilityCheck",
    "Trajectory",
    "assert_energy_decreases",
    "check_lyapunov",
    "check_stability",
    "jacobian",
    "rates",
    "signals",
    "simulate",
]
