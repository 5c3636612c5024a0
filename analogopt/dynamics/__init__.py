"""Simulate netlists natively, and check how they behave."""

from analogopt.dynamics.lyapunov import LyapunovCheck, assert_energy_decreases, check_lyapunov
from analogopt.dynamics.probing import jacobian, rates, signals
from analogopt.dynamics.runs import Run, Trajectory
from analogopt.dynamics.simulation import simulate

__all__ = [
    "LyapunovCheck",
    "Run",
    "Trajectory",
    "assert_energy_decreases",
    "check_lyapunov",
    "jacobian",
    "rates",
    "signals",
    "simulate",
]
